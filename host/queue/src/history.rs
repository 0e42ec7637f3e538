//! Reading invocations.

use serde::{Deserialize, Serialize};
use stepwell_config::ResourceKind;
use stepwell_contract::{Failure, Status, spellings};
use stepwell_engine::StepReport;
use utoipa::{IntoParams, ToSchema};

use stepwell_base::{Error, Page, Paging, Result, timestamp};
use stepwell_record::AssetRow;
use stepwell_resources::{ResourceRow, require};
use stepwell_store::{Sql, Window};

use crate::queue::Queue;
use crate::run::{Role, require_run, stream_of, subject_of};
use crate::tables::invocations::{InvocationRow, Recovery, Search};
use crate::tables::{invocations, traces};

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Invocation {
    pub invocation_id: String,
    pub connector_id: String,
    pub connector_name: String,
    pub connector_version: i64,
    /// Shared by all the runs that one write has led to.
    pub lifecycle_id: String,
    /// `RESOURCE.EVENT`.
    pub event: String,
    /// Null for a run on a stream's record.
    pub project_id: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stream_id: Option<String>,
    pub asset_id: Option<String>,
    pub file_path: Option<String>,
    pub status: Status,
    pub error: Option<Failure>,
    pub warnings: Vec<String>,
    /// The id of a later run on the same asset or file, which this one would undo. Only a forced retry sends it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub overtaken_by: Option<String>,
    /// It has ended undelivered, and a replay of its connector would send it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub replayable: bool,
    pub created_at: String,
    pub started_at: Option<String>,
    pub ended_at: Option<String>,
    /// A fan-out's counts, or which of its children this is.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>)]
    pub context: Option<serde_json::Map<String, serde_json::Value>>,
    /// Not in lists. Empty until a step has been tried, and once the trace has expired.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub steps: Option<Vec<StepReport>>,
}

impl Invocation {
    pub(crate) fn of(sql: &dyn Sql, row: InvocationRow) -> Result<Self> {
        let (project_id, asset_id) = subject_of(&row);
        Ok(Self {
            context: Role::context(&row),
            connector_name: ResourceRow::name_of(sql, &row.connector_id)?,
            stream_id: stream_of(&row).cloned(),
            replayable: row.recovery == Some(Recovery::Owed) && row.overtaken_by.is_none(),
            overtaken_by: row.overtaken_by.filter(|_| row.status != Status::Succeeded),
            invocation_id: row.id,
            connector_id: row.connector_id,
            connector_version: row.connector_version,
            lifecycle_id: row.lifecycle_id,
            event: row.event,
            file_path: row.file_path,
            status: row.status,
            error: row.error.0,
            warnings: row.warnings.0,
            created_at: timestamp(row.created_at),
            started_at: row.started_at.map(timestamp),
            ended_at: row.ended_at.map(timestamp),
            steps: None,
            project_id,
            asset_id,
        })
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct InvocationSearch {
    #[param(nullable = false, inline)]
    status: Option<Status>,
    /// A name or an id.
    #[param(nullable = false)]
    connector: Option<String>,
    /// A name or an id.
    #[param(nullable = false)]
    project: Option<String>,
    /// An id, or a name, which finds the runs on every asset that has it. Deleted ones count.
    #[param(nullable = false)]
    asset: Option<String>,
    #[param(nullable = false)]
    lifecycle: Option<String>,
    /// The id of a fan-out, for its children.
    #[param(nullable = false)]
    parent: Option<String>,
}

fn id_or_names(sql: &dyn Sql, asset: String) -> Result<(Option<String>, Option<Vec<String>>)> {
    if invocations::has_runs(sql, &asset)? || AssetRow::with_id(sql, &asset)?.is_some() {
        return Ok((Some(asset), None));
    }
    let names = spellings(&asset);
    if invocations::is_asset_name(sql, &names)? {
        Ok((None, Some(names)))
    } else {
        Err(Error::not_found("asset", &asset))
    }
}

impl Queue {
    /// Newest first.
    pub async fn list(&self, wanted: InvocationSearch, paging: Paging) -> Result<Page<Invocation>> {
        let read = self.store.read(move |sql| {
            // The id of a connector that has been deleted still finds its runs.
            let id_of = |connector: String| match ResourceRow::with_id(sql, &connector)? {
                Some(row) => Ok(row.id),
                None => require(sql, ResourceKind::Connector, &connector).map(|row| row.id),
            };
            let connector_id = wanted.connector.map(id_of).transpose()?;
            let project = wanted.project.map(|project| require(sql, ResourceKind::Project, &project)).transpose()?;
            let (subject_id, asset_names) =
                wanted.asset.map(|asset| id_or_names(sql, asset)).transpose()?.unwrap_or_default();
            let search = Search {
                status: wanted.status,
                connector_id,
                project_id: project.map(|project| project.id),
                subject_id,
                asset_names,
                lifecycle_id: wanted.lifecycle,
                parent_seq: wanted.parent.map(|id| require_run(sql, &id)).transpose()?.map(|parent| parent.seq),
            };
            paging
                .page(|row: &InvocationRow| row.seq, |window| InvocationRow::search(sql, &search, window))?
                .try_map(|row| Invocation::of(sql, row))
        });
        read.await
    }

    pub async fn get(&self, id: String) -> Result<Invocation> {
        let read = self.store.read(move |sql| {
            let row = require_run(sql, &id)?;
            let steps: Vec<StepReport> = traces::of_invocation(sql, row.seq)?;
            Ok::<_, Error>((row.trigger_index as usize, row.plugin_set, steps, Invocation::of(sql, row)?))
        });
        let (trigger_index, plugin_set, mut steps, invocation) = read.await?;
        if let Some((last, plugin_set)) =
            steps.last().map(|last| last.number).zip(plugin_set).filter(|_| invocation.status != Status::Succeeded)
        {
            let plan =
                self.registry.pinned_plan(&invocation.connector_id, invocation.connector_version, plugin_set).await?;
            let all = plan
                .connector
                .triggers
                .get(trigger_index)
                .into_iter()
                .flat_map(|trigger| trigger.steps.iter().enumerate());
            steps.extend(all.skip(last).map(|(index, step)| StepReport::not_run(index, step)));
        }
        Ok(Invocation { steps: Some(steps), ..invocation })
    }
}

/// The newest of a connector's runs that have succeeded or failed.
pub fn last_ended(sql: &dyn Sql, connector_id: &str) -> Result<Option<Invocation>> {
    let mut rows = Vec::new();
    for status in [Status::Succeeded, Status::Failed] {
        let search = Search { status: Some(status), connector_id: Some(connector_id.to_owned()), ..Search::default() };
        rows.extend(InvocationRow::search(sql, &search, Window { after: None, limit: 1 })?);
    }
    rows.into_iter().max_by_key(|row| row.seq).map(|row| Invocation::of(sql, row)).transpose()
}
