//! Topics, and the offsets in them.

use std::collections::BTreeMap;
use std::ops::Range;

use krafka::KrafkaError;
use krafka::admin::{self, ConfigOp, ConfigResource, NewTopic, OffsetSpec, TopicPartition};
use krafka::error::ErrorCode;
use stepwell_config::streams::KafkaStart;
use stepwell_contract::Result;

use super::Cluster;
use crate::{Partition, TopicSettings};

pub(crate) fn named((topic, number): &Partition) -> TopicPartition {
    TopicPartition::new(topic, *number as i32)
}

fn unless(harmless: ErrorCode, result: krafka::Result<()>) -> krafka::Result<()> {
    result.or_else(|error| {
        if matches!(error, KrafkaError::Broker { code, .. } if code == harmless) { Ok(()) } else { Err(error) }
    })
}

impl TopicSettings {
    fn configs(&self) -> [(&'static str, String); 4] {
        let for_each_partition =
            if self.retention_bytes < 0 { -1 } else { self.retention_bytes / self.partitions as i64 };
        [
            ("retention.ms", self.retention_ms.max(-1).to_string()),
            ("retention.bytes", for_each_partition.to_string()),
            ("max.message.bytes", (17 << 20).to_string()),
            // Flink stamps a message with its event time, by which an old event would expire at once.
            ("message.timestamp.type", "LogAppendTime".to_owned()),
        ]
    }
}

impl Cluster {
    /// Shows that the brokers answer.
    pub async fn check(&self) -> Result<()> {
        self.explain(
            self.client.admin().describe_cluster(admin::DescribeClusterOptions::default().timeout(self.timeout)).await,
        )
        .map(drop)
    }

    /// Unless it exists. It gets the brokers' default number of replicas.
    pub async fn create_topic(&self, topic: &str, settings: &TopicSettings) -> Result<()> {
        let bare = self.explain(NewTopic::new(topic, settings.partitions as i32, -1))?;
        let new = settings.configs().into_iter().fold(bare, |new, (name, value)| new.with_config(name, value));
        let created = self.explain(
            self.client.admin().create_topics([new], admin::CreateTopicsOptions::default().timeout(self.timeout)).await,
        )?;
        self.explain(created.into_values().try_for_each(|each| unless(ErrorCode::TopicAlreadyExists, each)))
    }

    pub async fn configure_topic(&self, topic: &str, settings: &TopicSettings) -> Result<()> {
        let changes = settings.configs().map(|(name, value)| ConfigOp::Set { name: name.into(), value });
        let changed = self
            .client
            .admin()
            .incremental_alter_configs(
                [(ConfigResource::topic(topic), changes.into())],
                admin::IncrementalAlterConfigsOptions::default().timeout(self.timeout),
            )
            .await;
        self.explain(changed.and_then(|all| all.into_values().collect()))
    }

    pub async fn delete_topic(&self, topic: &str) -> Result<()> {
        let deleted = self.explain(
            self.client
                .admin()
                .delete_topics([topic], admin::DeleteTopicsOptions::default().timeout(self.timeout))
                .await,
        )?;
        self.explain(deleted.into_values().try_for_each(|each| unless(ErrorCode::UnknownTopicOrPartition, each)))
    }

    pub async fn delete_before(&self, partition: &Partition, offset: u64) -> Result<()> {
        let deleted = self
            .client
            .admin()
            .delete_records(
                [(named(partition), offset as i64)],
                admin::DeleteRecordsOptions::default().timeout(self.timeout),
            )
            .await;
        self.explain(deleted.and_then(|all| all.into_values().try_for_each(|each| each.map(drop))))
    }

    pub async fn partitions(&self, topics: &[String]) -> Result<Vec<Partition>> {
        let mut partitions = Vec::new();
        for (topic, described) in self.explain(
            self.client
                .admin()
                .describe_topics(topics, admin::DescribeTopicsOptions::default().timeout(self.timeout))
                .await,
        )? {
            let count =
                self.explain(described).map_err(|failure| failure.at(format!("the topic `{topic}`")))?.partitions.len();
            partitions.extend((0..count).map(|number| (topic.clone(), number)));
        }
        Ok(partitions)
    }

    /// A partition with no such offset is left out.
    async fn offsets(&self, partitions: &[Partition], which: OffsetSpec) -> Result<BTreeMap<Partition, u64>> {
        let options =
            admin::ListOffsetsOptions::default().timeout(self.timeout).read_committed(!self.tuning.reads_uncommitted);
        let (admin, mut offsets) = (self.client.admin(), BTreeMap::new());
        for (each, listed) in self.explain(
            admin.list_offsets(partitions.iter().map(|each| (named(each), which)).collect::<Vec<_>>(), options).await,
        )? {
            let offset = u64::try_from(self.explain(listed)?.offset).ok();
            offsets.extend(offset.map(|offset| ((each.topic, each.partition as usize), offset)));
        }
        Ok(offsets)
    }

    /// The offsets that each holds, up to the first transaction that is still open.
    pub async fn extents(&self, partitions: &[Partition]) -> Result<Vec<Range<u64>>> {
        let (firsts, ends) = tokio::try_join!(
            self.offsets(partitions, OffsetSpec::Earliest),
            self.offsets(partitions, OffsetSpec::Latest)
        )?;
        let of = |all: &BTreeMap<Partition, u64>, partition| all.get(partition).copied().unwrap_or_default();
        Ok(partitions.iter().map(|partition| of(&firsts, partition)..of(&ends, partition)).collect())
    }

    pub async fn group_offsets(&self, group: &str) -> Result<BTreeMap<Partition, u64>> {
        let listed = self.explain(
            self.client
                .admin()
                .list_consumer_group_offsets(
                    group,
                    admin::ListConsumerGroupOffsetsOptions::default().timeout(self.timeout),
                )
                .await,
        )?;
        let mut offsets = BTreeMap::new();
        for (each, committed) in listed {
            let offset = self.explain(committed)?.offset.and_then(|offset| u64::try_from(offset).ok());
            offsets.extend(offset.map(|offset| ((each.topic, each.partition as usize), offset)));
        }
        Ok(offsets)
    }

    pub async fn set_group_offsets(&self, group: &str, offsets: &BTreeMap<Partition, u64>) -> Result<()> {
        let offsets: Vec<_> = offsets.iter().map(|(partition, offset)| (named(partition), *offset as i64)).collect();
        let set = self
            .client
            .admin()
            .alter_consumer_group_offsets(
                group,
                offsets,
                admin::AlterConsumerGroupOffsetsOptions::default().timeout(self.timeout),
            )
            .await;
        self.explain(set.and_then(|all| all.into_values().collect()))
    }

    pub async fn start_offsets(
        &self,
        partitions: &[Partition],
        start: &KafkaStart,
    ) -> Result<BTreeMap<Partition, u64>> {
        let (chosen, otherwise_latest) = match start {
            KafkaStart::Earliest | KafkaStart::Latest => (BTreeMap::new(), *start == KafkaStart::Latest),
            KafkaStart::Group(group) => (self.group_offsets(group).await?, self.tuning.resets_to_latest),
            KafkaStart::Time(time) => (self.offsets(partitions, OffsetSpec::Timestamp(*time)).await?, true),
            KafkaStart::Offsets(given) => {
                (partitions.iter().filter_map(|each| Some((each.clone(), *given.get(&each.1)?))).collect(), false)
            }
        };
        let mut offsets =
            self.offsets(partitions, if otherwise_latest { OffsetSpec::Latest } else { OffsetSpec::Earliest }).await?;
        offsets.extend(chosen.into_iter().filter(|(partition, _)| partitions.contains(partition)));
        Ok(offsets)
    }
}
