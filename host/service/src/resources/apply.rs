//! Saves resource documents: all of them, or none.

use std::collections::HashMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use stepwell_config::source::{Finding, Node, Problems, Severity};
use stepwell_config::streams::{is_active, with_execution, without_execution};
use stepwell_config::{Document, EventName, ResourceKind, ValueType, read_documents, read_prerequisites};
use stepwell_contract::FailureKind;
use stepwell_engine::{Plugins, check_connections, new_id};
use stepwell_store::Json;
use stepwell_store::tables::resources::ResourceRow;
use stepwell_store::tables::{connectors, plugins};
use stepwell_streams::query::check_sql;
use utoipa::ToSchema;

use super::definitions::is_same_spec;
use super::{Resource, require};
use crate::record::set_attributes;
use crate::work::Work;
use crate::{Error, ErrorCode, Once, Result, Service};

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Change {
    Created,
    Updated,
    Unchanged,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct ApplyResult {
    pub kind: ResourceKind,
    pub name: String,
    /// Null for one that a dry run would create.
    pub id: Option<String>,
    pub result: Change,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Applied {
    /// In the order of the documents.
    pub results: Vec<ApplyResult>,
    pub warnings: Vec<Finding>,
}

/// Whether a single resource is meant to be new.
pub enum Saving {
    New(Option<Once>),
    /// The id or name of the one that it replaces.
    InPlaceOf(String),
    /// The id of the plugin that it takes back to an earlier component.
    Rollback(String),
}

/// Documents that have passed every check that needs no transaction.
struct Checked {
    /// `{"documents": [...]}`, which findings point into.
    root: Node,
    documents: Vec<Document>,
    problems: Problems,
    /// Keeps those that were fetched on the shelf until they are stored.
    plugins: Arc<Plugins>,
    /// Each warning is an error.
    is_strict: bool,
}

impl Checked {
    /// Gives the warnings, if there is nothing worse.
    fn verdict(&self) -> Result<Vec<Finding>> {
        let mut findings = self.root.findings(&self.problems);
        if self.is_strict {
            findings.iter_mut().for_each(|finding| finding.severity = Severity::Error);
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

impl Service {
    pub async fn apply(self: &Arc<Self>, documents: Vec<Value>, is_dry_run: bool, is_strict: bool) -> Result<Applied> {
        /// A dry run does it all, and is undone by ending as an error does.
        enum Undone {
            DryRun(Applied),
            Refused(Error),
        }

        impl From<stepwell_store::StoreError> for Undone {
            fn from(error: stepwell_store::StoreError) -> Self {
                Self::Refused(error.into())
            }
        }

        let (mut checked, service) = (self.check(documents, is_strict).await?, self.clone());
        let write = self.store.write(move |transaction| {
            match Work::run(&service, transaction, |work| work.save_all(&mut checked)) {
                Ok(applied) if is_dry_run => Err(Undone::DryRun(applied)),
                saved => saved.map_err(Undone::Refused),
            }
        });
        match write.await {
            Ok(applied) => Ok(applied),
            Err(Undone::Refused(error)) => Err(error),
            Err(Undone::DryRun(mut applied)) => {
                applied
                    .results
                    .iter_mut()
                    .filter(|each| each.result == Change::Created)
                    .for_each(|each| each.id = None);
                Ok(applied)
            }
        }
    }

    pub async fn save_document(self: &Arc<Self>, document: Value, saving: Saving, is_strict: bool) -> Result<Resource> {
        let mut checked = self.check(vec![document], is_strict).await?;
        let (kind, name) = checked
            .documents
            .first()
            .map(|only| (only.kind, only.name.clone()))
            .ok_or_else(|| Error::internal("no document"))?;
        let mut save = move |work: &mut Work, replaced: Option<String>| {
            match replaced.map(|replaced| require(work.sql, kind, &replaced)).transpose()? {
                Some(row) if stepwell_contract::composed(&row.name) != stepwell_contract::composed(&name) => {
                    return Err(Error::invalid(format!(
                        "the {} `{}` cannot be renamed, as others refer to it by name",
                        row.kind, row.name
                    )));
                }
                None if ResourceRow::named(work.sql, kind.name(), &name)?.is_some() => {
                    return Err(Error::conflict(format!(
                        "there is a {} `{name}` already; replace it with PUT, or choose another name",
                        kind.name()
                    )));
                }
                _ => work.save_all(&mut checked)?,
            };
            work.resource(require(work.sql, kind, &name)?)
        };
        self.write(move |work| match saving {
            Saving::New(once) => work.once(once, |work| save(work, None)),
            Saving::InPlaceOf(replaced) => save(work, Some(replaced)),
            Saving::Rollback(plugin_id) => {
                let saved = save(work, Some(plugin_id))?;
                plugins::mark_rollback(work.sql, &saved.id, saved.version)?;
                Ok(saved)
            }
        })
        .await
    }

    async fn check(self: &Arc<Self>, documents: Vec<Value>, is_strict: bool) -> Result<Checked> {
        let service = self.clone();
        let read = tokio::task::spawn_blocking(move || {
            let mut problems = Problems::default();
            let root = Node::from_value(&Value::from_iter([("documents", documents)]), &mut problems);
            let first = read_prerequisites(root.list("documents"), &service.settings.prefixes, &mut problems);
            first.iter().for_each(|document| refuse_local_keys(document, &mut problems));
            (root, first, problems)
        });
        let (root, mut first, mut problems) = read.await.map_err(Error::internal)?;
        // Nothing is fetched for documents that are wrong.
        let to_fetch = if problems.has_errors() { &mut [][..] } else { &mut first[..] };
        let plugins = self.plugins_with(to_fetch, &mut problems).await?;
        let lacks_plugin = problems.has_errors() && first.iter().any(|document| document.kind == ResourceKind::Plugin);

        let service = self.clone();
        let read = tokio::task::spawn_blocking(move || {
            // Each step of a plugin that is missing would be one more error.
            let nodes = if lacks_plugin { &[] } else { root.list("documents") };
            let mut documents = read_documents(nodes, plugins.catalog(), &service.settings.prefixes, &mut problems);
            let mut completed = first.into_iter().filter_map(|document| document.plugin);
            documents.iter_mut().filter(|each| each.plugin.is_some()).for_each(|each| each.plugin = completed.next());
            let pipelines = documents.iter().filter(|document| document.kind == ResourceKind::Pipeline);
            pipelines.for_each(|document| refuse_local_keys(document, &mut problems));
            if let Some(engine) = &service.settings.sql_engine {
                check_sql(&**engine, &documents, Some(service.definitions().topology.specs()), &mut problems);
            }
            Checked { root, documents, problems, plugins, is_strict }
        });
        let mut checked = read.await.map_err(Error::internal)?;
        let definitions = self.definitions();
        let stored = |name: &str| definitions.topology.stream(name).ok().map(|stream| &stream.spec);
        check_connections(&checked.documents, stored, &checked.plugins, &mut checked.problems).await;
        checked.verdict()?;
        self.assume_roles(&mut checked).await?;
        checked.verdict()?;
        // So that a reader that starts at `latest` gets nothing that was written before.
        if checked.documents.iter().any(|document| document.kind.has_execution() || document.connector.is_some()) {
            self.settle_topics(|_| true).await?;
        }
        Ok(checked)
    }

    /// Assumes each role of each new or changed connector, once.
    async fn assume_roles(&self, checked: &mut Checked) -> Result<()> {
        let mut tried = HashMap::new();
        for document in &checked.documents {
            let Some(connector) = &document.connector else { continue };
            let name = document.name.clone();
            let stored =
                self.store.read(move |sql| ResourceRow::named(sql, ResourceKind::Connector.name(), &name)).await?;
            if stored.is_some_and(|stored| is_same_spec(&stored.spec.0, &document.spec.to_value())) {
                continue;
            }
            let plans: Vec<_> = connector.steps().flat_map(|step| self.securities_in_use(step)).collect();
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

impl Work<'_> {
    fn save_all(&mut self, checked: &mut Checked) -> Result<Applied> {
        let saved = checked.documents.iter().map(|document| self.save(document, &mut checked.problems));
        let saved = saved.collect::<Result<Vec<_>>>()?;
        let changed =
            |kinds: &'static [ResourceKind]| {
                checked.documents.iter().zip(&saved).filter(move |(document, (_, change))| {
                    *change != Change::Unchanged && kinds.contains(&document.kind)
                })
            };
        let before = self.definitions.clone();
        use ResourceKind::{Connection, Connector, Pipeline, Plugin, Stream, Template};
        if changed(&[Plugin, Stream, Connection, Pipeline, Connector, Template]).next().is_some() {
            self.redefine()?;
        }
        for (document, _) in changed(&[Plugin]) {
            self.check_step_types(document, &mut checked.problems)?;
        }
        for (document, (row, _)) in changed(&[Pipeline]) {
            self.check_where_it_runs(&row.id, document, &mut checked.problems)?;
        }
        for document in &checked.documents {
            self.check_references(document, &mut checked.problems)?;
        }
        if let Some(cause) = self.definitions.newly_flawed(&before).filter(|_| !checked.problems.has_errors()) {
            let span = changed(&[Plugin, Stream]).next().map_or(0..0, |(document, _)| document.name_span.clone());
            checked.problems.error(span, cause, "apply it together with this, changed to fit");
        }
        let warnings = checked.verdict()?;
        self.check_room(&before)?;
        self.check_states(&before)?;
        for (_, (row, change)) in changed(&[ResourceKind::Project]) {
            self.raise_on_project(row, if *change == Change::Created { EventName::Create } else { EventName::Update })?;
        }
        let result = |(document, (row, change)): (&Document, (ResourceRow, Change))| ApplyResult {
            kind: document.kind,
            name: row.name,
            id: Some(row.id),
            result: change,
        };
        Ok(Applied { results: checked.documents.iter().zip(saved).map(result).collect(), warnings })
    }

    fn save(&mut self, document: &Document, problems: &mut Problems) -> Result<(ResourceRow, Change)> {
        let kind = document.kind;
        let stored = ResourceRow::named(self.sql, kind.name(), &document.name)?;
        let change = if stored.is_some() { Change::Updated } else { Change::Created };
        let mut row = stored.unwrap_or_else(|| ResourceRow {
            seq: 0,
            id: new_id(kind.name()),
            kind: kind.name().to_owned(),
            name: document.name.clone(),
            version: 0,
            metadata: Json::default(),
            spec: Json::default(),
            facts: Json::default(),
            sealed: None,
            created_at: self.now,
            updated_at: self.now,
            deleted_at: None,
        });

        let spec = match &document.plugin {
            Some(completed) => json!(completed),
            None if kind == ResourceKind::Secret => json!({}),
            None if kind.has_execution() => {
                with_execution(document.spec.to_value(), row.spec.0.get("execution").filter(|_| document.is_v1))
            }
            None => document.spec.to_value(),
        };
        let is_same = if kind == ResourceKind::Stream || kind.has_execution() {
            row.spec.0 == spec
        } else {
            is_same_spec(&row.spec.0, &spec)
        };
        let new_value = document.secret_value().filter(|value| {
            row.sealed.as_ref().and_then(|sealed| self.service.keys.unseal(&row.id, sealed)).as_ref() != Some(value)
        });
        if change == Change::Updated && new_value.is_none() && is_same && row.metadata.0 == document.metadata {
            return Ok((row, Change::Unchanged));
        } else if change == Change::Updated {
            self.check_replacement(&row, &spec, document, problems)?;
        }

        if let Some(value) = new_value {
            row.sealed = Some(self.service.keys.seal(&row.id, &value)?);
        }
        if kind == ResourceKind::Project {
            // Only what the document has declared is its to remove; connectors and users may have added more.
            let declared = |spec: &Value| spec["metadataAttributes"].as_object().cloned().unwrap_or_default();
            let (before, now) = (declared(&row.spec.0), declared(&spec));
            let is_kept =
                |key: &str| now.keys().any(|kept| ValueType::split_suffix(kept).0 == ValueType::split_suffix(key).0);
            let dropped: Map<String, Value> =
                before.keys().filter(|key| !is_kept(key)).map(|key| (key.clone(), Value::Null)).collect();
            set_attributes(&mut row.facts.0, &dropped)?;
            set_attributes(&mut row.facts.0, &now)?;
        }
        let is_new_version = kind != ResourceKind::Pipeline
            || change == Change::Created
            || without_execution(&row.spec.0) != without_execution(&spec);
        (row.version, row.updated_at, row.spec, row.metadata) =
            (row.version + i64::from(is_new_version), self.now, Json(spec), Json(document.metadata.clone()));
        if change == Change::Created { row.insert(self.sql) } else { row.save(self.sql) }?;
        if let Some(stream) = document.stream.as_ref().filter(|_| change == Change::Created) {
            self.add_topic(&row.id, stream)?;
        }
        match kind {
            ResourceKind::Connector => connectors::add_version(self.sql, &row.id, row.version, &row.spec)?,
            ResourceKind::Plugin => plugins::add_version(self.sql, &row.id, row.version, &row.spec, self.now)?,
            ResourceKind::Pipeline => {
                self.keep_version(&row)?;
                // A `v1` document says nothing of what runs.
                (is_active(&row.spec.0) && !document.is_v1)
                    .then(|| self.choose_version(&row, row.version))
                    .transpose()?;
            }
            _ => {}
        }
        Ok((row, change))
    }
}
