//! Reading invocations.

use serde::{Deserialize, Serialize};
use stepwell_config::{ResourceKind, Trigger};
use stepwell_contract::{Failure, Status, spellings};
use stepwell_engine::StepReport;
use utoipa::{IntoParams, ToSchema};

use stepwell_base::{Error, Page, Paging, Result, timestamp};
use stepwell_record::AssetRow;
use stepwell_resources::{Definitions, ResourceRow, require};
use stepwell_store::{Sql, Window};

use crate::gates::describe;
use crate::ordering::held_by;
use crate::queue::Queue;
use crate::run::{Role, require_run, stream_of, subject_of};
use crate::tables::invocations::{InvocationRow, Recovery, Search};
use crate::tables::{invocations, traces};
use crate::unmatched::{Position, search_all};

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
    /// Null for a run of a schedule, a webhook or a stream's record that has no `bind`.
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
    /// What it waits for, if that is a rate limit, a destination that is down, an undelivered run or a paused connector.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub waiting_for: Option<String>,
    /// For one that sleeps between two tries, or is suspended until a time.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub next_try_at: Option<String>,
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
            waiting_for: row.gate.as_deref().map(|gate| describe(gate).to_owned()),
            next_try_at: row
                .ready_at
                .filter(|time| row.gate.is_none() && row.started_at.is_some_and(|start| *time > start))
                .map(timestamp),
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

    /// With what it waits for, as far as that depends on its connector.
    fn in_full(sql: &dyn Sql, definitions: &Definitions, row: InvocationRow) -> Result<Self> {
        let is_paused = definitions.connectors.get(&row.connector_id).is_some_and(|connector| connector.is_paused);
        let cause = match held_by(sql, definitions, &row)? {
            Some(id) => Some(format!("{id} to be retried or cancelled")),
            None => (is_paused && !row.status.has_ended()).then(|| "its connector to be resumed".to_owned()),
        };
        let invocation = Self::of(sql, row)?;
        Ok(Self { waiting_for: cause.or(invocation.waiting_for), ..invocation })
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

/// Those of `onFailure` are shown only once the run has come to them.
fn add_unrun_steps(trigger: &Trigger, steps: &mut Vec<StepReport>) {
    let main = trigger.main_steps().len();
    // A fan-out's main steps are its children's.
    let is_parent = trigger.fan_out.is_some() && steps.iter().all(|step| step.on_failure);
    let end = if steps.iter().any(|step| step.on_failure) { trigger.steps.len() } else { main };
    for index in if is_parent { main } else { 0 }..end {
        if steps.iter().all(|step| step.number != index + 1) {
            steps.push(StepReport::not_run(trigger, index));
        }
    }
    steps.sort_by_key(|step| step.number);
}

impl Queue {
    /// Newest first.
    pub async fn list(&self, wanted: InvocationSearch, paging: Paging) -> Result<Page<Invocation>> {
        let definitions = self.registry.definitions();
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
                .page(|(position, _): &(Position, _)| position.token(), |window| search_all(sql, &search, window))?
                .try_map(|(_, row)| Invocation::in_full(sql, &definitions, row))
        });
        read.await
    }

    pub async fn get(&self, id: String) -> Result<Invocation> {
        let definitions = self.registry.definitions();
        let read = self.store.read(move |sql| {
            let row = require_run(sql, &id)?;
            let steps: Vec<StepReport> = traces::of_invocation(sql, row.seq)?;
            Ok::<_, Error>((
                row.trigger_index as usize,
                row.plugin_set,
                steps,
                Invocation::in_full(sql, &definitions, row)?,
            ))
        });
        let (trigger_index, plugin_set, mut steps, invocation) = read.await?;
        if let Some(plugin_set) = plugin_set.filter(|_| !steps.is_empty() && invocation.status != Status::Succeeded) {
            let plan =
                self.registry.pinned_plan(&invocation.connector_id, invocation.connector_version, plugin_set).await?;
            if let Some(trigger) = plan.connector.triggers.get(trigger_index) {
                add_unrun_steps(trigger, &mut steps);
            }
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
