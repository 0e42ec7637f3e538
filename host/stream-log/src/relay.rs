//! Moves a stream's records from the database to its topic, exactly once.
//!
//! Each batch is one Kafka transaction. Before that commits, the offset of one of its messages is stored. Whoever comes
//! next fences off the transaction, and tells by that offset whether it has committed.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use stepwell_config::streams::MessageLayout;
use stepwell_contract::{Batch, Failure, Result};
use stepwell_kafka::{Cluster, Outgoing, Partition, TopicSettings, Transactions, Written};
use stepwell_streams::to_messages;

use stepwell_resources::{Stream, Topic};

use crate::delivery::{FinalFlush, RECORDS_AT_ONCE, open_in_time};
use crate::marker::blocking;
use crate::reading::Reading;
use crate::stamp::Stamp;
use crate::survey::{Gain, Survey};
use crate::tables::batches;
use crate::tables::batches::Retention;
use crate::tables::topic_gaps::TopicGaps;
use crate::tables::topics::TopicRow;
use crate::task::Task;

/// How often it looks for what others, such as Flink, have written to the topic.
const LOOK: Duration = Duration::from_millis(500);

/// A transaction that may have committed.
#[derive(Serialize, Deserialize)]
struct Sent {
    /// Of its records in the database.
    end: u64,
    /// Of its messages, by partition.
    ends: BTreeMap<usize, u64>,
    #[serde(skip)]
    counts: BTreeMap<usize, u64>,
}

struct Relay<'a> {
    task: &'a Task,
    stream: &'a Arc<Stream>,
    kafka: &'a Cluster,
    partitions: Vec<Partition>,
    /// As Kafka last gave them.
    seen: Vec<Range<u64>>,
}

pub(crate) async fn run(task: &Task, stream: &Arc<Stream>) -> Result<()> {
    let Some(topic) = &stream.topic else { return Ok(()) };
    let partitions = (0..topic.partitions).map(|number| topic.partition(number)).collect();
    let open = async {
        let mut relay = Relay { task, stream, kafka: task.log.kafka().await?, partitions, seen: Vec::new() };
        Ok((relay.open(topic).await?, relay))
    };
    let Some((transactions, mut relay)) = open_in_time(task, open).await? else { return Ok(()) };
    let mut appended = task.log.appends.watch(&stream.id);
    let mut final_flush = FinalFlush::default();
    loop {
        appended.mark_unchanged();
        final_flush.listen(task, None).await?;
        let reading = task.log.read_database(stream, &stream.record_columns(), 0, RECORDS_AT_ONCE, true).await?;
        let is_over = final_flush.is_over(task, &reading);
        let sent = relay.send(reading, topic, &transactions).await?;
        let is_idle = sent.is_none();
        relay.record(sent).await?;
        task.recover().await?;
        if is_over {
            return Ok(());
        } else if is_idle {
            task.closing.run_until_cancelled(task.log.clock.timeout(LOOK, appended.changed())).await;
        }
    }
}

impl Relay<'_> {
    async fn stored(&self) -> Result<Vec<Range<u64>>> {
        let id = self.stream.id.clone();
        let row = self.task.log.store.read(move |sql| TopicRow::of_stream(sql, &id)).await?;
        Ok(row.map(|row| row.partitions.0).unwrap_or_default())
    }

    async fn open(&mut self, topic: &Topic) -> Result<Transactions> {
        let spec = &self.stream.spec;
        let usual_ms = self.task.log.settings.retention.as_millis() as i64;
        let settings = TopicSettings {
            partitions: topic.partitions,
            retention_ms: spec.retention_ms.unwrap_or(usual_ms),
            retention_bytes: spec.retention_bytes.unwrap_or(-1),
        };
        // Another in place of one that has had records would reuse their offsets.
        if self.stored().await?.iter().all(|held| held.end == 0) {
            self.kafka.create_topic(&topic.name, &settings).await?;
        }
        let transactions = self.kafka.transactions(&topic.name).await?;
        self.kafka.configure_topic(&topic.name, &settings).await?;
        let state = self.task.update(|write, assignment| Ok(assignment.state(write.sql)?)).await?;
        let mut sent = state.and_then(|state| serde_json::from_slice::<Sent>(&state).ok());
        if let Some((number, end)) = sent.as_ref().and_then(|sent| sent.ends.first_key_value())
            && !self.has_message(*number, end - 1).await?
        {
            sent = None;
        }
        self.record(sent).await?;
        self.task.mark_open().await?;
        Ok(transactions)
    }

    /// One that has expired is sent again.
    async fn has_message(&self, number: usize, offset: u64) -> Result<bool> {
        let partition = &self.partitions[number..=number];
        let is_kept = self.kafka.extents(partition).await?.iter().all(|held| held.start <= offset);
        Ok(is_kept && !self.kafka.fetch(&partition[0], offset..offset + 1, 1).await?.messages.is_empty())
    }

    async fn send(&self, reading: Reading, topic: &Topic, transactions: &Transactions) -> Result<Option<Sent>> {
        let (hops, Some(records)) = (reading.hops, reading.records) else { return Ok(None) };
        let end = records.end();
        let layout = MessageLayout::of_stream(&self.stream.spec);
        let encode = move || {
            let stamped = |message: stepwell_streams::Message| {
                let stamp =
                    Stamp { appended_ms: records.appended_ms(), number: records.offset() + message.index as u64, hops };
                Outgoing { message, header: Some(stamp.to_header()) }
            };
            Ok::<_, Failure>(to_messages(&layout, &records)?.into_iter().map(stamped).collect())
        };
        let messages = blocking(encode).await?;
        let Written { ends, counts } = transactions.begin(&topic.name, messages).await?;
        let sent = Sent { end, ends, counts };
        if sent.ends.is_empty() {
            return Err(Failure::retryable("KafkaFailed", "Kafka has not said where it has put the records"));
        }
        let state = serde_json::to_vec(&sent).unwrap_or_default();
        self.task.update(move |write, assignment| Ok(assignment.set_state(write.sql, &state)?)).await?;
        transactions.commit().await?;
        Ok(Some(sent))
    }

    /// Each partition's new end, and the gaps on the way there.
    async fn survey(&self, now: &[Range<u64>], sent: Option<&Sent>) -> Result<Vec<Survey>> {
        let id = self.stream.id.clone();
        let stored = self.task.log.store.read(move |sql| {
            let ends = TopicRow::of_stream(sql, &id)?.into_iter().flat_map(|row| row.partitions.0).map(|held| held.end);
            let with_marker = |(end, part): (u64, i64)| {
                let gaps = TopicGaps { sql, stream_id: &id, part };
                gaps.records_in(end as i64..end as i64 + 1).map(|records| (end, records == 0))
            };
            ends.zip(0..).map(with_marker).collect::<stepwell_store::Result<Vec<_>>>()
        });
        let surveys = stored.await?.into_iter().enumerate().map(async |(number, (start, starts_with_marker))| {
            let readable = now[number].clone();
            let own_end = sent.and_then(|sent| sent.ends.get(&number)).copied();
            let own_count = sent.and_then(|sent| sent.counts.get(&number)).copied().unwrap_or_default();
            // A commit is answered before its markers are in every partition.
            let end = start.max(readable.end).max(own_end.unwrap_or_default());
            let gain = Gain { offsets: start..end, readable, starts_with_marker, own_end, own_count };
            gain.survey(self.kafka, &self.partitions[number]).await
        });
        Ok(futures::future::join_all(surveys).await)
    }

    /// Stores how far the partitions reach, and drops from the database what has been committed to them.
    async fn record(&mut self, sent: Option<Sent>) -> Result<()> {
        let now = self.kafka.extents(&self.partitions).await?;
        if sent.is_some() || now != self.seen {
            let id = self.stream.id.clone();
            let held = now.clone();
            let has_lost_any = !now.iter().map(|held| held.start).eq(self.seen.iter().map(|held| held.start));
            let surveys = self.survey(&now, sent.as_ref()).await?;
            let log = self.task.log.clone();
            let store = self.task.update(move |write, assignment| {
                let Some(mut row) = TopicRow::of_stream(write.sql, &id)? else { return Ok(()) };
                for (number, (stored, held)) in row.partitions.0.iter_mut().zip(held).enumerate() {
                    let survey = &surveys[number];
                    let gaps = TopicGaps { sql: write.sql, stream_id: &id, part: number as i64 };
                    survey.store(&gaps)?;
                    if has_lost_any {
                        gaps.forget_before(held.start as i64)?;
                    }
                    *stored = stored.start.max(held.start)..stored.end.max(survey.end);
                }
                let moved = Retention {
                    appended_before: i64::MAX,
                    most_bytes: 0,
                    needed_from: sent.map_or(0, |sent| sent.end as i64),
                };
                while batches::trim(write.sql, &id, &moved)? {}
                row.save(write.sql)?;
                assignment.set_state(write.sql, &[])?;
                log.announce(write, &id)
            });
            store.await?;
        }
        for ((partition, stored), held) in self.partitions.iter().zip(self.stored().await?).zip(&now) {
            if held.start < stored.start.min(held.end) {
                self.kafka.delete_before(partition, stored.start.min(held.end)).await?;
            }
        }
        self.seen = now;
        Ok(())
    }
}
