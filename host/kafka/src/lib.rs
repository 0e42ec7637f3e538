//! Reads and writes topics of Apache Kafka, for the streams that are kept there and for the `kafka` connector. Knows
//! nothing of storage or Wasm.

#[cfg(feature = "client")]
mod client;
#[cfg(not(feature = "client"))]
mod no_client;
mod types;

#[cfg(not(feature = "client"))]
use no_client as client;

pub use client::{Cluster, Fetched, Reader, Received, TimestampType, Transactions, Writer};
pub use types::{Outgoing, Partition, TopicSettings, Written};
