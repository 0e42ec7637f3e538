//! What a connector that need not be saved would send, on the stored record.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use stepwell_config::source::{Finding, Node, Problems, Severity};
use stepwell_config::{Connector, Event, Resource};
use stepwell_engine::Library;
use stepwell_engine::local::{InvocationReport, LocalRun};
use utoipa::ToSchema;

use stepwell_base::{Error, ErrorCode, Result};
use stepwell_queue::RunLibrary;
use stepwell_record::About;

use crate::choices::Choices;

const LONGEST: Duration = Duration::from_secs(30);
const MOST_SHOWN: usize = 20;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct DryRunRequest {
    /// SDMA's envelope, or the bare config.
    #[schema(value_type = Object)]
    connector: Map<String, Value>,
    /// `RESOURCE.EVENT`.
    event: String,
    project: Option<String>,
    asset: Option<String>,
    /// A path, or a file's id. Without it, an event on files is raised for each.
    file: Option<String>,
    /// For `stream.record`, or the body for `webhook.delivery`.
    #[schema(value_type = Option<Object>)]
    record: Option<Map<String, Value>>,
    #[serde(default)]
    #[schema(value_type = Object)]
    parameters: Map<String, Value>,
    /// Make each warning about the config an error.
    #[serde(default)]
    strict: bool,
}

#[derive(Serialize, ToSchema)]
pub struct DryRun {
    /// The first twenty, as `stepwell run --dry-run --json` gives them.
    #[schema(value_type = Vec<Object>)]
    invocations: Vec<InvocationReport>,
    /// About the config.
    warnings: Vec<Finding>,
}

impl Choices {
    pub async fn dry_run(&self, request: DryRunRequest) -> Result<DryRun> {
        let event = request.event.parse::<Event>().map_err(Error::invalid)?;
        let plugins = self.registry.definitions().plugins.clone();
        let mut problems = Problems::default();
        let node = Node::from_value(&Value::from_iter([("connector", request.connector)]), &mut problems);
        let config = node.get("connector").unwrap_or(&node);
        let mut connector = Connector::read_despite_errors(
            config,
            plugins.catalog(),
            &self.registry.environment().prefixes,
            &mut problems,
        );
        if request.strict {
            problems.deny_warnings();
        }
        let findings = node.findings(&problems);
        if let Some(first) = findings.iter().find(|finding| finding.severity == Severity::Error) {
            let message = format!("{}; {}", first.message, first.help);
            return Err(Error { code: ErrorCode::Invalid, message, problems: findings });
        }
        connector.enabled = true;
        let about = About { project: request.project, asset: request.asset, file: request.file };
        let rows = self.registry.store.read(move |sql| about.find(sql)).await?;
        let library = RunLibrary::new(self.queue.clone(), "", "", &connector);
        let mut record = rows.record();
        if event.resource == Resource::Stream {
            let name = connector.stream_triggers().next().map(|trigger| trigger.stream.clone());
            record["stream"] = json!({ "streamName": name, "offset": 0 });
            record["record"] = request.record.unwrap_or_default().into();
        } else if event == Event::WEBHOOK {
            record["webhook"] = json!({ "body": request.record, "query": {}, "id": "dry-run" });
        }
        if let Some(asset) = record.get_mut("asset") {
            *asset = library.with_files(asset.take()).await?;
        }
        let run = LocalRun {
            file: rows
                .file
                .map(|file| file.path)
                .filter(|_| matches!(event.resource, Resource::File | Resource::DerivedFile)),
            connector: Arc::new(connector),
            parameters: request.parameters,
            library: Arc::new(library),
            content_base_url: self.public_url.clone(),
            egress: self.egress.for_dry_run(),
            rehearsal: None,
            longest_retry: Duration::ZERO,
            event,
            record,
            plugins,
        };
        let _permit = self.query_permits.try_acquire().map_err(|_| {
            Error::new(ErrorCode::Overloaded, "too many such requests are under way; try again shortly")
        })?;
        let too_long = |_| Error::invalid("the dry run took more than 30 seconds; choose one file, or a smaller asset");
        let mut invocations = self
            .registry
            .clock
            .timeout(LONGEST, run.run(|_| {}))
            .await
            .map_err(too_long)?
            .map_err(Error::invalid)?
            .invocations;
        invocations.truncate(MOST_SHOWN);
        Ok(DryRun { invocations, warnings: findings })
    }
}
