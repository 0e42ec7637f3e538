//! Records that are fetched and not yet given to the host, and how far a shard has been given.
//!
//! One read can hold more aggregated records than a poll may, so a poll can end inside a Kinesis record.

use std::collections::VecDeque;

use kinesis_api::aggregate::Aggregate;
use kinesis_api::{Position, Record};
use serde::Serialize;
use stepwell_sdk::prelude::*;

/// A shard's state.
#[derive(Clone, Default, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Progress {
    /// Of the last Kinesis record that was given, in whole or in part.
    pub sequence_number: Option<String>,
    /// How many of its parts were given, unless all were.
    parts: Option<usize>,
    /// No record that is still to be read arrived before this.
    pub read_until_ms: u64,
}

impl Progress {
    pub fn new(read_until_ms: u64) -> Self {
        Self { read_until_ms, ..Self::default() }
    }

    /// Absent until a record has been given.
    pub fn position(&self) -> Option<Position<'_>> {
        let number = self.sequence_number.as_deref()?;
        Some(if self.parts.is_some() { Position::At(number) } else { Position::After(number) })
    }
}

/// A record as its producer wrote it.
pub struct Message<'a> {
    pub record: &'a Record,
    /// Its place in an aggregated record.
    pub part: usize,
    pub key: Option<&'a str>,
    pub data: &'a [u8],
}

#[derive(Default)]
pub struct Backlog(pub VecDeque<Record>);

impl Backlog {
    /// Gives up to `room` messages, and moves `progress` past them.
    pub fn give(
        &mut self,
        progress: &mut Progress,
        mut room: usize,
        mut take: impl FnMut(Message) -> Result<()>,
    ) -> Result<()> {
        while room > 0
            && let Some(record) = self.0.front()
        {
            let aggregate = Aggregate::read(&record.data);
            let count = aggregate.as_ref().map_or(1, Aggregate::count);
            let is_begun = progress.sequence_number.as_ref() == Some(&record.sequence_number);
            let first = if is_begun { progress.parts.unwrap_or(count).min(count) } else { 0 };
            let end = count.min(first + room);
            for part in first..end {
                let inner = aggregate.as_ref().and_then(|aggregate| aggregate.part(part));
                let (key, data) = inner.unwrap_or((record.partition_key.as_deref(), &record.data));
                take(Message { record, part, key, data })?;
            }
            room -= end - first;
            *progress = Progress {
                sequence_number: Some(record.sequence_number.clone()),
                parts: (end < count).then_some(end),
                read_until_ms: record.arrived_ms(),
            };
            if end == count {
                self.0.pop_front();
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use kinesis_api::aggregate::pack;

    use super::*;

    fn shard() -> Vec<Record> {
        let parts = |bytes: &[u8]| pack("k", bytes.iter().map(|byte| vec![*byte]).collect());
        let record = |(data, number): (Vec<u8>, u8)| {
            let fields = json!({ "SequenceNumber": number.to_string(), "ApproximateArrivalTimestamp": 1, "Data": "" });
            let mut record: Record = serde_json::from_value(fields).unwrap();
            record.data = data;
            record
        };
        [vec![0], parts(&[1, 2, 3, 4, 5]), parts(&[]), vec![6], parts(&[7, 8])]
            .into_iter()
            .zip(0..)
            .map(record)
            .collect()
    }

    #[test]
    fn each_message_is_given_once_wherever_a_poll_ends_and_a_crash_follows() {
        for (room, crashes) in (1..10).flat_map(|room| [(room, false), (room, true)]) {
            let (mut backlog, mut progress, mut given) = (Backlog(shard().into()), Progress::default(), Vec::new());
            while !backlog.0.is_empty() {
                let before = given.len();
                let take = |message: Message| {
                    given.push(message.data[0]);
                    Ok(())
                };
                backlog.give(&mut progress, room, take).unwrap();
                assert!(given.len() - before <= room);
                if crashes {
                    progress = serde_json::from_value(json!(progress)).unwrap();
                    let first = match progress.position() {
                        Some(Position::At(number)) => number.parse().unwrap(),
                        Some(Position::After(number)) => number.parse::<usize>().unwrap() + 1,
                        _ => 0,
                    };
                    backlog = Backlog(shard().into_iter().skip(first).collect());
                }
            }
            assert_eq!(given, (0..9).collect::<Vec<u8>>(), "{room} {crashes}");
        }
    }
}
