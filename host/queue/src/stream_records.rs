//! Runs that a stream's record starts. Those on one key keep their order.

use serde_json::{Value, json};
use stepwell_config::Event;

use stepwell_base::Result;
use stepwell_resources::{Definition, Stream};

use crate::cause::caused_by_record;
use crate::messages::{Message, start_run};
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
    let ordering_key = format!("{}/{ordering_key}", stream.id);
    let mut message = Message::new(Event::STREAM_RECORD, seen, ordering_key, caused_by_record(hops));
    message.stream_id = Some(stream.id.clone());
    for (index, trigger) in connector.plan.connector.triggers.iter().enumerate() {
        let is_on_it = trigger.on_stream.as_ref().is_some_and(|on| {
            work.write.definitions.topology.stream(&on.stream).is_ok_and(|named| named.id == stream.id)
        });
        if is_on_it {
            start_run(work, connector, index, &mut message)?;
        }
    }
    Ok(())
}
