//! Copies of a pipeline's state and positions, to start from later. Since those commit together, any moment's will do.
//! On Flink, a snapshot is a savepoint.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use stepwell_config::ResourceKind;
use stepwell_engine::new_id;
use utoipa::ToSchema;

use stepwell_base::{Error, Page, Paging, Result, timestamp};
use stepwell_resources::{Write, require};
use stepwell_store::{Json, Sql, Window};
use stepwell_stream_log::AssignmentRow;

use crate::state::forget_pipeline_state;
use crate::tables::pipelines;
use crate::tables::pipelines::{FlinkRun, PipelineRow, SnapshotRow};
use crate::tasks::PipelineTasks;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewSnapshot {
    description: Option<String>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Snapshot {
    snapshot_id: String,
    /// Of the pipeline.
    version: i64,
    description: Option<String>,
    created_at: String,
    /// Where Flink keeps it.
    #[serde(skip_serializing_if = "Option::is_none")]
    savepoint: Option<String>,
}

impl From<SnapshotRow> for Snapshot {
    fn from(row: SnapshotRow) -> Self {
        Self {
            snapshot_id: row.id,
            version: row.version,
            description: row.description,
            savepoint: row.savepoint,
            created_at: timestamp(row.created_at),
        }
    }
}

/// For a pipeline with no state. The snapshot may be another pipeline's. Gives the positions, by `partition_key`.
pub(crate) fn restore_snapshot(write: &Write, pipeline_id: &str, snapshot_id: &str) -> Result<BTreeMap<String, i64>> {
    let missing = || {
        Error::invalid(format!("there is no snapshot `{snapshot_id:.100}`; correct or remove `initial_snapshot_id`"))
    };
    let snapshot = SnapshotRow::with_id(write.sql, snapshot_id)?.ok_or_else(missing)?;
    forget_pipeline_state(write, pipeline_id)?;
    pipelines::copy_state(write.sql, &snapshot.id, pipeline_id)?;
    let flink = Json(FlinkRun { resume_from: snapshot.savepoint, ..FlinkRun::default() });
    if let Some(run) = PipelineRow::with_id(write.sql, pipeline_id)? {
        PipelineRow { shape: snapshot.shape, flink, ..run }.save(write.sql)?;
    }
    Ok(snapshot.positions.0)
}

/// Absent if it has no state.
pub(crate) fn add_snapshot(
    write: &Write,
    pipeline_id: &str,
    description: Option<String>,
    savepoint: Option<String>,
) -> Result<Option<Snapshot>> {
    let positions: BTreeMap<_, _> = AssignmentRow::of_owner(write.sql, pipeline_id)?
        .iter()
        .map(|assignment| (assignment.partition_key(), assignment.position))
        .collect();
    let Some(run) = PipelineRow::with_id(write.sql, pipeline_id)?.filter(|_| !positions.is_empty()) else {
        return Ok(None);
    };
    let mut snapshot = SnapshotRow {
        seq: 0,
        id: new_id("snapshot"),
        pipeline_id: run.id,
        version: run.active_version,
        shape: run.shape,
        positions: Json(positions),
        created_at: write.now,
        description,
        savepoint,
    };
    pipelines::copy_state(write.sql, pipeline_id, &snapshot.id)?;
    snapshot.insert(write.sql)?;
    Ok(Some(snapshot.into()))
}

pub(crate) fn drop_pipeline(write: &Write, pipeline_id: &str) -> Result<()> {
    for snapshot in SnapshotRow::list(write.sql, pipeline_id, Window::ALL)? {
        snapshot.delete(write.sql)?;
    }
    forget_pipeline_state(write, pipeline_id)
}

impl PipelineTasks {
    pub async fn take_snapshot(&self, pipeline: String, new: NewSnapshot) -> Result<Snapshot> {
        let read = self.store.read(move |sql| {
            let row = require(sql, ResourceKind::Pipeline, &pipeline)?;
            Ok::<_, Error>((PipelineRow::with_id(sql, &row.id)?.map(|run| run.flink.0).unwrap_or_default(), row))
        });
        let (on_flink, row) = read.await?;
        let savepoint = match on_flink.job_id.as_ref().zip(self.flink.as_ref()) {
            Some((job_id, flink)) => Some(flink.savepoint(job_id, false).await?),
            None => on_flink.resume_from,
        };
        let description = new.description.map(|text| format!("{text:.1000}"));
        let taken = self.registry.write(move |write| add_snapshot(write, &row.id, description, savepoint)).await?;
        taken.ok_or_else(|| Error::conflict("the pipeline has no state; activate it first"))
    }

    /// Oldest first.
    pub async fn snapshots(&self, pipeline: String, paging: Paging) -> Result<Page<Snapshot>> {
        let read = move |sql: &dyn Sql| {
            let id = require(sql, ResourceKind::Pipeline, &pipeline)?.id;
            paging.page(|row: &SnapshotRow| row.seq, |window| SnapshotRow::list(sql, &id, window))
        };
        Ok(self.store.read(read).await?.map(Into::into))
    }

    pub async fn delete_snapshot(&self, pipeline: String, snapshot: String) -> Result<()> {
        self.registry
            .write(move |write| {
                let id = require(write.sql, ResourceKind::Pipeline, &pipeline)?.id;
                let found = SnapshotRow::with_id(write.sql, &snapshot)?.filter(|row| row.pipeline_id == id);
                Ok(found.ok_or_else(|| Error::not_found("snapshot", &snapshot))?.delete(write.sql)?)
            })
            .await
    }
}
