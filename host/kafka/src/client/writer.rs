//! Writing messages, with or without transactions. A key goes to the partition that Kafka's own client would choose.

use std::time::Duration;

use bytes::Bytes;
use krafka::producer::{DeliveryHandle, Producer, ProducerBuilder, TransactionalProducer};
use krafka::{Compression, Record};
use stepwell_contract::Result;

use super::Cluster;
use crate::{Outgoing, Written};

pub struct Writer(Cluster, Producer);

pub struct Transactions(Cluster, TransactionalProducer);

impl Cluster {
    fn producer(&self) -> ProducerBuilder {
        let compression = match self.tuning.compression {
            "gzip" => Compression::Gzip,
            "snappy" => Compression::Snappy,
            "lz4" => Compression::Lz4,
            "zstd" => Compression::Zstd,
            _ => Compression::None,
        };
        let (linger, timeout) = (self.tuning.linger_ms, self.tuning.request_timeout_ms);
        self.client
            .producer()
            .compression(compression)
            .linger(Duration::from_millis(linger.into()))
            .delivery_timeout(Duration::from_millis((linger + timeout).into()))
            .batch_size(self.tuning.batch_bytes.min(self.tuning.request_bytes) as usize)
            .max_request_size(self.tuning.request_bytes as usize)
            .metrics_push(false)
    }

    pub async fn writer(&self) -> Result<Writer> {
        Ok(Writer(self.clone(), self.explain(self.producer().build().await)?))
    }

    /// Fences off any earlier holder of the id, whose last transaction has then committed or never will.
    pub async fn transactions(&self, id: &str) -> Result<Transactions> {
        Ok(Transactions(self.clone(), self.explain(self.producer().build_transactional(id).await)?))
    }

    async fn send<F>(&self, topic: &str, all: Vec<Outgoing>, enqueue: impl Fn(Record) -> F) -> Result<Written>
    where
        F: Future<Output = krafka::Result<DeliveryHandle>>,
    {
        let (mut sent, mut written) = (Vec::with_capacity(all.len()), Written::default());
        for Outgoing { message, header } in all {
            let mut record = Record::new(topic, Bytes::new());
            (record.key, record.value) = (message.key.map(Into::into), message.value.map(Into::into));
            record.headers.extend(header.map(|(name, value)| (name.to_owned(), Some(value.into()))));
            sent.push(self.explain(enqueue(record).await)?);
        }
        for delivery in sent {
            let stored = self.explain(delivery.await)?;
            // A repeat that the broker has dropped may be answered with no offset.
            if let Ok(offset) = u64::try_from(stored.offset) {
                written.ends.insert(stored.partition as usize, offset + 1);
                *written.counts.entry(stored.partition as usize).or_default() += 1;
            }
        }
        Ok(written)
    }
}

impl Writer {
    /// Ends once every replica in sync has them all.
    pub async fn send(&self, topic: &str, all: Vec<Outgoing>) -> Result<()> {
        self.0.send(topic, all, |record| self.1.enqueue(record)).await.map(drop)
    }
}

impl Transactions {
    /// Begins one with these messages.
    pub async fn begin(&self, topic: &str, all: Vec<Outgoing>) -> Result<Written> {
        self.0.explain(self.1.begin())?;
        self.0.send(topic, all, |record| self.1.enqueue(record)).await
    }

    /// Readers wait behind an open one, even for what others have written since.
    pub async fn abort(&self) -> Result<()> {
        self.0.explain(self.1.abort().await)
    }

    pub async fn commit(&self) -> Result<()> {
        self.0.explain(self.1.commit().await)
    }
}
