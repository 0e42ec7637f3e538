//! Streams that are kept in Kafka.
//!
//! Their records are still written to the database, with their cause, and wait there for the stream's
//! [relay](super::relay). The relay also stores how far each partition reaches, and readers go by that alone.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use stepwell_config::streams::{KafkaAccess, StreamSpec};
use stepwell_contract::Failure;
use stepwell_kafka::{Cluster, Partition};
use stepwell_store::tables::topic_gaps::TopicGaps;
use stepwell_store::tables::topics::TopicRow;
use stepwell_store::{Json, Log, Sql};
use tokio::sync::OnceCell;

use crate::work::Work;
use crate::{Error, Result, Service};

const LONGEST_SETTLING: Duration = Duration::from_secs(5);
const SETTLING_PAUSE: Duration = Duration::from_millis(10);

/// The operator's own cluster.
pub struct KafkaBacking {
    pub(crate) access: KafkaAccess,
    /// For a stream that has a key, and no `partition.count`.
    partitions: usize,
    connected: OnceCell<Cluster>,
}

impl KafkaBacking {
    pub fn new(access: KafkaAccess, partitions: usize) -> Self {
        Self { access, partitions, connected: OnceCell::new() }
    }
}

#[derive(Clone, PartialEq)]
pub(crate) struct Topic {
    pub name: String,
    pub partitions: usize,
}

impl Topic {
    pub fn of(sql: &dyn Sql, stream_id: &str) -> Result<Option<Self>> {
        Ok(TopicRow::of_stream(sql, stream_id)?.map(|row| Self { partitions: row.partitions.0.len(), name: row.name }))
    }

    pub fn partition(&self, number: usize) -> Partition {
        (self.name.clone(), number)
    }
}

/// What a stream holds, wherever it is kept.
pub(crate) struct Holding {
    /// The offsets that can be read in each.
    pub partitions: Vec<Range<u64>>,
    /// How many records are on their way to Kafka.
    pub waiting: i64,
    /// In the database.
    pub bytes: i64,
    pub topic: Option<String>,
    stream_id: String,
}

impl Holding {
    pub fn of(sql: &dyn Sql, log: &dyn Log, stream_id: &str) -> stepwell_store::Result<Self> {
        let extent = log.extent(sql, stream_id)?;
        let (logged, bytes) = (extent.first_offset as u64..extent.next_offset as u64, extent.bytes);
        Ok(match TopicRow::of_stream(sql, stream_id)? {
            Some(row) => Self {
                partitions: row.partitions.0,
                waiting: (logged.end - logged.start) as i64,
                bytes,
                topic: Some(row.name),
                stream_id: row.stream_id,
            },
            None => Self { partitions: vec![logged], waiting: 0, bytes, topic: None, stream_id: stream_id.to_owned() },
        })
    }

    pub fn partition(&self, number: i64) -> Range<i64> {
        self.partitions.get(number as usize).map_or(0..0, |held| held.start as i64..held.end as i64)
    }

    /// None for a stream in the database, where every offset holds a record.
    fn gaps<'a>(&'a self, sql: &'a dyn Sql, part: i64) -> Option<TopicGaps<'a>> {
        self.topic.is_some().then_some(TopicGaps { sql, stream_id: &self.stream_id, part })
    }

    /// How many records a partition has from an offset on.
    pub fn records_from(&self, sql: &dyn Sql, part: i64, offset: i64) -> stepwell_store::Result<i64> {
        let end = self.partition(part).end;
        self.gaps(sql, part).map_or(Ok((end - offset).max(0)), |gaps| gaps.records_in(offset..end))
    }

    /// How many it holds, with those that are on their way.
    pub fn records(&self, sql: &dyn Sql) -> stepwell_store::Result<i64> {
        let count = |(held, part): (&Range<u64>, i64)| self.records_from(sql, part, held.start as i64);
        Ok(self.partitions.iter().zip(0..).map(count).sum::<stepwell_store::Result<i64>>()? + self.waiting)
    }

    /// The same, with those that have gone.
    pub fn records_ever(&self, sql: &dyn Sql) -> stepwell_store::Result<i64> {
        let count = |part| {
            let end = self.partition(part).end;
            self.gaps(sql, part).map_or(Ok(end), |gaps| gaps.records_before(end))
        };
        Ok((0..self.partitions.len() as i64).map(count).sum::<stepwell_store::Result<i64>>()? + self.waiting)
    }

    /// Of all its partitions together.
    pub fn offsets(&self) -> Range<i64> {
        self.partitions.iter().fold(0..0, |sum, held| sum.start + held.start as i64..sum.end + held.end as i64)
    }
}

impl Work<'_> {
    /// For a stream that is new. Where it is kept never changes.
    pub(crate) fn add_topic(&self, stream_id: &str, stream: &StreamSpec) -> Result<()> {
        let Some(kafka) = &self.service.settings.kafka else { return Ok(()) };
        // Without a key, only one partition keeps its records in order.
        let usual = if stream.key.is_empty() { 1 } else { kafka.partitions };
        let partitions = Json(vec![0..0; stream.partitions.map_or(usual, |count| count as usize)]);
        Ok(TopicRow { seq: 0, stream_id: stream_id.to_owned(), name: format!("stepwell.{stream_id}"), partitions }
            .insert(self.sql)?)
    }

    /// The relay then has Kafka remove them.
    pub(super) fn clear_topic(&self, stream_id: &str) -> Result<()> {
        let Some(mut row) = TopicRow::of_stream(self.sql, stream_id)? else { return Ok(()) };
        row.partitions.0.iter_mut().for_each(|held| held.start = held.end);
        Ok(row.save(self.sql)?)
    }

    pub(crate) fn require_kafka(&self) -> Result<()> {
        let mut streams = self.definitions.topology.streams.values();
        match streams.find(|stream| stream.topic.is_some() && self.service.settings.kafka.is_none()) {
            Some(stream) => Err(Error::invalid(format!("the stream `{}` is kept in Kafka; give --kafka", stream.name))),
            None => Ok(()),
        }
    }
}

impl Service {
    pub(crate) fn kafka_backing(&self) -> Result<&KafkaBacking, Failure> {
        self.settings
            .kafka
            .as_ref()
            .ok_or_else(|| Failure::invalid_config("NoKafka", "the stream is kept in Kafka; give every host --kafka"))
    }

    pub(crate) async fn kafka(&self) -> Result<&Cluster, Failure> {
        let backing = self.kafka_backing()?;
        backing.connected.get_or_try_init(|| Cluster::connect(&backing.access, None)).await
    }

    /// Waits, for a short while, until what has been written to these streams so far can be read.
    pub(crate) async fn settle_topics(&self, is_wanted: impl Fn(&str) -> bool) -> Result<()> {
        let (definitions, deadline) = (self.definitions(), tokio::time::Instant::now() + LONGEST_SETTLING);
        for stream in
            definitions.topology.streams.values().filter(|stream| stream.topic.is_some() && is_wanted(&stream.id))
        {
            let extent = || {
                let (log, id) = (self.streams.log.clone(), stream.id.clone());
                self.store.read(move |sql| log.extent(sql, &id))
            };
            let mut now = extent().await?;
            let written = now.next_offset;
            while now.first_offset < written && tokio::time::Instant::now() < deadline {
                tokio::time::sleep(SETTLING_PAUSE).await;
                now = extent().await?;
            }
        }
        Ok(())
    }

    pub(super) async fn delete_spare_topics(self: &Arc<Self>) -> Result<()> {
        // Only a write sees the topics and the definitions of one moment.
        let spare = self.write(|work| {
            let mut all = TopicRow::all(work.sql)?;
            all.retain(|row| !work.definitions.topology.streams.contains_key(&row.stream_id));
            Ok(all)
        });
        for row in spare.await? {
            self.kafka().await?.delete_topic(&row.name).await?;
            self.write(move |work| Ok(row.delete(work.sql)?)).await?;
        }
        Ok(())
    }
}
