//! Reading a stream, from the database or from its topic.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use stepwell_config::streams::Column;
use stepwell_contract::{Batch, Failure, Result};
use stepwell_kafka::{Fetched, Received};
use stepwell_streams::Records;

use stepwell_resources::{ResourceRow, Stream, Topic};
use stepwell_store::Sql;

use crate::extent::StreamExtent;
use crate::log::StreamLog;
use crate::marker::blocking;
use crate::stamp::Stamp;
use crate::tables::batches::{self, Logged};
use crate::tables::topic_gaps::TopicGaps;

/// An offset for each of some partitions. A stream in the database has one, numbered 0.
pub type Cursor = BTreeMap<usize, u64>;

/// What one read gives.
#[derive(Default)]
pub struct Reading {
    pub records: Option<Records>,
    /// For a topic, the partition and offset of each record.
    offsets: VecDeque<(usize, u64)>,
    /// Where it has started: later than was asked, if records have expired.
    pub from: Cursor,
    /// Records have expired between what was asked and that.
    pub has_skipped: bool,
    pub next: Cursor,
    pub end: Cursor,
    pub hops: i64,
    /// The schema has changed, so the reader gets no more: it would narrow what has been written since.
    pub is_outdated: bool,
}

impl Reading {
    /// With no records yet.
    fn within(
        sql: &dyn Sql,
        stream_id: &str,
        schema: &serde_json::Value,
        asked: &Cursor,
        held: &[Range<u64>],
    ) -> Result<Self> {
        let each = |pick: &dyn Fn(u64, &Range<u64>) -> u64| -> Cursor {
            asked.iter().filter_map(|(number, offset)| Some((*number, pick(*offset, held.get(*number)?)))).collect()
        };
        let from = each(&|offset, held| offset.min(held.end).max(held.start));
        let is_outdated = ResourceRow::with_id(sql, stream_id)?.is_some_and(|row| row.spec.0["schema_v2"] != *schema);
        let end = if is_outdated { from.clone() } else { each(&|_, held| held.end) };
        let mut has_skipped = false;
        for (number, offset) in from.iter().filter(|(number, offset)| asked[number] < **offset) {
            let gaps = TopicGaps { sql, stream_id, part: *number as i64 };
            has_skipped |= gaps.records_in(asked[number] as i64..*offset as i64)? > 0;
        }
        Ok(Self { next: from.clone(), from, has_skipped, end, is_outdated, ..Self::default() })
    }

    pub fn is_at_end(&self) -> bool {
        self.next == self.end
    }

    /// Takes its first records, and moves the cursor past them.
    pub fn take(&mut self, most: usize, cursor: &mut Cursor) -> Option<Records> {
        let taken = self.records.as_mut().map(|records| records.take_first(most));
        self.records.take_if(|rest| rest.count() == 0);
        match &taken {
            Some(taken) if self.records.is_some() && self.offsets.is_empty() => {
                cursor.insert(0, taken.end());
            }
            Some(taken) if self.records.is_some() => {
                cursor.extend(self.offsets.drain(..taken.count() as usize).map(|(number, offset)| (number, offset + 1)))
            }
            _ => cursor.clone_from(&self.next),
        }
        taken
    }

    /// Takes the records of one partition, cut wherever their offsets have a gap.
    pub fn take_runs(&mut self) -> Vec<Records> {
        match self.records.take() {
            Some(mut records) if !self.offsets.is_empty() => {
                let runs = self.offsets.make_contiguous().chunk_by(|one, next| one.1 + 1 == next.1);
                runs.map(|run| records.take_first(run.len()).at(run[0].1)).collect()
            }
            whole => whole.into_iter().collect(),
        }
    }
}

/// Takes messages in the order of their stamps, for as long as no partition may have an earlier one still to fetch.
fn merge(fetched: Vec<Fetched>, reading: &mut Reading, most: usize, by_hops: bool) -> Vec<(usize, Received, Stamp)> {
    let stamped =
        |all: Vec<Received>| all.into_iter().map(|message| (Stamp::of(&message), message)).collect::<VecDeque<_>>();
    let mut queues: Vec<_> = reading
        .end
        .iter()
        .zip(fetched)
        .map(|((number, end), each)| (*number, stamped(each.messages), each.next, *end))
        .collect();
    let mut merged: Vec<(usize, Received, Stamp)> = Vec::new();
    while merged.len() < most && queues.iter().all(|(_, queue, next, end)| !queue.is_empty() || next == end) {
        let earliest =
            queues.iter_mut().filter(|(_, queue, ..)| !queue.is_empty()).min_by_key(|(_, queue, ..)| queue[0].0);
        let is_alike = |(stamp, _): &mut (Stamp, Received)| {
            !by_hops || merged.first().is_none_or(|first| first.2.hops == stamp.hops)
        };
        let Some((number, (stamp, message))) =
            earliest.and_then(|(number, queue, ..)| Some((*number, queue.pop_front_if(is_alike)?)))
        else {
            break;
        };
        merged.push((number, message, stamp));
    }
    reading.next = queues
        .iter()
        .map(|(number, queue, next, _)| (*number, queue.front().map_or(*next, |(_, message)| message.offset as u64)))
        .collect();
    merged
}

impl StreamLog {
    /// About `wanted` records from the cursor, or from the oldest if that is later. With `by_hops`, only those that have
    /// come the same way as the first.
    pub async fn read_log(
        &self,
        stream: &Stream,
        columns: &[Column],
        from: &Cursor,
        wanted: i64,
        by_hops: bool,
    ) -> Result<Reading> {
        match &stream.topic {
            Some(topic) => self.read_topic((stream, topic), columns, from.clone(), wanted as usize, by_hops).await,
            None => {
                self.read_database(stream, columns, from.get(&0).copied().unwrap_or_default(), wanted, by_hops).await
            }
        }
    }

    pub(crate) async fn read_database(
        &self,
        stream: &Stream,
        columns: &[Column],
        from: u64,
        wanted: i64,
        by_hops: bool,
    ) -> Result<Reading> {
        let stream_id = stream.id.clone();
        let columns = columns.to_vec();
        let schema = stream.schema.clone();
        let read = self.store.read_payloads(move |sql, segments| {
            let extent = batches::extent(sql, &stream_id)?;
            let held = extent.first_offset as u64..extent.next_offset as u64;
            let reading = Reading::within(sql, &stream_id, &schema, &[(0, from)].into(), &[held])?;
            let from = reading.from[&0];
            let logged =
                if reading.is_at_end() { Vec::new() } else { batches::read(sql, &stream_id, from as i64, wanted)? };
            let Some(&Logged { appended_at, hops, .. }) = logged.first() else { return Ok(reading) };
            let mut sealed = Vec::new();
            for each in logged.into_iter().take_while(|each| !by_hops || each.hops == hops) {
                sealed.push((each.first_offset as u64, segments.load(sql, each.sealed)?));
            }
            let sealed = sealed.iter().map(|(offset, bytes)| (*offset, bytes.as_slice()));
            let records = Records::open(sealed, &columns, from, appended_at as u64)?;
            Ok(Reading { next: [(0, records.end())].into(), records: Some(records), hops, ..reading })
        });
        read.await
    }

    async fn read_topic(
        &self,
        (stream, topic): (&Stream, &Topic),
        columns: &[Column],
        from: Cursor,
        wanted: usize,
        by_hops: bool,
    ) -> Result<Reading> {
        let id = stream.id.clone();
        let schema = stream.schema.clone();
        let within =
            move |sql: &dyn Sql| Reading::within(sql, &id, &schema, &from, &StreamExtent::of(sql, &id)?.partitions);
        let mut reading = self.store.read(within).await?;
        while reading.records.is_none() && !reading.is_at_end() {
            let kafka = self.kafka().await?;
            let fetch = |((number, next), end): ((&usize, &u64), &u64)| {
                let partition = topic.partition(*number);
                let range = *next..*end;
                async move { kafka.fetch(&partition, range, wanted).await }
            };
            let fetches: Vec<_> = reading.next.iter().zip(reading.end.values()).map(fetch).collect();
            let mut merged = merge(futures::future::try_join_all(fetches).await?, &mut reading, wanted, by_hops);
            merged.retain(|(_, message, _)| message.value.is_some());
            let mut offsets: Vec<_> =
                merged.iter().map(|(number, message, _)| (*number, message.offset as u64)).collect();
            let columns = columns.to_vec();
            let appended_ms = merged.first().map_or(0, |first| first.2.appended_ms);
            reading.hops = merged.iter().map(|(.., stamp)| stamp.hops).max().unwrap_or_default();
            let parse = move || {
                Records::parse(
                    merged.iter().filter_map(|(_, message, _)| message.value.as_deref()),
                    &columns,
                    appended_ms,
                )
            };
            let (records, misfits) = blocking(parse).await?;
            if let Some((index, cause)) = misfits.first() {
                let (number, offset) = offsets[*index];
                let told = format!(
                    "offset {offset} of partition {number} of `{}` does not fit the stream: {cause}",
                    topic.name
                );
                if !stream.spec.ignores_misfits {
                    let fix = "to pass over such messages, give the stream `parse-error-policy: IGNORE`";
                    return Err(Failure::permanent("RecordDoesNotFit", format!("{told}; {fix}")));
                }
                tracing::warn!(stream = stream.name, messages = misfits.len(), "passed over: {told}");
            }
            for (index, _) in misfits.iter().rev() {
                offsets.remove(*index);
            }
            reading.records = Some(records).filter(|records| records.count() > 0);
            reading.offsets = offsets.into();
        }
        Ok(reading)
    }
}
