//! Streams that are kept in Kafka.
//!
//! Their records are still written to the database, with their cause, and wait there for the stream's
//! relay. The relay also stores how far each partition reaches, and readers go by that alone.

use std::time::Duration;

use stepwell_config::streams::StreamSpec;
use stepwell_contract::Failure;
use stepwell_kafka::Cluster;

use stepwell_base::{Error, Result};
use stepwell_resources::Definitions;
use stepwell_store::{Json, Sql};

use crate::log::{KafkaBacking, StreamLog};
use crate::tables::batches;
use crate::tables::topics::TopicRow;

const LONGEST_WAIT_FOR_RELAYS: Duration = Duration::from_secs(5);
const RELAY_POLL: Duration = Duration::from_millis(10);

impl StreamLog {
    /// For a stream that is new. Where it is kept never changes.
    pub(crate) fn add_topic(&self, sql: &dyn Sql, stream_id: &str, stream: &StreamSpec) -> Result<()> {
        let Some(kafka) = &self.settings.kafka else { return Ok(()) };
        // Without a key, only one partition keeps its records in order.
        let usual = if stream.key.is_empty() { 1 } else { kafka.partitions };
        let partitions = Json(vec![0..0; stream.partitions.map_or(usual, |count| count as usize)]);
        let name = format!("stepwell.{stream_id}");
        Ok(TopicRow { seq: 0, stream_id: stream_id.to_owned(), name, partitions }.insert(sql)?)
    }

    /// Keeps a host from starting that could not reach some of the streams.
    pub fn require_kafka(&self, definitions: &Definitions) -> Result<()> {
        let mut streams = definitions.topology.streams.by_id.values();
        match streams.find(|stream| stream.topic.is_some() && self.settings.kafka.is_none()) {
            Some(stream) => Err(Error::invalid(format!("the stream `{}` is kept in Kafka; give --kafka", stream.name))),
            None => Ok(()),
        }
    }
    pub fn kafka_backing(&self) -> Result<&KafkaBacking, Failure> {
        self.settings
            .kafka
            .as_ref()
            .ok_or_else(|| Failure::invalid_config("NoKafka", "the stream is kept in Kafka; give every host --kafka"))
    }

    pub async fn kafka(&self) -> Result<&Cluster, Failure> {
        let backing = self.kafka_backing()?;
        backing.connected.get_or_try_init(|| Cluster::connect(&backing.access, None)).await
    }

    /// Waits, for a short while, until what has been written to these streams so far can be read.
    pub async fn wait_for_relays(&self, is_wanted: impl Fn(&str) -> bool) -> Result<()> {
        let definitions = self.registry.definitions();
        let deadline = self.clock.instant() + LONGEST_WAIT_FOR_RELAYS;
        for stream in
            definitions.topology.streams.by_id.values().filter(|stream| stream.topic.is_some() && is_wanted(&stream.id))
        {
            let extent = || {
                let id = stream.id.clone();
                self.store.read(move |sql| batches::extent(sql, &id))
            };
            let mut now = extent().await?;
            let written = now.next_offset;
            while now.first_offset < written && self.clock.instant() < deadline {
                self.clock.sleep(RELAY_POLL).await;
                now = extent().await?;
            }
        }
        Ok(())
    }

    pub(crate) async fn delete_spare_topics(&self) -> Result<()> {
        // Only a write sees the topics and the definitions of one moment.
        let spare = self.registry.write(|write| {
            let mut all = TopicRow::all(write.sql)?;
            all.retain(|row| !write.definitions.topology.streams.by_id.contains_key(&row.stream_id));
            Ok(all)
        });
        for row in spare.await? {
            self.kafka().await?.delete_topic(&row.name).await?;
            self.registry.write(move |write| Ok(row.delete(write.sql)?)).await?;
        }
        Ok(())
    }
}
