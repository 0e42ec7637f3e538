//! Runs that a stream's record starts. Their rows have the stream in place of a project, and the record's key in
//! place of an asset, so that runs on one key keep their order.

use serde_json::{Value, json};
use stepwell_config::Event;

use stepwell_base::Result;
use stepwell_resources::{Definition, Stream};
use stepwell_store::Json;

use crate::cause::{MAX_HOPS, caused_by_record, new_run};
use crate::failures::chain_too_deep;
use crate::run::Snapshot;
use crate::tables::invocations;
use crate::tables::invocations::{InvocationRow, Phase};
use crate::work::Work;

pub(crate) struct StreamRecord {
    pub offset: u64,
    /// The same for records whose runs must keep their order.
    pub ordering_key: String,
    pub value: Value,
}

pub(crate) fn raise_on_record(
    work: &mut Work,
    connector: &Definition,
    stream: &Stream,
    record: StreamRecord,
    hops: i64,
) -> Result<()> {
    let StreamRecord { offset, ordering_key, value } = record;
    let mut seen = json!({ "stream": { "streamId": stream.id, "streamName": stream.name, "offset": offset } });
    seen["record"] = value;
    let snapshot = Snapshot { record: seen, trace: None, file_ids: Default::default() };
    let cause = caused_by_record(hops);
    let mut event_seq = None;
    for (index, trigger) in connector.plan.connector.triggers.iter().enumerate() {
        let is_on_it = trigger.on_stream.as_ref().is_some_and(|on| {
            work.write.definitions.topology.stream(&on.stream).is_ok_and(|named| named.id == stream.id)
        });
        if !is_on_it || !trigger.filter.matches(&snapshot.record, &|_| None) {
            continue;
        }
        if event_seq.is_none() {
            event_seq = Some(invocations::add_snapshot(work.sql, &snapshot)?);
        }
        let row = InvocationRow {
            trigger_index: index as i64,
            event_seq: event_seq.unwrap_or_default(),
            parameters: Json(trigger.parameters.defaults()),
            project_id: stream.id.clone(),
            subject_id: format!("{}/{ordering_key}", stream.id),
            ..new_run(&cause, connector, Event::STREAM_RECORD, work.now)
        };
        if hops > MAX_HOPS {
            work.add_not_applicable(row, Phase::Ended, Some(chain_too_deep()))?;
        } else {
            work.enqueue(row)?;
        }
    }
    Ok(())
}
