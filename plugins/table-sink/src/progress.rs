//! How far a stream has been written, and how that makes delivery exactly once.
//!
//! The database has a row for each instance, with the offset of the next record. A transaction first locks that row,
//! then writes the records from that offset on, and moves the offset. So an older instance, alive or with its `COMMIT`
//! still on the way, either ends before the lock is granted or finds the offset moved. No record is written twice.
//!
//! An offset alone does not say which records it counts: once the service is restored from a backup, other records
//! may take the same offsets. So before each `COMMIT` the host stores how far it will reach, and the sink passes over
//! records only up to there. The same checkpoint stores the records that are set aside, and their offsets, so that a
//! replay neither writes them nor sets them aside again.

use serde::{Deserialize, Serialize};
use stepwell_sdk::{Failure, Result};

use crate::target::Target;
use crate::{Database, Rows};

/// The sink's state in the host.
#[derive(Deserialize, Serialize)]
pub(crate) struct Progress {
    /// Of the table of positions that has the instance's row.
    pub address: String,
    /// The database has committed all records before this offset.
    pub written: u64,
    /// No transaction has been allowed to commit a record from this offset on.
    pub horizon: u64,
    /// Offsets from `written` on, in order.
    pub set_aside: Vec<u64>,
}

/// The instance's row in the database.
pub(crate) struct Position {
    pub next_offset: u64,
    /// The user vouches that the stream has the records which the offset counts.
    pub skip_ahead: bool,
}

#[derive(Debug, PartialEq)]
pub(crate) enum Standing {
    Agreed,
    /// The database has lost transactions.
    Behind,
    /// It has records that this service has not sent.
    Ahead,
}

impl Progress {
    pub fn starting_at(offset: u64) -> Self {
        Self { address: String::new(), written: offset, horizon: offset, set_aside: Vec::new() }
    }

    pub fn judge(&self, position: &Position) -> Standing {
        if position.next_offset < self.written {
            Standing::Behind
        } else if position.next_offset > self.horizon && !position.skip_ahead {
            Standing::Ahead
        } else {
            Standing::Agreed
        }
    }

    pub fn mark_written(&mut self, end: u64) {
        (self.written, self.horizon) = (end, self.horizon.max(end));
        self.set_aside.retain(|offset| *offset >= end);
    }

    pub fn is_set_aside(&self, offset: u64) -> bool {
        self.set_aside.binary_search(&offset).is_ok()
    }
}

impl Position {
    pub fn read(rows: &Rows) -> Option<Self> {
        let [Some(next_offset), Some(skip_ahead)] = rows.first()?.as_slice() else { return None };
        Some(Self { next_offset: next_offset.parse().ok()?, skip_ahead: skip_ahead == "t" || skip_ahead == "1" })
    }
}

/// The statements about an instance's row.
pub(crate) struct PositionRow {
    table: String,
    id: String,
    names: String,
}

impl PositionRow {
    pub fn of<D: Database>(target: &Target) -> Self {
        let names = format!("{}, {}", D::quoted_text(&target.connection), D::quoted_text(&target.stream));
        Self { table: target.positions.name.sql.clone(), id: D::quoted_text(&target.id), names }
    }

    pub fn insert(&self, offset: u64) -> String {
        let Self { table, id, names } = self;
        let columns = "id, connection_name, stream_name, next_offset, skip_ahead";
        format!("INSERT INTO {table} ({columns}) VALUES ({id}, {names}, {offset}, FALSE)")
    }

    pub fn lock(&self) -> String {
        format!("SELECT next_offset, skip_ahead FROM {} WHERE id = {} FOR UPDATE", self.table, self.id)
    }

    pub fn update(&self, assignments: &str) -> String {
        format!("UPDATE {} SET {assignments} WHERE id = {}", self.table, self.id)
    }

    pub fn delete(&self) -> String {
        format!("DELETE FROM {} WHERE id = {}", self.table, self.id)
    }

    pub fn lost<T>(&self, progress: &Progress) -> Result<T> {
        mismatch(format!(
            "{} has lost the sink's row, so the table may have lost rows too; to fill it anew, activate the connection \
             with `--force --start-position earliest`, or to go on, run: {}",
            self.table,
            self.insert(progress.written)
        ))
    }

    pub fn ahead<T>(&self, progress: &Progress, position: &Position) -> Result<T> {
        mismatch(format!(
            "the table has records up to offset {}, and this service has sent none past {}, as after a restore from a \
             backup; stop any other copy of the service. Then, to write the stream's records from offset {written} on, \
             even if the table has some of them, run: {}. Or, if the stream has kept all its records, as one in Kafka \
             does, pass over them with: {}",
            position.next_offset,
            progress.horizon,
            self.update(&format!("next_offset = {}", progress.written)),
            self.update("skip_ahead = TRUE"),
            written = progress.written,
        ))
    }

    pub fn behind<T>(&self, lost_from: u64) -> Result<T> {
        mismatch(format!(
            "the database has lost the records from offset {lost_from} on, as after a restore or a failover; nothing \
             needs doing, since the sink writes them again"
        ))
    }
}

fn mismatch<T>(message: String) -> Result<T> {
    Err(Failure::permanent("PositionMismatch", message))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn records_are_passed_over_only_as_far_as_a_commit_was_announced() {
        let progress = Progress { horizon: 20, ..Progress::starting_at(10) };
        let judged = |next_offset, skip_ahead| progress.judge(&Position { next_offset, skip_ahead });
        assert_eq!([10, 15, 20].map(|offset| judged(offset, false)), [const { Standing::Agreed }; 3]);
        assert_eq!([judged(21, false), judged(21, true)], [Standing::Ahead, Standing::Agreed]);
        assert_eq!([judged(9, false), judged(9, true)], [Standing::Behind, Standing::Behind]);
    }

    #[test]
    fn a_replay_in_smaller_batches_remembers_what_lies_ahead() {
        let mut progress = Progress { horizon: 20, set_aside: vec![11, 15], ..Progress::starting_at(10) };
        progress.mark_written(15);
        assert_eq!((progress.horizon, progress.is_set_aside(11), progress.is_set_aside(15)), (20, false, true));
    }
}
