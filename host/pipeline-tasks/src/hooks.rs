//! What a change to a pipeline's document means for its state.

use stepwell_config::ResourceKind;
use stepwell_config::source::Problems;
use stepwell_config::streams::is_active;

use stepwell_base::{Error, Result};
use stepwell_resources::{Definitions, Hooks, Resource, ResourceRow, Saved, Write};
use stepwell_store::Sql;
use stepwell_stream_log::{AssignmentRow, assign_at};

use crate::origin::record_missing_origins;
use crate::snapshots::{drop_pipeline, restore_snapshot};
use crate::state::{check_states, choose_version, forget_pipeline_state};
use crate::status::add_pipeline_status;
use crate::tables::pipelines::PipelineRow;
use crate::tasks::PipelineTasks;

impl PipelineTasks {
    /// Brings state that an earlier release has stored up to date. It must be queued before any request's write.
    pub fn upgrade_state(&self) -> impl Future<Output = Result<()>> + use<> {
        let engine = self.registry.environment().sql_engine.clone();
        self.registry.write(move |write| match engine {
            Some(engine) => record_missing_origins(write, &*engine),
            None => Ok(()),
        })
    }

    /// Its job would be left running with nobody to stop it.
    fn refuse_if_on_flink(&self, write: &Write, row: &ResourceRow) -> Result<()> {
        let has_job = PipelineRow::with_id(write.sql, &row.id)?.is_some_and(|run| run.flink.0.job_id.is_some());
        if has_job && self.flink.is_some() {
            return Err(Error::conflict(format!(
                "the job of `{}` is still stopping on Flink; wait until it is STOPPED",
                row.name
            )));
        }
        Ok(())
    }
}

impl Hooks for PipelineTasks {
    fn on_save(&self, write: &Write, Saved { document, row, .. }: &Saved) -> Result<()> {
        // A `v1` document says nothing of what runs.
        if row.is(ResourceKind::Pipeline) && is_active(&row.spec.0) && !document.is_v1 {
            choose_version(write, row, row.version)?;
        }
        Ok(())
    }

    /// A pipeline that is about to start for the first time, from a snapshot, gets that snapshot's state and positions.
    fn reconcile(&self, write: &Write) -> Result<()> {
        for (id, pipeline) in &write.definitions.topology.pipelines {
            let will_run = pipeline.is_active && (pipeline.runnable().is_some() || pipeline.on_flink.is_some());
            if will_run
                && let Some(snapshot_id) = pipeline.initial_snapshot()
                && AssignmentRow::of_owner(write.sql, id)?.is_empty()
            {
                let positions = restore_snapshot(write, id, &snapshot_id)?;
                assign_at(write, id, &positions)?;
            }
        }
        Ok(())
    }

    fn check_saved(&self, write: &Write, saved: &Saved, problems: &mut Problems) -> Result<()> {
        if saved.row.is(ResourceKind::Pipeline) {
            self.check_where_it_runs(write, &saved.row.id, saved.document, problems)?;
        }
        Ok(())
    }

    fn check_change(&self, write: &Write, before: &Definitions) -> Result<()> {
        check_states(write, before, self.registry.environment())
    }

    fn on_activate(&self, write: &Write, row: &ResourceRow, version: i64) -> Result<()> {
        if row.is(ResourceKind::Pipeline) {
            choose_version(write, row, version)?;
        }
        Ok(())
    }

    fn on_reset(&self, write: &Write, row: &ResourceRow) -> Result<()> {
        if row.is(ResourceKind::Pipeline) {
            self.refuse_if_on_flink(write, row)?;
            forget_pipeline_state(write, &row.id)?;
        }
        Ok(())
    }

    fn before_delete(&self, write: &Write, row: &ResourceRow) -> Result<()> {
        if row.is(ResourceKind::Pipeline) {
            self.refuse_if_on_flink(write, row)?;
            drop_pipeline(write, &row.id)?;
        }
        Ok(())
    }

    fn add_status(&self, sql: &dyn Sql, _: &Definitions, resource: &mut Resource) -> Result<()> {
        if resource.kind == ResourceKind::Pipeline {
            add_pipeline_status(sql, resource)?;
        }
        Ok(())
    }
}
