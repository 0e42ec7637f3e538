//! Each change to a pipeline's definition is a version. An active pipeline runs one of them.

use serde::Serialize;
use serde_json::Value;
use stepwell_config::ResourceKind;
use stepwell_config::streams::without_execution;
use stepwell_store::tables::pipelines::{self, PipelineRow, VersionRow};
use stepwell_store::tables::resources::ResourceRow;
use stepwell_store::{Json, Sql};
use utoipa::ToSchema;

use super::origin::Origin;
use crate::resources::{Definitions, require};
use crate::work::Work;
use crate::{Error, Page, Paging, Result, Service, timestamp};

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct PipelineVersion {
    version: i64,
    created_at: String,
    #[schema(value_type = Object)]
    spec: Value,
}

impl Work<'_> {
    /// Unless it has this version already.
    pub(crate) fn keep_version(&self, row: &ResourceRow) -> Result<()> {
        if VersionRow::find(self.sql, &row.id, row.version)?.is_none() {
            let spec = Json(without_execution(&row.spec.0));
            VersionRow { seq: 0, pipeline_id: row.id.clone(), version: row.version, created_at: self.now, spec }
                .insert(self.sql)?;
        }
        Ok(())
    }

    pub(crate) fn choose_version(&self, row: &ResourceRow, version: i64) -> Result<()> {
        if VersionRow::find(self.sql, &row.id, version)?.is_none() {
            return Err(Error::invalid(format!(
                "`{}` has no version {version}; choose one from 1 to {}",
                row.name, row.version
            )));
        }
        Ok(match PipelineRow::with_id(self.sql, &row.id)? {
            Some(run) => PipelineRow { active_version: version, ..run }.save(self.sql),
            None => fresh(&row.id, version).insert(self.sql),
        }?)
    }

    pub(crate) fn forget_pipeline_state(&self, pipeline_id: &str) -> Result<()> {
        pipelines::remove_state(self.sql, pipeline_id)?;
        let reset =
            |run: PipelineRow| PipelineRow { seq: run.seq, ..fresh(pipeline_id, run.active_version) }.save(self.sql);
        Ok(PipelineRow::with_id(self.sql, pipeline_id)?.map_or(Ok(()), reset)?)
    }

    /// Its job would be left running with nobody to stop it.
    pub(crate) fn refuse_if_on_flink(&self, row: &ResourceRow) -> Result<()> {
        let has_job = PipelineRow::with_id(self.sql, &row.id)?.is_some_and(|run| run.flink.0.job_id.is_some());
        if has_job && self.service.settings.flink.is_some() {
            return Err(Error::conflict(format!(
                "the job of `{}` is still stopping on Flink; wait until it is STOPPED",
                row.name
            )));
        }
        Ok(())
    }

    /// Refuses a change after which an active pipeline could not go on from its state.
    pub(crate) fn check_states(&self, before: &Definitions) -> Result<()> {
        for (id, pipeline) in self.definitions.topology.pipelines.iter().filter(|(_, pipeline)| pipeline.is_active) {
            let earlier = before
                .topology
                .pipelines
                .get(id)
                .filter(|earlier| earlier.is_active)
                .and_then(|earlier| earlier.runnable());
            let changed = pipeline.runnable().filter(|now| earlier.is_none_or(|earlier| !earlier.is_same(now)));
            let Some((now, run)) = changed.zip(PipelineRow::with_id(self.sql, id)?) else { continue };
            let (origin, engine) = (Origin::load(self.sql, id)?, self.service.sql_engine()?);
            let Some(cause) = now.misfit(&run.shape, origin.as_ref(), &*engine) else { continue };
            let name = &pipeline.name;
            let mut fix = format!("deactivate it, and run `stepwell pipeline reset-state {name}` first");
            if let Some(snapshot) = pipeline.initial_snapshot() {
                fix += &format!(", and give it a start position in place of the snapshot `{snapshot:.100}`");
            }
            return Err(Error::conflict(format!("the pipeline `{name}` cannot go on: {cause}; {fix}")));
        }
        Ok(())
    }
}

fn fresh(id: &str, active_version: i64) -> PipelineRow {
    PipelineRow {
        seq: 0,
        id: id.to_owned(),
        active_version,
        shape: String::new(),
        records_out: 0,
        late_records: 0,
        state_bytes: 0,
        watermark: None,
        flink: Json::default(),
    }
}

impl Service {
    /// Oldest first.
    pub async fn pipeline_versions(&self, pipeline: String, paging: Paging) -> Result<Page<PipelineVersion>> {
        let read = move |sql: &dyn Sql| {
            let id = require(sql, ResourceKind::Pipeline, &pipeline)?.id;
            paging.page(|row: &VersionRow| row.seq, |window| VersionRow::list(sql, &id, window))
        };
        Ok(self.store.read(read).await?.map(|row| PipelineVersion {
            version: row.version,
            created_at: timestamp(row.created_at),
            spec: row.spec.0,
        }))
    }
}
