//! What a connector that need not be saved would send, on the stored record.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use stepwell_config::source::{Node, Problems};
use stepwell_config::{Connector, Event, Resource};
use stepwell_engine::Library;
use stepwell_engine::local::{InvocationReport, LocalRun};
use utoipa::ToSchema;

use super::About;
use crate::resources::first_error;
use crate::runs::RunLibrary;
use crate::{Error, ErrorCode, Result, Service};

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
    /// For `stream.record`.
    #[schema(value_type = Option<Object>)]
    record: Option<Map<String, Value>>,
    #[serde(default)]
    #[schema(value_type = Object)]
    parameters: Map<String, Value>,
}

#[derive(Serialize, ToSchema)]
pub struct DryRun {
    /// The first twenty, as `stepwell run --dry-run --json` gives them.
    #[schema(value_type = Vec<Object>)]
    invocations: Vec<InvocationReport>,
}

impl Service {
    pub async fn dry_run(self: &Arc<Self>, request: DryRunRequest) -> Result<DryRun> {
        let (event, plugins, mut problems) = (
            request.event.parse::<Event>().map_err(Error::invalid)?,
            self.definitions().plugins.clone(),
            Problems::default(),
        );
        let node = Node::from_value(&request.connector.into(), &mut problems);
        let mut connector =
            Connector::read_despite_errors(&node, plugins.catalog(), &self.settings.prefixes, &mut problems);
        if let Some(error) = first_error(&problems) {
            return Err(Error::invalid(error));
        }
        connector.enabled = true;
        let about = About { project: request.project, asset: request.asset, file: request.file };
        let (rows, library) =
            (self.store.read(move |sql| about.find(sql)).await?, RunLibrary::new(self.clone(), "", "", &connector));
        let mut record = rows.record();
        if event.resource == Resource::Stream {
            let name = connector.stream_triggers().next().map(|trigger| trigger.stream.clone());
            record =
                json!({ "stream": { "streamName": name, "offset": 0 }, "record": request.record.unwrap_or_default() });
        } else if let Some(asset) = record.get_mut("asset") {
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
            content_base_url: self.settings.public_url.clone(),
            egress: self.egress.for_dry_run(),
            rehearsal: None,
            event,
            record,
            plugins,
        };
        let _place = self.query_places.try_acquire().map_err(|_| {
            Error::new(ErrorCode::Overloaded, "too many such requests are under way; try again shortly")
        })?;
        let too_long = |_| Error::invalid("the dry run took more than 30 seconds; choose one file, or a smaller asset");
        let mut invocations = tokio::time::timeout(LONGEST, run.run(|_| {}))
            .await
            .map_err(too_long)?
            .map_err(Error::invalid)?
            .invocations;
        invocations.truncate(MOST_SHOWN);
        Ok(DryRun { invocations })
    }
}
