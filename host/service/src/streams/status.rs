//! How streams, connections and pipelines stand: in their documents' `status`, and in the metrics.

use serde_json::{Value, json};
use stepwell_config::ResourceKind;
use stepwell_config::streams::{is_active, task_count};
use stepwell_store::tables::lanes::{LanePhase, LaneRow};
use stepwell_store::tables::pipelines::PipelineRow;
use stepwell_store::tables::resources::ResourceRow;
use stepwell_store::tables::{Window, misfits};
use stepwell_store::{Log, Sql};

use super::Holding;
use crate::pipelines::{NO_ENGINE, NO_FLINK};
use crate::{Result, timestamp};

fn lag(sql: &dyn Sql, log: &dyn Log, lane: &LaneRow) -> Result<i64> {
    if !lane.is_reader {
        return Ok(0);
    }
    let holding = Holding::of(sql, log, &lane.stream_id)?;
    // It is not yet known in which partition those that are on their way will be.
    Ok(holding.records_from(sql, lane.part, lane.delivered)? + if lane.part == 0 { holding.waiting } else { 0 })
}

fn last_error(lanes: &[LaneRow]) -> Option<Value> {
    let (time, error) =
        lanes.iter().filter_map(|lane| lane.error_at.zip(lane.error.0.as_ref())).max_by_key(|(time, _)| *time)?;
    Some(json!({ "code": error.code, "message": error.message, "time": timestamp(time) }))
}

fn stream_status(sql: &dyn Sql, log: &dyn Log, row: &ResourceRow, relay: &[LaneRow]) -> Result<Value> {
    let holding = Holding::of(sql, log, &row.id)?;
    let offsets = holding.offsets();
    let mut status = json!({
        "records": holding.records(sql)?, "records_ever": holding.records_ever(sql)?, "bytes": holding.bytes,
        "set_aside": misfits::count(sql, &row.id)?, "first_offset": offsets.start, "end_offset": offsets.end,
    });
    if let Some(topic) = holding.topic {
        status["kafka"] = json!({
            "topic": topic, "partitions": holding.partitions.len(), "waiting": holding.waiting,
            "state": relay.first().map(|lane| lane.phase.name()), "last_runtime_error": last_error(relay),
        });
    }
    Ok(status)
}

/// What this kind adds to a `status`, or null.
pub(crate) fn status_of(sql: &dyn Sql, log: &dyn Log, kind: ResourceKind, row: &ResourceRow) -> Result<Value> {
    let (lanes, mut streams) = (LaneRow::of_owner(sql, &row.id)?, Vec::new());
    if kind == ResourceKind::Stream {
        return stream_status(sql, log, row, &lanes);
    }
    let of_streams = lanes.chunk_by(|one, next| (&one.stream_id, &one.specifier) == (&next.stream_id, &next.specifier));
    for parts in of_streams.filter(|parts| parts[0].stream_id != row.id) {
        let sum = |count: fn(&LaneRow) -> i64| parts.iter().map(count).sum::<i64>();
        streams.push(json!({
            "stream_name": ResourceRow::name_of(sql, &parts[0].stream_id)?, "state": parts.iter().map(|lane| lane.phase).max().map(LanePhase::name),
            "records": sum(|lane| lane.records), "set_aside": sum(|lane| lane.set_aside),
            "lag": parts.iter().map(|lane| lag(sql, log, lane)).sum::<Result<i64>>()?,
        }));
    }
    if !kind.has_execution() {
        return Ok(if streams.is_empty() { Value::Null } else { json!({ "streams": streams }) });
    }
    let (is_active, actual) =
        (is_active(&row.spec.0), lanes.iter().map(|lane| lane.phase).max().unwrap_or(LanePhase::Stopped));
    let total = |key: &str| streams.iter().filter_map(|stream| stream[key].as_i64()).sum::<i64>();
    let mut status = json!({
        "target_state": if is_active { LanePhase::Running } else { LanePhase::Stopped }.name(),
        "actual_state": actual.name(),
        "execution": { "state": actual.name() },
        "requested_tasks": row.spec.0["execution"]["task_count"],
        "actual_tasks": lanes.iter().filter(|lane| lane.phase == LanePhase::Running).count(),
        "last_activated_time": lanes.iter().map(|lane| lane.activated_at).max().map(timestamp),
        "last_runtime_error": last_error(&lanes),
        "metrics": { "records": total("records"), "set_aside": total("set_aside"), "lag": total("lag") },
        "streams": streams,
    });
    if kind == ResourceKind::Pipeline {
        add_pipeline(sql, row, lanes.is_empty(), &mut status)?;
    }
    Ok(status)
}

fn add_pipeline(sql: &dyn Sql, row: &ResourceRow, has_no_lane: bool, status: &mut Value) -> Result<()> {
    let (run, is_active) = (PipelineRow::with_id(sql, &row.id)?, is_active(&row.spec.0));
    (status["is_latest"], status["latest_version"]) = (true.into(), row.version.into());
    status["active_version"] = run.as_ref().filter(|_| is_active).map(|run| run.active_version).into();
    status["actual_tasks"] = i32::from(status["actual_state"] == LanePhase::Running.name()).into();
    if is_active && has_no_lane {
        status["last_runtime_error"] =
            json!({ "code": "NotRun", "message": if row.spec.0["sql"].is_null() { NO_FLINK } else { NO_ENGINE } });
    }
    let on_flink = run.as_ref().map(|run| &run.flink.0).filter(|flink| !flink.fingerprint.is_empty());
    if let Some(flink) = on_flink {
        status["flink"] = json!({ "job_id": flink.job_id, "state": flink.state, "resume_from": flink.resume_from, "metrics": flink.metrics });
        status["actual_tasks"] = if status["actual_tasks"] == 1 { task_count(&row.spec.0) } else { 0 }.into();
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
        let holding = Holding::of(sql, log, &stream.id)?;
        ends.push((vec![stream.name.clone()], holding.offsets().end));
        sizes.push((vec![stream.name], holding.bytes));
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
        ("stepwell_stream_end_offset", "Where the stream ends; in Kafka, the sum over its partitions", of_stream, ends),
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
