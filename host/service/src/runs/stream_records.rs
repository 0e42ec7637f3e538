//! Runs that a stream's record starts. Their rows have the stream in place of a project, and the record's key in
//! place of an asset, so that runs on one key keep their order.

use serde_json::{Value, json};
use stepwell_config::Event;
use stepwell_store::Json;
use stepwell_store::tables::invocations::{self, InvocationRow, Phase};

use super::Cause;
use super::events::{MAX_HOPS, Snapshot, chain_too_deep};
use crate::Result;
use crate::resources::Definition;
use crate::streams::Stream;
use crate::work::Work;

pub(crate) struct StreamRecord {
    pub offset: u64,
    /// The same for records whose runs must keep their order.
    pub line: String,
    pub value: Value,
}

pub(super) fn stream_of(run: &InvocationRow) -> Option<&String> {
    (run.event.parse() == Ok(Event::STREAM_RECORD)).then_some(&run.project_id)
}

/// The ids of a run's project and asset, where it has them.
pub(crate) fn subject_of(run: &InvocationRow) -> (Option<String>, Option<String>) {
    match stream_of(run) {
        Some(_) => (None, None),
        None => (Some(run.project_id.clone()), Some(run.subject_id.clone()).filter(|id| *id != run.project_id)),
    }
}

impl Work<'_> {
    pub(crate) fn raise_on_record(
        &mut self,
        connector: &Definition,
        stream: &Stream,
        record: StreamRecord,
        hops: i64,
    ) -> Result<()> {
        let StreamRecord { offset, line, value } = record;
        let mut seen = json!({ "stream": { "streamId": stream.id, "streamName": stream.name, "offset": offset } });
        seen["record"] = value;
        let (snapshot, cause, mut event_seq) =
            (Snapshot { record: seen, trace: None, file_ids: Default::default() }, Cause::of_record(hops), None);
        for (index, trigger) in connector.plan.connector.triggers.iter().enumerate() {
            let is_on_it = trigger.on_stream.as_ref().is_some_and(|on| {
                self.definitions.topology.stream(&on.stream).is_ok_and(|named| named.id == stream.id)
            });
            if !is_on_it || !trigger.filter.matches(&snapshot.record, &|_| None) {
                continue;
            }
            if event_seq.is_none() {
                event_seq = Some(invocations::add_snapshot(self.sql, &snapshot)?);
            }
            let row = InvocationRow {
                trigger_index: index as i64,
                event_seq: event_seq.unwrap_or_default(),
                parameters: Json(trigger.parameters.defaults()),
                project_id: stream.id.clone(),
                subject_id: format!("{}/{line}", stream.id),
                ..cause.row(connector, Event::STREAM_RECORD, self.now)
            };
            if hops > MAX_HOPS {
                self.add_unrun(row, Phase::Ended, Some(chain_too_deep()))?;
            } else {
                self.enqueue(row)?;
            }
        }
        Ok(())
    }
}
