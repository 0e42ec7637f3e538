//! How streams, connections and pipelines stand: in their documents' `status`, and in the metrics.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use stepwell_config::ResourceKind;
use stepwell_config::streams::is_active;

use stepwell_base::{Gauge, Result, timestamp};
use stepwell_resources::{Resource, ResourceRow};
use stepwell_store::{Sql, Window};

use crate::extent::StreamExtent;
use crate::tables::assignments::{AssignmentRow, TaskState};
use crate::tables::dead_letters;

fn lag(sql: &dyn Sql, assignment: &AssignmentRow) -> Result<i64> {
    if !assignment.is_reader {
        return Ok(assignment.lag_records.unwrap_or(0));
    }
    let extent = StreamExtent::of(sql, &assignment.stream_id)?;
    // It is not yet known in which partition those that are on their way will be.
    Ok(extent.records_from(sql, assignment.part, assignment.delivered)?
        + if assignment.part == 0 { extent.waiting } else { 0 })
}

fn last_error(assignments: &[AssignmentRow]) -> Option<Value> {
    let (time, error) = assignments
        .iter()
        .filter_map(|assignment| assignment.error_at.zip(assignment.error.0.as_ref()))
        .max_by_key(|(time, _)| *time)?;
    Some(json!({ "code": error.code, "message": error.message, "time": timestamp(time) }))
}

fn stream_status(sql: &dyn Sql, resource: &Resource, relay: &[AssignmentRow]) -> Result<Value> {
    let extent = StreamExtent::of(sql, &resource.id)?;
    let offsets = extent.offsets();
    let mut status = json!({
        "records": extent.records(sql)?, "records_ever": extent.records_ever(sql)?, "bytes": extent.bytes,
        "set_aside": dead_letters::count(sql, &resource.id)?, "first_offset": offsets.start, "end_offset": offsets.end,
    });
    if let Some(topic) = extent.topic {
        status["kafka"] = json!({
            "topic": topic, "partitions": extent.partitions.len(), "waiting": extent.waiting,
            "state": relay.first().map(|assignment| assignment.phase.name()), "last_runtime_error": last_error(relay),
        });
    }
    Ok(status)
}

/// What this kind adds to a `status`, or null.
pub(crate) fn status_of(sql: &dyn Sql, resource: &Resource) -> Result<Value> {
    let assignments = AssignmentRow::of_owner(sql, &resource.id)?;
    let mut streams = Vec::new();
    if resource.kind == ResourceKind::Stream {
        return stream_status(sql, resource, &assignments);
    }
    let of_streams =
        assignments.chunk_by(|one, next| (&one.stream_id, &one.specifier) == (&next.stream_id, &next.specifier));
    for parts in of_streams.filter(|parts| parts[0].stream_id != resource.id) {
        let sum = |count: fn(&AssignmentRow) -> i64| parts.iter().map(count).sum::<i64>();
        streams.push(json!({
            "stream_name": ResourceRow::name_of(sql, &parts[0].stream_id)?, "state": parts.iter().map(|assignment| assignment.phase).max().map(TaskState::name),
            "records": sum(|assignment| assignment.records), "set_aside": sum(|assignment| assignment.set_aside),
            "lag": parts.iter().map(|assignment| lag(sql, assignment)).sum::<Result<i64>>()?,
        }));
        if let Some((stream, lag_ms)) = streams.last_mut().zip(parts[0].lag_ms) {
            stream["lag_ms"] = lag_ms.into();
        }
    }
    if !resource.kind.has_execution() {
        return Ok(if streams.is_empty() { Value::Null } else { json!({ "streams": streams }) });
    }
    let is_active = is_active(&resource.spec);
    let actual = assignments.iter().map(|assignment| assignment.phase).max().unwrap_or(TaskState::Stopped);
    let total = |key: &str| streams.iter().filter_map(|stream| stream[key].as_i64()).sum::<i64>();
    let mut metrics = json!({ "records": total("records"), "set_aside": total("set_aside"), "lag": total("lag") });
    if let Some(longest) = assignments.iter().filter_map(|assignment| assignment.lag_ms).max() {
        metrics["lag_ms"] = longest.into();
    }
    if let Some(most) = assignments.iter().filter_map(|assignment| assignment.lag_bytes).max() {
        metrics["lag_bytes"] = most.into();
    }
    let is_shared = resource.kind == ResourceKind::Connection && assignments.iter().any(AssignmentRow::is_owners_own);
    let tasks = assignments.iter().filter(|assignment| !is_shared || assignment.is_owners_own());
    Ok(json!({
        "target_state": if is_active { TaskState::Running } else { TaskState::Stopped }.name(),
        "actual_state": actual.name(),
        "execution": { "state": actual.name() },
        "requested_tasks": resource.spec["execution"]["task_count"],
        "actual_tasks": tasks.filter(|assignment| assignment.phase == TaskState::Running).count(),
        "last_activated_time": assignments.iter().map(|assignment| assignment.activated_at).max().map(timestamp),
        "last_runtime_error": last_error(&assignments),
        "failing_since": assignments.iter().filter_map(AssignmentRow::failed_from).min().map(timestamp),
        "metrics": metrics,
        "streams": streams,
    }))
}

pub fn stream_gauges(sql: &dyn Sql) -> Result<Vec<Gauge>> {
    let of_stream = |name, help| Gauge::new(name, help, &["stream"]);
    let mut ends =
        of_stream("stepwell_stream_end_offset", "Where the stream ends; in Kafka, the sum over its partitions");
    let mut sizes = of_stream("stepwell_stream_bytes", "Compressed size of the records that are kept");
    for stream in ResourceRow::list(sql, Some(ResourceKind::Stream.name()), Window::ALL)? {
        let extent = StreamExtent::of(sql, &stream.id)?;
        ends.add(&[&stream.name], extent.offsets().end);
        sizes.add(&[&stream.name], extent.bytes);
    }
    let of_owner = |name, help| Gauge::new(name, help, &["kind", "name", "stream"]);
    let mut moved = of_owner("stepwell_connection_records", "Records moved since the state was last reset");
    let mut set_aside =
        of_owner("stepwell_connection_set_aside", "Records that did not fit, since the state was last reset");
    let mut lags =
        of_owner("stepwell_connection_lag", "Records that have not been delivered, or that a source has yet to read");
    let mut delays = of_owner("stepwell_connection_lag_milliseconds", "How far a source says that it is behind");
    let mut unread = of_owner("stepwell_connection_lag_bytes", "How much of a database's log a source has yet to read");
    let mut failed = of_owner("stepwell_connection_failed", "1 while it is failing");
    let mut failing = of_owner(
        "stepwell_connection_failing_since_seconds",
        "When its failures began, in Unix time. It keeps the stream's old records for only so long after that.",
    );
    let mut failing_since = BTreeMap::new();
    for assignment in AssignmentRow::all(sql)? {
        let Some(owner) = ResourceRow::with_id(sql, &assignment.owner_id)? else { continue };
        if owner.is(ResourceKind::Connection) && assignment.is_owners_own() {
            continue;
        }
        let stream = ResourceRow::name_of(sql, &assignment.stream_id)?;
        let labels = [&*owner.kind, &owner.name, &stream];
        moved.add(&labels, assignment.records);
        set_aside.add(&labels, assignment.set_aside);
        lags.add(&labels, lag(sql, &assignment)?);
        if let Some(lag_ms) = assignment.lag_ms {
            delays.add(&labels, lag_ms);
        }
        if let Some(lag_bytes) = assignment.lag_bytes {
            unread.add(&labels, lag_bytes);
        }
        failed.add(&labels, i64::from(assignment.phase == TaskState::Failed));
        if let Some(since) = assignment.failed_from() {
            let earliest = failing_since.entry(labels.map(str::to_owned)).or_insert(since);
            *earliest = since.min(*earliest);
        }
    }
    for (labels, since) in &failing_since {
        failing.add(&labels.each_ref().map(String::as_str), since / 1000);
    }
    Ok(vec![ends, sizes, moved, set_aside, lags, delays, unread, failed, failing])
}
