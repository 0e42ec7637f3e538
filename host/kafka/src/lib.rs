//! Reads and writes topics of Apache Kafka, for the streams that are kept there and for the `kafka` and
//! `confluent-cloud` connectors, and asks their schema registries. Knows nothing of storage or Wasm.

#[cfg(feature = "client")]
mod client;
#[cfg(not(feature = "client"))]
mod no_client;
mod registry;
mod types;

#[cfg(not(feature = "client"))]
use no_client as client;

pub use client::{Cluster, Fetched, Reader, Received, TimestampType, Transactions, Writer};
pub use registry::{Registered, Registry};
pub use types::{Outgoing, Partition, TopicRights, TopicSettings, Written};
