//! Records, content, invocations and streams. Knows nothing of Wasm or HTTP.
//!
//! The queries in [`tables`] are written once, in SQL that SQLite and PostgreSQL share, against the
//! [`Sql`] trait. A [`Database`] supplies transactions.

mod connection;
mod content;
mod context;
mod copy;
mod database;
mod error;
mod group_commit;
mod log;
mod migrate;
mod pool;
mod postgres;
mod room;
mod sql;
mod sqlite;
pub mod tables;

pub use self::postgres::{Postgres, tell_hosts};
pub use connection::Location;
pub use content::{ContentStore, FolderContent, Spooled, content_key, is_hash, spool};
pub use context::{with_reserve, with_token};
pub use copy::copy_database;
pub use database::{Database, EachCommit, Store, Transaction, WriteCounts};
pub use error::{Result, StoreError};
pub use log::{EmbeddedLog, Extent, Log, Logged, Retention};
pub use pool::Pool;
pub use room::Shrink;
pub use sql::{Json, Row, Sql, SqlValue};

/// Milliseconds since 1970, which is how every time is stored.
pub fn now_ms() -> i64 {
    std::time::SystemTime::UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_millis() as i64)
}
