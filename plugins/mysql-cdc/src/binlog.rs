//! The binlog as a server sends it.

mod compression;
mod dump;
pub mod event;
mod table_map;

pub use compression::{Payload, inflate};
pub use dump::{Dump, Place};
pub use table_map::{Layout, MappedColumn, TableMap, take_names};
