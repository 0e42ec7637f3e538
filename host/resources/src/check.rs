//! The checks of documents that need no transaction. They may be slow: they fetch plugins and assume roles.

use std::collections::HashMap;
use std::sync::Arc;

use serde_json::Value;
use stepwell_config::source::{Finding, Node, Problems, Severity};
use stepwell_config::{Document, ResourceKind, SecurityPlan, Step, read_documents, read_prerequisites};
use stepwell_contract::{Destination, FailureKind};
use stepwell_egress::Egress;
use stepwell_engine::{Plugins, check_connections};
use stepwell_streams::query::check_sql;

use stepwell_base::{Error, ErrorCode, Result};

use crate::definitions::all::is_same_spec;
use crate::resources::Resources;
use crate::tables::resources::ResourceRow;

/// Documents that have passed every check that needs no transaction.
pub(crate) struct Checked {
    /// `{"documents": [...]}`, which findings point into.
    root: Node,
    pub documents: Vec<Document>,
    pub problems: Problems,
    /// Keeps those that were fetched in the cache until they are stored.
    plugins: Arc<Plugins>,
    /// Each warning is an error.
    is_strict: bool,
}

impl Checked {
    /// Gives the warnings, if there is nothing worse.
    pub fn verdict(&self) -> Result<Vec<Finding>> {
        let mut findings = self.root.findings(&self.problems);
        if self.is_strict {
            for finding in &mut findings {
                finding.severity = Severity::Error;
            }
        }
        match findings.iter().find(|finding| finding.severity == Severity::Error) {
            Some(first) => Err(Error {
                message: format!("nothing was saved: {}; {}", first.message, first.help),
                code: ErrorCode::Invalid,
                problems: findings,
            }),
            None => Ok(findings),
        }
    }
}

fn refuse_local_keys(document: &Document, problems: &mut Problems) {
    const AS_LITERAL: &str = "send the value as `value_literal`";
    let fixes = [
        ("job_file_path", "send the file to /v1/job-files, and give its `job_file_sha`"),
        ("config_file_paths", "send the files to /v1/job-files, and give `config_files`"),
        ("value_env_var", AS_LITERAL),
        ("value_file", AS_LITERAL),
        ("file", "send the component to /v1/components, and give its `digest`"),
    ];
    for (member, fix) in fixes.into_iter().filter_map(|(key, fix)| Some((document.spec.member(key)?, fix))) {
        let message = format!("`{}` is read by `stepwell apply`, not by the service", member.key);
        problems.error(member.key_span.clone(), message, fix);
    }
}

/// With a folder for S3, a role that is for S3 alone is never assumed.
pub fn securities_in_use<'a>(egress: &Egress, step: &'a Step) -> Vec<&'a SecurityPlan> {
    let is_s3_alone = step.step_type.destinations.iter().all(|(destination, _)| *destination == Destination::S3);
    if egress.has_bucket_folder() {
        step.security.iter().filter(|plan| !is_s3_alone || plan.written.secret_id.is_some()).collect()
    } else {
        step.securities().collect()
    }
}

impl Resources {
    pub(crate) async fn check(self: &Arc<Self>, documents: Vec<Value>, is_strict: bool) -> Result<Checked> {
        let registry = self.registry.clone();
        let read = tokio::task::spawn_blocking(move || {
            let mut problems = Problems::default();
            let root = Node::from_value(&Value::from_iter([("documents", documents)]), &mut problems);
            let first = read_prerequisites(root.list("documents"), &registry.environment().prefixes, &mut problems);
            for document in &first {
                refuse_local_keys(document, &mut problems);
            }
            (root, first, problems)
        });
        let (root, mut first, mut problems) = read.await.map_err(Error::internal)?;
        // Nothing is fetched for documents that are wrong.
        let to_fetch = if problems.has_errors() { &mut [][..] } else { &mut first[..] };
        let plugins = self.plugins_with(to_fetch, &mut problems).await?;
        let lacks_plugin = problems.has_errors() && first.iter().any(|document| document.kind == ResourceKind::Plugin);

        let registry = self.registry.clone();
        let read = tokio::task::spawn_blocking(move || {
            // Each step of a plugin that is missing would be one more error.
            let nodes = if lacks_plugin { &[] } else { root.list("documents") };
            let mut documents =
                read_documents(nodes, plugins.catalog(), &registry.environment().prefixes, &mut problems);
            let mut completed = first.into_iter().filter_map(|document| document.plugin);
            for document in &mut documents {
                if document.plugin.is_some() {
                    document.plugin = completed.next();
                }
                if document.kind == ResourceKind::Pipeline {
                    refuse_local_keys(document, &mut problems);
                }
            }
            if let Some(engine) = &registry.environment().sql_engine {
                check_sql(&**engine, &documents, Some(registry.definitions().topology.specs()), &mut problems);
            }
            Checked { root, documents, problems, plugins, is_strict }
        });
        let mut checked = read.await.map_err(Error::internal)?;
        let definitions = self.registry.definitions();
        let stored = |name: &str| definitions.topology.stream(name).ok().map(|stream| &stream.spec);
        check_connections(&checked.documents, stored, &checked.plugins, &mut checked.problems).await;
        checked.verdict()?;
        self.assume_roles(&mut checked).await?;
        checked.verdict()?;
        // So that a reader that starts at `latest` gets nothing that was written before.
        if checked.documents.iter().any(|document| document.kind.has_execution() || document.connector.is_some()) {
            self.before_readers_start().await?;
        }
        Ok(checked)
    }

    /// Assumes each role of each new or changed connector, once.
    async fn assume_roles(&self, checked: &mut Checked) -> Result<()> {
        let mut tried = HashMap::new();
        for document in &checked.documents {
            let Some(connector) = &document.connector else { continue };
            let name = document.name.clone();
            let stored = self
                .registry
                .store
                .read(move |sql| ResourceRow::named(sql, ResourceKind::Connector.name(), &name))
                .await?;
            if stored.is_some_and(|stored| is_same_spec(&stored.spec.0, &document.spec.to_value())) {
                continue;
            }
            let plans: Vec<_> = connector.steps().flat_map(|step| securities_in_use(&self.egress, step)).collect();
            for plan in plans {
                let (Some(span), role) = (&plan.fixed_role, &plan.written) else { continue };
                let key = (role.role_arn.clone(), role.external_id.clone());
                if !tried.contains_key(&key) {
                    tried.insert(key.clone(), self.egress.check_role(role).await.err());
                }
                if let Some(failure) = &tried[&key] {
                    let help = if failure.kind == FailureKind::Retryable {
                        "try again"
                    } else {
                        "correct the role or its trust policy"
                    };
                    checked.problems.error(span.clone(), format!("this role cannot be assumed: {failure}"), help);
                }
            }
        }
        Ok(())
    }
}
