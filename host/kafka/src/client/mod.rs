//! The client, on `krafka`.

mod cluster;
mod gate;
mod inspect;
mod reader;
mod topics;
mod writer;

pub use cluster::Cluster;
pub use krafka::{ConsumerRecord as Received, TimestampType};
pub use reader::{Fetched, Reader};
pub use writer::{Transactions, Writer};
