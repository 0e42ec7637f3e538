//! Records, content, invocations and streams. Knows nothing of Wasm or HTTP.
//!
//! The queries in [`tables`] are written once, in SQL that SQLite and PostgreSQL share, against the
//! [`Sql`] trait. A [`Database`] supplies transactions and its own migrations.

mod content;
mod database;
mod error;
mod log;
mod sql;
mod sqlite;
pub mod tables;

pub use content::{ContentStore, FolderContent, Spooled, content_key, is_hash, spool};
pub use database::{BeforeCommit, Database, Store, Transaction, WriteCounts};
pub use error::{Result, StoreError};
pub use log::{EmbeddedLog, Extent, Log, Logged, Retention};
pub use sql::{Json, Row, Sql, SqlValue};
pub use sqlite::Sqlite;

/// Milliseconds since 1970, which is how every time is stored.
pub fn now_ms() -> i64 {
    std::time::SystemTime::UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_millis() as i64)
}
