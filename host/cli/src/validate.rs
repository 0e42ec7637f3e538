//! `stepwell validate` and `stepwell schema`.

use std::path::PathBuf;
use std::sync::Arc;

use clap::Args;
use serde_json::Value;
use stepwell_config::source::{Node, Problems, Severity, decode};
use stepwell_config::{Connector, MAX_CONFIG_BYTES, MAX_RESOURCE_FILE_BYTES, connector_schema, read_documents};
use stepwell_engine::check_connections;
use stepwell_sandbox::Limits;
use stepwell_streams::query::check_sql;

use crate::documents::{Documents, SecretValues, SourceFile};
use crate::exit::{Outcome, Stop, print, print_json};
use crate::files;
use crate::options::{PluginOptions, RoleOptions, sql_engine};

/// Check connector JSON and resource YAML, offline, and report every problem at once
#[derive(Args)]
#[command(after_help = "Example:\n  stepwell validate connectors/*.json")]
pub struct Validate {
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// Make each warning an error
    #[arg(long)]
    strict: bool,
    /// Print the problems as a JSON array
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    plugins: PluginOptions,
    #[command(flatten)]
    roles: RoleOptions,
}

impl Validate {
    pub async fn execute(self) -> Outcome {
        let (mut plugins, prefixes) = (self.plugins.load(Limits::default(), 4).await?, self.roles.prefixes());
        let (mut documents, mut resource_files) = (Documents::default(), Vec::new());
        for path in &self.files {
            let has_extension = |wanted: &str| path.extension().is_some_and(|found| found.eq_ignore_ascii_case(wanted));
            let mut file =
                SourceFile::read(path, if has_extension("json") { MAX_CONFIG_BYTES } else { MAX_RESOURCE_FILE_BYTES });
            let looks_like_json =
                file.text.trim_start().starts_with(['{', '/']) && !has_extension("yaml") && !has_extension("yml");
            if has_extension("json") || looks_like_json {
                if file.text.len() > MAX_CONFIG_BYTES {
                    file.text = decode(file.text.as_bytes(), MAX_CONFIG_BYTES, &mut file.problems);
                }
                let node = file.json();
                if !node.as_ref().is_some_and(holds_resources) {
                    node.and_then(|node| Connector::read(&node, plugins.catalog(), &prefixes, &mut file.problems));
                    documents.files.push(file);
                    continue;
                }
            }
            let first = documents.files.len();
            documents.add(file, SecretValues::Leave);
            resource_files.extend(first..documents.files.len());
        }
        for (index, component) in std::mem::take(&mut documents.components) {
            if let Err(failure) = Arc::make_mut(&mut plugins).add(component).await {
                documents.refuse_component(index, &failure.message);
            }
        }
        let mut problems = Problems::default();
        let root = Node::from_value(&Value::from_iter([("documents", documents.values.clone())]), &mut problems);
        let read = read_documents(root.list("documents"), plugins.catalog(), &prefixes, &mut problems);
        check_connections(&read, |_| None, &plugins, &mut problems).await;
        sql_engine().into_iter().for_each(|engine| check_sql(&*engine, &read, None, &mut problems));
        documents.place(root.findings(&problems));
        if self.strict {
            documents.deny_warnings();
        }

        if self.json {
            print_json(
                &documents
                    .files
                    .iter()
                    .flat_map(|file| file.problems.located(&file.name, &file.text))
                    .collect::<Vec<_>>(),
            );
        } else {
            // Resource files are checked together, so one's problems may have crowded out another's.
            let is_cut_short = problems.hidden() > 0;
            for (index, SourceFile { name, text, problems }) in documents.files.iter().enumerate() {
                print(&format!(
                    "{}{name}: {}\n",
                    problems.render(name, text, files::wants_colour(std::io::stdout())),
                    summary(problems, is_cut_short && resource_files.contains(&index))
                ));
            }
        }
        if documents.has_errors() { Err(Stop::invalid("")) } else { Ok(()) }
    }
}

/// As `query --json` prints them, and `apply` takes them.
fn holds_resources(node: &Node) -> bool {
    node.one_or_many().first().is_some_and(|first| first.get("kind").is_some() && first.get("metadata").is_some())
}

fn summary(problems: &Problems, may_have_more: bool) -> String {
    let counted = |count: usize, noun: &str| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
    match (problems.count(Severity::Error), problems.count(Severity::Warning)) {
        (0, 0) if may_have_more => "not reported on, as other files have too many problems".to_owned(),
        (errors, warnings) if may_have_more => {
            format!("at least {} and {}", counted(errors, "error"), counted(warnings, "warning"))
        }
        (0, 0) => "ok".to_owned(),
        (0, warnings) => format!("ok, with {}", counted(warnings, "warning")),
        (errors, 0) => counted(errors, "error"),
        (errors, warnings) => format!("{}, {}", counted(errors, "error"), counted(warnings, "warning")),
    }
}

/// Print the JSON Schema of the connector format, for editors
#[derive(Args)]
#[command(after_help = "Example:\n  stepwell schema --plugin my-step.wasm > connector.schema.json")]
pub struct Schema {
    /// Print each step type's fields as Markdown
    #[arg(long)]
    markdown: bool,
    /// With --markdown: each source's and sink's properties, in place of the step types
    #[arg(long, requires = "markdown")]
    connections: bool,
    #[command(flatten)]
    plugins: PluginOptions,
}

impl Schema {
    pub async fn execute(self) -> Outcome {
        let plugins = self.plugins.load(Limits::default(), 4).await?;
        if self.connections {
            print(&crate::reference::connectors(plugins.catalog()));
        } else if self.markdown {
            print(&crate::reference::step_types(plugins.catalog()));
        } else {
            print_json(&connector_schema(plugins.catalog()));
        }
        Ok(())
    }
}
