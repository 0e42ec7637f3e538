//! Reads and writes topics of Apache Kafka, for the streams that are kept there and for the `kafka` connector. Knows
//! nothing of storage or Wasm.

mod cluster;
mod gate;
mod reader;
mod topics;
mod writer;

pub use cluster::Cluster;
pub use krafka::{ConsumerRecord as Received, TimestampType};
pub use reader::{Fetched, Reader};
pub use topics::TopicSettings;
pub use writer::{Outgoing, Transactions, Writer, Written};

/// A topic's name, and the number of one of its partitions.
pub type Partition = (String, usize);
