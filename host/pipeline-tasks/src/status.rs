//! What a pipeline adds to the status that every reader of streams has, and its metrics.

use serde_json::json;
use stepwell_config::ResourceKind;
use stepwell_config::streams::{is_active, task_count};

use stepwell_base::{Gauge, Result, timestamp};
use stepwell_resources::{NO_ENGINE, NO_FLINK, Resource, ResourceRow};
use stepwell_store::{Sql, Window};
use stepwell_stream_log::{AssignmentRow, TaskState};

use crate::tables::pipelines::PipelineRow;

pub(crate) fn add_pipeline_status(sql: &dyn Sql, pipeline: &mut Resource) -> Result<()> {
    let status = &mut pipeline.progress;
    let run = PipelineRow::with_id(sql, &pipeline.id)?;
    let is_active = is_active(&pipeline.spec);
    status["is_latest"] = true.into();
    status["latest_version"] = pipeline.version.into();
    status["active_version"] = run.as_ref().filter(|_| is_active).map(|run| run.active_version).into();
    status["actual_tasks"] = i32::from(status["actual_state"] == TaskState::Running.name()).into();
    if is_active && AssignmentRow::of_owner(sql, &pipeline.id)?.is_empty() {
        status["last_runtime_error"] =
            json!({ "code": "NotRun", "message": if pipeline.spec["sql"].is_null() { NO_FLINK } else { NO_ENGINE } });
    }
    let on_flink = run.as_ref().map(|run| &run.flink.0).filter(|flink| !flink.fingerprint.is_empty());
    if let Some(flink) = on_flink {
        status["flink"] = json!({ "job_id": flink.job_id, "state": flink.state, "resume_from": flink.resume_from, "metrics": flink.metrics });
        status["actual_tasks"] = if status["actual_tasks"] == 1 { task_count(&pipeline.spec) } else { 0 }.into();
    }
    let counts = run.as_ref().map_or([0; 3], |run| [run.records_out, run.late_records, run.state_bytes]);
    let metrics = &mut status["metrics"];
    if let Some(all) = metrics.as_object_mut() {
        all.shift_remove("set_aside");
    }
    for (name, count) in ["records_out", "late_records", "state_bytes"].into_iter().zip(counts) {
        metrics[name] = count.into();
    }
    metrics["watermark"] = run.and_then(|run| run.watermark).map(timestamp).into();
    Ok(())
}

pub fn pipeline_gauges(sql: &dyn Sql) -> Result<Vec<Gauge>> {
    let mut states = Gauge::new("stepwell_pipeline_state_bytes", "Memory that its state takes", &["name"]);
    let mut late = Gauge::new("stepwell_pipeline_late_records", "Records that came behind the watermark", &["name"]);
    for pipeline in ResourceRow::list(sql, Some(ResourceKind::Pipeline.name()), Window::ALL)? {
        let Some(run) = PipelineRow::with_id(sql, &pipeline.id)? else { continue };
        states.add(&[&pipeline.name], run.state_bytes);
        late.add(&[&pipeline.name], run.late_records);
    }
    Ok(vec![states, late])
}
