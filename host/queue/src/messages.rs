//! Runs that no change to the record starts: those of a stream's record, a webhook's delivery and a schedule.
//!
//! Without a `bind`, such a run's row has its stream or nothing in place of a project, and its ordering key in place of an
//! asset. With one, it is a run on that project or asset like any other.

use serde_json::Value;
use stepwell_config::Event;

use stepwell_base::Result;
use stepwell_record::Cause;
use stepwell_resources::Definition;
use stepwell_store::Json;

use crate::binding::bind;
use crate::cause::{MAX_HOPS, new_run};
use crate::failures::{chain_too_deep, disabled};
use crate::run::Snapshot;
use crate::tables::invocations;
use crate::tables::invocations::{InvocationRow, Phase};
use crate::work::Work;

pub(crate) struct Message {
    event: Event,
    /// What its steps see of it.
    record: Value,
    /// The same for messages whose runs must keep their order.
    ordering_key: String,
    cause: Cause,
    pub stream_id: Option<String>,
    /// The snapshot that its unbound runs share.
    event_seq: Option<i64>,
}

impl Message {
    pub fn new(event: Event, record: Value, ordering_key: String, cause: Cause) -> Self {
        Self { event, record, ordering_key, cause, stream_id: None, event_seq: None }
    }
}

/// Gives no run if the trigger's filter does not pass the message.
pub(crate) fn start_run(
    work: &mut Work,
    connector: &Definition,
    index: usize,
    message: &mut Message,
) -> Result<Option<InvocationRow>> {
    let trigger = &connector.plan.connector.triggers[index];
    if !trigger.filter.passes_message(&message.record) {
        return Ok(None);
    }
    let mut row = InvocationRow {
        trigger_index: index as i64,
        parameters: Json(trigger.parameters.defaults()),
        project_id: message.stream_id.clone().unwrap_or_default(),
        subject_id: message.ordering_key.clone(),
        ..new_run(&message.cause, connector, message.event, work.now)
    };
    let mut snapshot = Snapshot::of(message.record.clone(), message.cause.trace.clone());
    if let Some(plan) = &trigger.bind {
        bind(work.sql, &work.write.definitions, plan, &mut row, &mut snapshot)?;
    }
    if snapshot.unbound.is_none() && !trigger.filter.matches(&snapshot.record, &|_| None) {
        return Ok(None);
    }
    row.event_seq = match message.event_seq.filter(|_| trigger.bind.is_none()) {
        Some(shared) => shared,
        None => invocations::add_snapshot(work.sql, &snapshot)?,
    };
    if trigger.bind.is_none() {
        message.event_seq = Some(row.event_seq);
    }
    if message.cause.hops > MAX_HOPS {
        work.add_not_applicable(row.clone(), Phase::Ended, Some(chain_too_deep()))?;
    } else if connector.is_tripped && message.event == Event::WEBHOOK {
        work.add_not_applicable(row.clone(), Phase::Missed, Some(disabled()))?;
    } else {
        work.enqueue(&mut row)?;
    }
    Ok(Some(row))
}
