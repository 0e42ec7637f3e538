//! What an invocation's row holds as JSON, and what its columns say of its subject.

use std::sync::Arc;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use stepwell_config::Event;
use stepwell_contract::Failure;
use stepwell_engine::{Progress, Tally};

use stepwell_base::{Error, Result};
use stepwell_record::TraceParent;
use stepwell_resources::{Definitions, Plan, Registry};
use stepwell_store::{Json, Sql};

use crate::tables::invocations::InvocationRow;
use crate::unmatched;

pub(crate) fn require_run(sql: &dyn Sql, id: &str) -> Result<InvocationRow> {
    match InvocationRow::with_id(sql, id)? {
        Some(row) => Ok(row),
        None => unmatched::with_id(sql, id)?.ok_or_else(|| Error::not_found("invocation", id)),
    }
}

/// What is stored of an event: the record as it stood, without the asset's lists of files.
#[derive(Serialize, Deserialize)]
pub(crate) struct Snapshot {
    pub record: Value,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub trace: Option<TraceParent>,
    /// For a file's `delete`, which leaves no row to ask: the ids that each connector has captured for the file.
    #[serde(default, skip_serializing_if = "IndexMap::is_empty")]
    pub file_ids: IndexMap<String, Map<String, Value>>,
    /// Why the trigger's `bind` has found no project or asset.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub unbound: Option<Failure>,
    /// To a back-fill's filters, every file is one that the event has added.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_backfill: bool,
}

impl Snapshot {
    pub fn of(record: Value, trace: Option<TraceParent>) -> Self {
        Self { record, trace, file_ids: IndexMap::new(), unbound: None, is_backfill: false }
    }

    /// Whether the event has `added` or `modified` a file.
    pub fn change_of(&self) -> impl Fn(&Value) -> Option<String> + use<> {
        let is_backfill = self.is_backfill;
        move |file| if is_backfill { Some("added") } else { file["changeState"].as_str() }.map(str::to_owned)
    }
}

/// The version of its connector that a run has, on the plugins that it has.
pub(crate) fn plan_of(
    sql: &dyn Sql,
    registry: &Registry,
    definitions: &Definitions,
    run: &InvocationRow,
) -> Result<Arc<Plan>> {
    let plugin_set = run.plugin_set.unwrap_or(definitions.plugin_set);
    match definitions.connectors.get(&run.connector_id) {
        Some(current) if current.version == run.connector_version && plugin_set == definitions.plugin_set => {
            Ok(current.plan.clone())
        }
        _ => registry.pinned_plan_in(sql, &run.connector_id, run.connector_version, plugin_set),
    }
}

pub(crate) fn progress_of(row: &InvocationRow) -> Result<Progress> {
    if row.progress.0.is_null() {
        return Ok(Progress::default());
    }
    serde_json::from_value(row.progress.0.clone()).map_err(Error::internal)
}

pub(crate) fn set_progress(row: &mut InvocationRow, progress: &Progress) -> Result<()> {
    row.progress = Json(serde_json::to_value(progress).map_err(Error::internal)?);
    row.steps_done = progress.step as i64;
    Ok(())
}

pub(crate) fn stream_of(run: &InvocationRow) -> Option<&String> {
    let is_unbound = run.subject_id.strip_prefix(&run.project_id).is_some_and(|key| key.starts_with('/'));
    (is_unbound && run.event.parse() == Ok(Event::STREAM_RECORD)).then_some(&run.project_id)
}

/// The ids of a run's project and asset, where it has them.
pub(crate) fn subject_of(run: &InvocationRow) -> (Option<String>, Option<String>) {
    if run.project_id.is_empty() || stream_of(run).is_some() {
        return (None, None);
    }
    (Some(run.project_id.clone()), Some(run.subject_id.clone()).filter(|id| *id != run.project_id))
}

/// What an invocation's `fan_out` column holds.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase", rename_all_fields = "camelCase")]
pub(crate) enum Role {
    Parent(Tally),
    Child { parent_id: String, item_index: usize, file_ids: Vec<String> },
}

impl Role {
    pub fn of(row: &InvocationRow) -> Option<Self> {
        Self::deserialize(&row.fan_out.0).ok()
    }

    pub fn give_to(&self, row: &mut InvocationRow) -> Result<()> {
        row.fan_out = Json(serde_json::to_value(self).map_err(Error::internal)?);
        Ok(())
    }

    pub fn context(row: &InvocationRow) -> Option<Map<String, Value>> {
        Some(match Self::of(row)? {
            Self::Parent(tally) => tally.context(row.status.has_ended()),
            Self::Child { parent_id, item_index, .. } => Tally::child_context(&parent_id, item_index),
        })
    }
}
