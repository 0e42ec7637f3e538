//! `stepwell run`.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use clap::{ArgGroup, Args};
use serde_json::{Map, Value};
use stepwell_config::source::{self, Problems};
use stepwell_config::{Event, MAX_CONFIG_BYTES, read_connector};
use stepwell_egress::{Egress, SecretsFromEnvironment};
use stepwell_engine::Status;
use stepwell_engine::local::{self, InvocationReport, LocalFiles, LocalRun};
use stepwell_service::MAX_WEBHOOK_BYTES;

use crate::exit::{Outcome, Stop, print, print_json, printable};
use crate::options::{EgressOptions, HostIdentity, LimitOptions, PluginOptions, RoleOptions, seconds};
use crate::{files, show};

/// Run a connector once, with no server
#[derive(Args)]
#[command(
    group(ArgGroup::new("subject")),
    after_help = "Example:\n  stepwell run connector.json --event asset.uploadComplete --dir scans --buckets out"
)]
pub struct Run {
    /// The connector's JSON file: SDMA's envelope or the bare config
    connector: PathBuf,
    /// The event to raise, such as asset.create or file.upload; or schedule, or webhook
    #[arg(long, value_name = "RESOURCE.EVENT")]
    event: Event,
    /// The record as connectors see it. Files' content is looked for beside it.
    #[arg(long, value_name = "RECORD.json", group = "subject")]
    record: Option<PathBuf>,
    /// Make an asset of this folder's files
    #[arg(long, value_name = "FOLDER", group = "subject")]
    dir: Option<PathBuf>,
    /// The file that a file event is about [default: each file in turn]
    #[arg(long, value_name = "PATH")]
    file: Option<String>,
    /// For a webhook: its body. No signature is checked.
    #[arg(long, value_name = "FILE.json")]
    body: Option<PathBuf>,
    /// Read $state from this file if it is there, and write it back after the run
    #[arg(long, value_name = "FILE.json")]
    state: Option<PathBuf>,
    /// How long a step's `retry` goes on here, however long it would in the service
    #[arg(long, value_name = "N", default_value = "30", value_parser = seconds)]
    max_retry_seconds: Duration,
    /// A trigger parameter. Repeat a name to give a list.
    #[arg(long = "param", value_name = "NAME=VALUE", value_parser = name_and_value)]
    parameters: Vec<(String, String)>,
    /// What a file's path is appended to, to make its contentUrl [default: a file:// URL]
    #[arg(long, value_name = "URL")]
    content_base_url: Option<String>,
    /// Show the requests, and send nothing
    #[arg(long)]
    dry_run: bool,
    /// Make each warning about the connector or the record an error
    #[arg(long)]
    strict: bool,
    /// Print one JSON object: status, invocations and the record after the run
    #[arg(long)]
    json: bool,
    /// Show each request's headers and body, and each answer
    #[arg(long, short)]
    verbose: bool,
    #[command(flatten)]
    egress: EgressOptions,
    #[command(flatten)]
    plugins: PluginOptions,
    #[command(flatten)]
    roles: RoleOptions,
    #[command(flatten)]
    limits: LimitOptions,
}

pub fn name_and_value(text: &str) -> Result<(String, String), String> {
    let split = text.split_once('=').filter(|(name, _)| !name.is_empty());
    split.map(|(name, value)| (name.to_owned(), value.to_owned())).ok_or_else(|| "write NAME=VALUE".into())
}

/// A name that is given more than once has a list of values.
pub fn parameter_object(pairs: &[(String, String)]) -> Map<String, Value> {
    let value_of = |name: &String| match pairs.iter().filter(|(other, _)| other == name).collect::<Vec<_>>().as_slice()
    {
        [(_, only)] => Value::from(only.as_str()),
        several => several.iter().map(|(_, value)| value.as_str()).collect(),
    };
    pairs.iter().map(|(name, _)| (name.clone(), value_of(name))).collect()
}

fn read_json(bytes: &[u8], problems: &mut Problems) -> (String, Option<Value>) {
    let text = source::decode(bytes, MAX_WEBHOOK_BYTES, problems);
    let node = if problems.has_errors() { None } else { source::parse_json(&text, problems) };
    (text, node.map(|node| node.to_value()))
}

pub fn warn_of_skipped(path: &Path) {
    tell!("warning: {} is left out, as it is a link or not a regular file", printable(&path.to_string_lossy()));
}

impl Run {
    pub async fn execute(self) -> Outcome {
        let plugins = self.plugins.load(self.limits.limits(), 4).await?;
        let prefixes = self.roles.prefixes();
        let connector = self.load(&self.connector, MAX_CONFIG_BYTES, |bytes, problems| {
            read_connector(bytes, plugins.catalog(), &prefixes, problems)
        })?;
        let (mut record, folder) = self.record().await?;
        if let Some(path) = &self.body {
            record["webhook"]["body"] = self.load(path, MAX_WEBHOOK_BYTES, read_json)?;
        }
        if let Some(path) = self.state.as_ref().filter(|path| path.exists()) {
            record["state"] = self.load(path, MAX_WEBHOOK_BYTES, read_json)?;
            if !record["state"].is_object() {
                return Err(Stop::Invalid(format!(
                    "{} is not a JSON object; write {{}} in it, or remove it",
                    path.display()
                )));
            }
        }
        let library = LocalFiles::new(folder).map_err(Stop::invalid)?;
        let run = LocalRun {
            connector: Arc::new(connector),
            event: self.event,
            record: record.clone(),
            file: self.file.clone(),
            parameters: parameter_object(&self.parameters),
            content_base_url: self.content_base_url.clone().unwrap_or_else(|| library.url()),
            library: Arc::new(library),
            rehearsal: None,
            longest_retry: self.max_retry_seconds,
            egress: Egress::new(
                self.egress.settings(HostIdentity::Allow, self.dry_run),
                Arc::new(SecretsFromEnvironment),
            ),
            plugins,
        };
        let report = run.run(|invocation| self.show(invocation)).await.map_err(Stop::invalid)?;
        if let Some(path) = self.state.as_ref().filter(|_| report.record["state"] != record["state"]) {
            std::fs::write(path, format!("{:#}\n", report.record["state"]))
                .map_err(|error| Stop::Failed(format!("{} cannot be written: {error}", path.display())))?;
        }
        if self.json {
            print_json(&report);
        } else {
            print(&show::record_changes(&record, &report.record));
            print(&format!(
                "{}{}\n",
                report.status.name(),
                if self.dry_run { " (dry run: nothing was sent)" } else { "" }
            ));
        }
        if report.status == Status::Failed { Err(Stop::failed("")) } else { Ok(()) }
    }

    fn load<T>(
        &self,
        path: &Path,
        limit: usize,
        read: impl FnOnce(&[u8], &mut Problems) -> (String, Option<T>),
    ) -> Outcome<T> {
        files::load(path, limit, |bytes, problems| {
            let (text, value) = read(bytes, problems);
            if self.strict {
                problems.deny_warnings();
            }
            (text, value.filter(|_| !problems.has_errors()))
        })
    }

    /// The record, and the folder that holds its files.
    async fn record(&self) -> Outcome<(Value, &Path)> {
        let here = Path::new(".");
        let Some(path) = &self.record else {
            let Some(folder) = self.dir.as_deref() else {
                return match self.event {
                    Event::SCHEDULE | Event::WEBHOOK => Ok((Map::new().into(), here)),
                    event => {
                        Err(Stop::Invalid(format!("`{event}` needs something to be about; give --record or --dir")))
                    }
                };
            };
            return Ok((local::record_of_folder(folder, warn_of_skipped).await.map_err(Stop::invalid)?, folder));
        };
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(here);
        Ok((self.load(path, local::MAX_RECORD_BYTES, local::read_record)?, folder))
    }

    fn show(&self, invocation: &InvocationReport) {
        if self.json {
            return;
        }
        let file = invocation.file.as_ref().map(|path| format!(" {path}")).unwrap_or_default();
        let trigger = invocation.description.clone().or(invocation.trigger.map(|number| format!("trigger {number}")));
        print(&printable(&format!(
            "{}{file}{}\n",
            self.event,
            trigger.map(|name| format!(": {name}")).unwrap_or_default()
        )));
        print(&show::steps(&invocation.steps, self.verbose || self.dry_run));
        // A fan-out's parent, and a run that never began, have no step to show their failure.
        if let Some(error) = invocation.error.as_ref().filter(|_| invocation.steps.iter().all(|step| step.on_failure)) {
            print(&printable(&format!("  error {}: {}\n", error.code, error.message)));
        }
        print(&show::warnings(&invocation.warnings));
    }
}
