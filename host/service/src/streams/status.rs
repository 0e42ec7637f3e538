//! How streams, connections and pipelines stand: in their documents' `status`, and in the metrics.

use serde_json::{Value, json};
use stepwell_config::ResourceKind;
use stepwell_config::streams::{CUSTOM_PIPELINE, is_active};
use stepwell_store::tables::lanes::{LanePhase, LaneRow};
use stepwell_store::tables::pipelines::PipelineRow;
use stepwell_store::tables::resources::ResourceRow;
use stepwell_store::tables::{Window, misfits};
use stepwell_store::{Log, Sql};

use crate::pipelines::NO_ENGINE;
use crate::{Result, timestamp};

fn lag(sql: &dyn Sql, log: &dyn Log, lane: &LaneRow) -> Result<i64> {
    Ok(if lane.is_reader { log.extent(sql, &lane.stream_id)?.next_offset - lane.delivered } else { 0 })
}

/// What this kind adds to a `status`, or null.
pub(crate) fn status_of(sql: &dyn Sql, log: &dyn Log, kind: ResourceKind, row: &ResourceRow) -> Result<Value> {
    if kind == ResourceKind::Stream {
        let extent = log.extent(sql, &row.id)?;
        return Ok(json!({
            "records": extent.next_offset - extent.first_offset, "bytes": extent.bytes, "set_aside": misfits::count(sql, &row.id)?,
            "first_offset": extent.first_offset, "end_offset": extent.next_offset,
        }));
    }
    let (lanes, mut streams) = (LaneRow::of_owner(sql, &row.id)?, Vec::new());
    for lane in &lanes {
        streams.push(json!({
            "stream_name": ResourceRow::name_of(sql, &lane.stream_id)?, "state": lane.phase.name(),
            "records": lane.records, "set_aside": lane.set_aside, "lag": lag(sql, log, lane)?,
        }));
    }
    if !kind.has_execution() {
        return Ok(if streams.is_empty() { Value::Null } else { json!({ "streams": streams }) });
    }
    let (is_active, actual) =
        (is_active(&row.spec.0), lanes.iter().map(|lane| lane.phase).max().unwrap_or(LanePhase::Stopped));
    let total = |key: &str| streams.iter().filter_map(|stream| stream[key].as_i64()).sum::<i64>();
    let last_error =
        lanes.iter().filter_map(|lane| lane.error_at.zip(lane.error.0.as_ref())).max_by_key(|(time, _)| *time);
    let last_error = last_error
        .map(|(time, error)| json!({ "code": error.code, "message": error.message, "time": timestamp(time) }));
    let mut status = json!({
        "target_state": if is_active { LanePhase::Running } else { LanePhase::Stopped }.name(),
        "actual_state": actual.name(),
        "execution": { "state": actual.name() },
        "requested_tasks": row.spec.0["execution"]["task_count"],
        "actual_tasks": lanes.iter().filter(|lane| lane.phase == LanePhase::Running).count(),
        "last_activated_time": lanes.iter().map(|lane| lane.activated_at).max().map(timestamp),
        "last_runtime_error": last_error,
        "metrics": { "records": total("records"), "set_aside": total("set_aside"), "lag": total("lag") },
        "streams": streams,
    });
    if kind == ResourceKind::Pipeline {
        add_pipeline(sql, row, &mut status)?;
    }
    Ok(status)
}

fn add_pipeline(sql: &dyn Sql, row: &ResourceRow, status: &mut Value) -> Result<()> {
    let (run, is_active) = (PipelineRow::with_id(sql, &row.id)?, is_active(&row.spec.0));
    (status["is_latest"], status["latest_version"]) = (true.into(), row.version.into());
    status["active_version"] = run.as_ref().filter(|_| is_active).map(|run| run.active_version).into();
    status["actual_tasks"] = i32::from(status["actual_state"] == LanePhase::Running.name()).into();
    if is_active && status["streams"] == json!([]) {
        status["last_runtime_error"] = json!({ "code": "NotRun", "message": if row.spec.0["sql"].is_null() { CUSTOM_PIPELINE } else { NO_ENGINE } });
    }
    let counts = run.as_ref().map_or([0; 3], |run| [run.records_out, run.late_records, run.state_bytes]);
    let metrics = &mut status["metrics"];
    metrics.as_object_mut().map(|all| all.shift_remove("set_aside"));
    ["records_out", "late_records", "state_bytes"]
        .into_iter()
        .zip(counts)
        .for_each(|(name, count)| metrics[name] = count.into());
    metrics["watermark"] = run.and_then(|run| run.watermark).map(timestamp).into();
    Ok(())
}

/// A metric's name and help, with its labels' names and each sample.
pub(crate) type Gauge = (&'static str, &'static str, &'static [&'static str], Vec<(Vec<String>, i64)>);

pub(crate) fn gauges(sql: &dyn Sql, log: &dyn Log) -> Result<Vec<Gauge>> {
    let (mut ends, mut sizes) = (Vec::new(), Vec::new());
    for stream in ResourceRow::list(sql, Some(ResourceKind::Stream.name()), Window::ALL)? {
        let extent = log.extent(sql, &stream.id)?;
        ends.push((vec![stream.name.clone()], extent.next_offset));
        sizes.push((vec![stream.name], extent.bytes));
    }
    let (mut moved, mut set_aside, mut lags, mut failed) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for lane in LaneRow::all(sql)? {
        let Some(owner) = ResourceRow::with_id(sql, &lane.owner_id)? else { continue };
        let labels = vec![owner.kind, owner.name, ResourceRow::name_of(sql, &lane.stream_id)?];
        moved.push((labels.clone(), lane.records));
        set_aside.push((labels.clone(), lane.set_aside));
        lags.push((labels.clone(), lag(sql, log, &lane)?));
        failed.push((labels, i64::from(lane.phase == LanePhase::Failed)));
    }
    let (mut states, mut late) = (Vec::new(), Vec::new());
    for pipeline in ResourceRow::list(sql, Some(ResourceKind::Pipeline.name()), Window::ALL)? {
        let Some(run) = PipelineRow::with_id(sql, &pipeline.id)? else { continue };
        states.push((vec![pipeline.name.clone()], run.state_bytes));
        late.push((vec![pipeline.name], run.late_records));
    }
    let (of_stream, of_lane) = (&["stream"][..], &["kind", "name", "stream"][..]);
    Ok(vec![
        ("stepwell_stream_end_offset", "Records ever stored on the stream", of_stream, ends),
        ("stepwell_stream_bytes", "Compressed size of the records that are kept", of_stream, sizes),
        ("stepwell_connection_records", "Records moved since the state was last reset", of_lane, moved),
        (
            "stepwell_connection_set_aside",
            "Records that did not fit, since the state was last reset",
            of_lane,
            set_aside,
        ),
        ("stepwell_connection_lag", "Records on the stream that have not been delivered", of_lane, lags),
        ("stepwell_connection_failed", "1 while it is failing", of_lane, failed),
        ("stepwell_pipeline_state_bytes", "Memory that its state takes", &["name"], states),
        ("stepwell_pipeline_late_records", "Records that came behind the watermark", &["name"], late),
    ])
}
