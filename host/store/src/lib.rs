//! Transactions on SQLite or PostgreSQL, the migrations, segment files, and content by hash.
//!
//! Each part of the service keeps the queries on its own tables. They are written once, in SQL that both databases
//! share, against the [`Sql`] trait. A [`Database`] supplies transactions.

mod connection;
mod content;
mod context;
mod copy;
mod database;
mod error;
mod group_commit;
mod location;
mod migrate;
mod payloads;
mod pool;
mod postgres;
mod room;
mod segments;
pub mod settings;
mod sql;
mod sqlite;
mod table;

pub use self::postgres::{MAY_BE_STALE, Postgres, SideConnection, tell_hosts};
pub use connection::Intent;
pub use content::{ContentStore, FolderContent, Spooled, content_key, is_hash, spool};
pub use context::{Precondition, with_precondition, with_reserve};
pub use copy::copy_database;
pub use database::{Database, EachCommit, Store, Transaction, WriteCounts};
pub use error::{Result, StoreError};
pub use location::{Location, in_memory};
pub use pool::Pool;
pub use room::Shrink;
pub use segments::{Payload, SEGMENT_FOLDER, SegmentReader, StoredPayload, count_segment_uses};
pub use sql::{FromRow, FromSql, Json, Row, Sql, SqlValue, ToSql, Window, damaged};
pub use table::{insert_statement, update_statement};
