//! Takes the client's place in a build without it. Connecting says how to get it, so no cluster, reader or writer can
//! exist.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use stepwell_config::streams::{KafkaAccess, KafkaStart};
use stepwell_contract::{Failure, Result};
use stepwell_egress::Egress;

use crate::{Outgoing, Partition, TopicRights, TopicSettings, Written};

#[derive(Clone)]
pub struct Cluster(Infallible);
pub struct Reader(Infallible);
pub struct Writer(Infallible);
pub struct Transactions(Infallible);

pub struct Fetched {
    pub messages: Vec<Received>,
    pub next: u64,
}

#[derive(Clone, Copy, PartialEq)]
pub enum TimestampType {
    CreateTime,
    LogAppendTime,
}

#[derive(Clone)]
pub struct Received {
    pub topic: Arc<str>,
    pub partition: i32,
    pub offset: i64,
    pub leader_epoch: Option<i32>,
    pub timestamp: i64,
    pub timestamp_type: TimestampType,
    pub key: Option<Bytes>,
    pub value: Option<Bytes>,
    pub headers: Vec<(String, Option<Bytes>)>,
    never: Infallible,
}

impl Received {
    pub fn header_str(&self, _: &str) -> Option<&str> {
        match self.never {}
    }
}

impl Cluster {
    pub async fn connect(_: &KafkaAccess, _: Option<Arc<Egress>>) -> Result<Self> {
        Err(Failure::not_built("Kafka client", "kafka"))
    }

    pub async fn check(&self) -> Result<()> {
        match self.0 {}
    }

    pub async fn id(&self) -> Result<String> {
        match self.0 {}
    }

    pub async fn topics(&self) -> Result<Vec<String>> {
        match self.0 {}
    }

    pub async fn rights(&self, _: &str) -> Result<TopicRights> {
        match self.0 {}
    }

    pub async fn has_committed(&self, _: &Partition, _: u64) -> Result<bool> {
        match self.0 {}
    }

    pub async fn create_topic(&self, _: &str, _: &TopicSettings) -> Result<()> {
        match self.0 {}
    }

    pub async fn configure_topic(&self, _: &str, _: &TopicSettings) -> Result<()> {
        match self.0 {}
    }

    pub async fn delete_topic(&self, _: &str) -> Result<()> {
        match self.0 {}
    }

    pub async fn delete_before(&self, _: &Partition, _: u64) -> Result<()> {
        match self.0 {}
    }

    pub async fn partitions(&self, _: &[String]) -> Result<Vec<Partition>> {
        match self.0 {}
    }

    pub async fn extents(&self, _: &[Partition]) -> Result<Vec<Range<u64>>> {
        match self.0 {}
    }

    pub async fn group_offsets(&self, _: &str) -> Result<BTreeMap<Partition, u64>> {
        match self.0 {}
    }

    pub async fn set_group_offsets(&self, _: &str, _: &BTreeMap<Partition, u64>) -> Result<()> {
        match self.0 {}
    }

    pub async fn start_offsets(&self, _: &[Partition], _: &KafkaStart) -> Result<BTreeMap<Partition, u64>> {
        match self.0 {}
    }

    pub async fn reader(&self, _: &BTreeMap<Partition, u64>) -> Result<Reader> {
        match self.0 {}
    }

    pub async fn fetch(&self, _: &Partition, _: Range<u64>, _: usize) -> Result<Fetched> {
        match self.0 {}
    }

    pub async fn writer(&self) -> Result<Writer> {
        match self.0 {}
    }

    pub async fn transactions(&self, _: &str) -> Result<Transactions> {
        match self.0 {}
    }
}

impl Reader {
    pub async fn poll(&self, _: Duration) -> Result<Vec<Received>> {
        match self.0 {}
    }

    pub async fn position(&self, _: &Partition) -> Option<u64> {
        match self.0 {}
    }
}

impl Writer {
    pub async fn send(&self, _: &str, _: Vec<Outgoing>) -> Result<()> {
        match self.0 {}
    }
}

impl Transactions {
    pub async fn begin(&self, _: &str, _: Vec<Outgoing>) -> Result<Written> {
        match self.0 {}
    }

    pub async fn abort(&self) -> Result<()> {
        match self.0 {}
    }

    pub async fn commit(&self) -> Result<()> {
        match self.0 {}
    }
}
