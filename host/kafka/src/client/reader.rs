//! Reading from offsets that the caller keeps. No consumer group is joined.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use krafka::KrafkaError;
use krafka::consumer::{AutoOffsetReset, Consumer, IsolationLevel};
use stepwell_contract::Result;

use super::topics::named;
use super::{Cluster, Received};
use crate::Partition;

const LONGEST_IDLE_FETCH: Duration = Duration::from_millis(500);
/// For records that are known to be there. A fetch that waits holds up the others on its connection.
const SHORTEST_POLL: Duration = Duration::from_millis(10);
const POLLS: u32 = 11;
const MOST_FETCHED_BYTES: i32 = 8 << 20;

pub struct Reader {
    cluster: Cluster,
    consumer: Arc<Consumer>,
}

pub struct Fetched {
    pub messages: Vec<Received>,
    /// Where the next fetch starts. Markers of transactions and aborted messages take offsets too.
    pub next: u64,
}

impl Cluster {
    pub async fn reader(&self, from: &BTreeMap<Partition, u64>) -> Result<Reader> {
        self.open(from, self.tuning.poll_records as usize, LONGEST_IDLE_FETCH).await
    }

    async fn open(&self, from: &BTreeMap<Partition, u64>, most: usize, idle_fetch: Duration) -> Result<Reader> {
        let isolation =
            if self.tuning.reads_uncommitted { IsolationLevel::ReadUncommitted } else { IsolationLevel::ReadCommitted };
        let builder = self
            .client
            .consumer_without_group()
            .enable_auto_commit(false)
            .auto_offset_reset(AutoOffsetReset::None)
            .isolation_level(isolation)
            .fetch_max_wait(idle_fetch)
            .fetch_max_bytes(MOST_FETCHED_BYTES.max(self.tuning.fetch_bytes as i32))
            .max_partition_fetch_bytes(self.tuning.fetch_bytes as i32)
            .max_poll_records(most as i32)
            .max_buffered_records(most as i32)
            .metrics_push(false)
            .initial_offsets(from.iter().map(|(partition, offset)| (named(partition), *offset as i64)));
        let reader = Reader { consumer: Arc::new(self.explain(builder.build().await)?), cluster: self.clone() };
        let mut by_topic = BTreeMap::<_, Vec<_>>::new();
        from.keys().for_each(|(topic, number)| by_topic.entry(topic).or_default().push(*number as i32));
        for (topic, numbers) in by_topic {
            self.explain(reader.consumer.assign(topic, numbers).await)?;
        }
        Ok(reader)
    }

    /// The first messages within offsets that the partition is known to hold. None only if it has none there.
    pub async fn fetch(&self, partition: &Partition, offsets: Range<u64>, most: usize) -> Result<Fetched> {
        if offsets.is_empty() {
            return Ok(Fetched { messages: Vec::new(), next: offsets.start });
        }
        let reader = self.open(&[(partition.clone(), offsets.start)].into(), most, SHORTEST_POLL).await?;
        let (mut next, mut idle_polls) = (offsets.start, 0);
        while idle_polls < POLLS {
            let mut messages = reader.poll(SHORTEST_POLL * 2u32.pow(idle_polls)).await?;
            messages.retain(|message| (message.offset as u64) < offsets.end);
            let reached = reader.position(partition).await.unwrap_or(next).min(offsets.end);
            (idle_polls, next) = (if reached > next { 0 } else { idle_polls + 1 }, reached);
            if !messages.is_empty() || next == offsets.end {
                return Ok(Fetched { messages, next });
            }
        }
        self.explain(Err(KrafkaError::timeout(format!(
            "reading offset {next} of partition {} of `{}`",
            partition.1, partition.0
        ))))
    }
}

impl Reader {
    /// Gives what has come, as soon as anything has.
    pub async fn poll(&self, longest: Duration) -> Result<Vec<Received>> {
        self.cluster.explain(self.consumer.poll(longest).await)
    }

    /// Of the next message that it would give.
    pub async fn position(&self, (topic, number): &Partition) -> Option<u64> {
        self.consumer.position(topic, *number as i32).await.map(|offset| offset as u64)
    }
}

/// Frees its fetch sessions on the brokers.
impl Drop for Reader {
    fn drop(&mut self) {
        let (consumer, cluster) = (self.consumer.clone(), self.cluster.clone());
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            runtime.spawn(async move { cluster.explain(consumer.close().await) });
        }
    }
}
