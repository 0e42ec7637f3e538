//! What change sources share: a resumable snapshot, and then the log, with no gap and no duplicate.
//!
//! A source implements [`Database`], and has a [`Capture`] answer its polls. These must stay true:
//!
//! - Tables are read in the order of their keys, under one consistent snapshot. After a restart a new snapshot goes on
//!   from the last key stored. So a table is a list of key ranges, each with the snapshot that read it.
//! - A logged change is emitted only if the snapshot of its key's range did not see its transaction. The ranges are
//!   dropped once the log has passed their snapshots.
//! - The stored position is between two transactions. Of one that is partly stored, the state counts each table's
//!   events, and that many are passed over when it is read again.
//! - The log does not say which rows a `TRUNCATE` removes. So each table's keys are remembered in the host's entries,
//!   and it becomes a delete for each.

mod capture;
mod changes;
mod database;
mod host;
pub mod json;
mod keys;
mod output;
mod row;
#[cfg(test)]
mod simulation;
mod snapshot;
mod state;
mod table;
mod truncate;

pub use capture::Capture;
pub use database::{Bound, Database, Event, Operation, PartId};
pub use row::{Key, Row, Rows};
pub use table::{Field, FieldKind, Options, Properties, Table, failure_of};
