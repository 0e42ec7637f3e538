//! Copies of a pipeline's state and positions, to start from later. Since those commit together, any moment's will do.
//! On Flink, a snapshot is a savepoint.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use stepwell_config::ResourceKind;
use stepwell_engine::new_id;
use stepwell_store::tables::Window;
use stepwell_store::tables::lanes::LaneRow;
use stepwell_store::tables::pipelines::{self, FlinkRun, PipelineRow, SnapshotRow};
use stepwell_store::{Json, Sql};
use utoipa::ToSchema;

use crate::resources::require;
use crate::work::Work;
use crate::{Error, Page, Paging, Result, Service, timestamp};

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

impl Work<'_> {
    /// For a pipeline with no state. The snapshot may be another pipeline's. Gives the positions, by place.
    pub(crate) fn restore_snapshot(&self, pipeline_id: &str, snapshot_id: &str) -> Result<BTreeMap<String, i64>> {
        let missing = || {
            Error::invalid(format!(
                "there is no snapshot `{snapshot_id:.100}`; correct or remove `initial_snapshot_id`"
            ))
        };
        let snapshot = SnapshotRow::with_id(self.sql, snapshot_id)?.ok_or_else(missing)?;
        self.forget_pipeline_state(pipeline_id)?;
        pipelines::copy_state(self.sql, &snapshot.id, pipeline_id)?;
        let flink = Json(FlinkRun { resume_from: snapshot.savepoint, ..FlinkRun::default() });
        PipelineRow::with_id(self.sql, pipeline_id)?
            .map(|run| PipelineRow { shape: snapshot.shape, flink, ..run }.save(self.sql))
            .transpose()?;
        Ok(snapshot.positions.0)
    }

    /// Absent if it has no state.
    pub(super) fn add_snapshot(
        &self,
        pipeline_id: &str,
        description: Option<String>,
        savepoint: Option<String>,
    ) -> Result<Option<Snapshot>> {
        let positions: BTreeMap<_, _> =
            LaneRow::of_owner(self.sql, pipeline_id)?.iter().map(|lane| (lane.place(), lane.position)).collect();
        let Some(run) = PipelineRow::with_id(self.sql, pipeline_id)?.filter(|_| !positions.is_empty()) else {
            return Ok(None);
        };
        let mut snapshot = SnapshotRow {
            seq: 0,
            id: new_id("snapshot"),
            pipeline_id: run.id,
            version: run.active_version,
            shape: run.shape,
            positions: Json(positions),
            created_at: self.now,
            description,
            savepoint,
        };
        pipelines::copy_state(self.sql, pipeline_id, &snapshot.id)?;
        snapshot.insert(self.sql)?;
        Ok(Some(snapshot.into()))
    }

    pub(crate) fn drop_pipeline(&self, pipeline_id: &str) -> Result<()> {
        SnapshotRow::list(self.sql, pipeline_id, Window::ALL)?
            .iter()
            .try_for_each(|snapshot| snapshot.delete(self.sql))?;
        self.forget_pipeline_state(pipeline_id)
    }
}

impl Service {
    pub async fn take_snapshot(self: &Arc<Self>, pipeline: String, new: NewSnapshot) -> Result<Snapshot> {
        let read = self.store.read(move |sql| {
            let row = require(sql, ResourceKind::Pipeline, &pipeline)?;
            Ok::<_, Error>((PipelineRow::with_id(sql, &row.id)?.map(|run| run.flink.0).unwrap_or_default(), row))
        });
        let (on_flink, row) = read.await?;
        let savepoint = match on_flink.job_id.as_ref().zip(self.settings.flink.as_ref()) {
            Some((job_id, flink)) => Some(flink.savepoint(job_id, false).await?),
            None => on_flink.resume_from,
        };
        let description = new.description.map(|text| format!("{text:.1000}"));
        let taken = self.write(move |work| work.add_snapshot(&row.id, description, savepoint)).await?;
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

    pub async fn delete_snapshot(self: &Arc<Self>, pipeline: String, snapshot: String) -> Result<()> {
        self.write(move |work| {
            let id = require(work.sql, ResourceKind::Pipeline, &pipeline)?.id;
            let found = SnapshotRow::with_id(work.sql, &snapshot)?.filter(|row| row.pipeline_id == id);
            Ok(found.ok_or_else(|| Error::not_found("snapshot", &snapshot))?.delete(work.sql)?)
        })
        .await
    }
}
