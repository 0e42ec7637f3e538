//! Which version of a pipeline runs, and whether it can go on from the state that it has.

use stepwell_base::{Error, Result};
use stepwell_resources::{Definitions, Environment, ResourceRow, VersionRow, Write};
use stepwell_store::Json;

use crate::origin::{Origin, state_mismatch};
use crate::tables::pipelines;
use crate::tables::pipelines::PipelineRow;

pub(crate) fn choose_version(write: &Write, row: &ResourceRow, version: i64) -> Result<()> {
    if VersionRow::find(write.sql, &row.id, version)?.is_none() {
        return Err(Error::invalid(format!(
            "`{}` has no version {version}; choose one from 1 to {}",
            row.name, row.version
        )));
    }
    match PipelineRow::with_id(write.sql, &row.id)? {
        Some(run) => PipelineRow { active_version: version, ..run }.save(write.sql)?,
        None => fresh(&row.id, version).insert(write.sql)?,
    }
    Ok(())
}

pub(crate) fn forget_pipeline_state(write: &Write, pipeline_id: &str) -> Result<()> {
    pipelines::remove_state(write.sql, pipeline_id)?;
    if let Some(run) = PipelineRow::with_id(write.sql, pipeline_id)? {
        PipelineRow { seq: run.seq, ..fresh(pipeline_id, run.active_version) }.save(write.sql)?;
    }
    Ok(())
}

/// Refuses a change after which an active pipeline could not go on from its state.
pub(crate) fn check_states(write: &Write, before: &Definitions, environment: &Environment) -> Result<()> {
    for (id, pipeline) in write.definitions.topology.pipelines.iter().filter(|(_, pipeline)| pipeline.is_active) {
        let earlier = before
            .topology
            .pipelines
            .get(id)
            .filter(|earlier| earlier.is_active)
            .and_then(|earlier| earlier.runnable());
        let changed = pipeline.runnable().filter(|now| earlier.is_none_or(|earlier| !earlier.is_same(now)));
        let Some((now, run)) = changed.zip(PipelineRow::with_id(write.sql, id)?) else { continue };
        let origin = Origin::load(write.sql, id)?;
        let engine = environment.require_sql_engine()?;
        let Some(cause) = state_mismatch(now, &run.shape, origin.as_ref(), &*engine) else { continue };
        let name = &pipeline.name;
        let mut fix = format!("deactivate it, and run `stepwell pipeline reset-state {name}` first");
        if let Some(snapshot) = pipeline.initial_snapshot() {
            fix += &format!(", and give it a start position in place of the snapshot `{snapshot:.100}`");
        }
        return Err(Error::conflict(format!("the pipeline `{name}` cannot go on: {cause}; {fix}")));
    }
    Ok(())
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
