//! Questions about a cluster that is someone else's.

use std::time::Duration;

use krafka::admin::{DescribeClusterOptions, DescribeTopicsOptions, ListTopicsOptions};
use stepwell_contract::{Failure, Result};
use tokio::time::Instant;

use super::Cluster;
use crate::{Partition, TopicRights};

/// The codes of Kafka's operations, which are also their bits.
const READ: i32 = 3;
const WRITE: i32 = 4;
const REST: Duration = Duration::from_millis(100);

impl Cluster {
    pub async fn id(&self) -> Result<String> {
        let options = DescribeClusterOptions::default().timeout(self.timeout);
        Ok(self.explain(self.client.admin().describe_cluster(options).await)?.cluster_id)
    }

    /// Those that the user may see, but not Kafka's own.
    pub async fn topics(&self) -> Result<Vec<String>> {
        self.explain(self.client.admin().list_topics(ListTopicsOptions::default().timeout(self.timeout)).await)
    }

    pub async fn rights(&self, topic: &str) -> Result<TopicRights> {
        let options = DescribeTopicsOptions::default().timeout(self.timeout);
        let mut described = self.explain(self.client.admin().describe_topics([topic], options).await)?;
        let found = self.explain(described.remove(topic).transpose());
        let found = found.map_err(|failure| failure.at(format!("the topic `{topic}`")))?;
        // Whoever gets an answer may describe it, so no bit at all means that they have not been filled in.
        let bits = found.and_then(|found| found.authorized_operations).filter(|bits| *bits != 0).unwrap_or(-1);
        Ok(TopicRights { may_read: bits >> READ & 1 == 1, may_write: bits >> WRITE & 1 == 1 })
    }

    /// Whether a reader of committed messages gets one at this offset, whose own transaction must have ended.
    pub async fn has_committed(&self, partition: &Partition, offset: u64) -> Result<bool> {
        let (only, committed) = (std::slice::from_ref(partition), self.reading_uncommitted(false));
        if !self.reading_uncommitted(true).extents(only).await?.iter().all(|held| held.contains(&offset)) {
            return Ok(false);
        }
        // Until then it could not be told from one that was aborted.
        let deadline = Instant::now() + self.timeout;
        while committed.extents(only).await?.iter().any(|stable| stable.end <= offset) {
            if Instant::now() >= deadline {
                let (topic, number) = partition;
                let cause = format!("another producer has a transaction open in partition {number} of `{topic}`");
                return Err(Failure::retryable("KafkaFailed", format!("{cause}; wait for it to end or to time out")));
            }
            tokio::time::sleep(REST).await;
        }
        Ok(!committed.fetch(partition, offset..offset + 1, 1).await?.messages.is_empty())
    }
}
