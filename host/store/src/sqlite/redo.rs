//! Undoes one write of a group commit without a savepoint.
//!
//! A savepoint copies every page that its write touches, and writes are seldom undone. So the statements that have changed
//! something are kept in its place. To undo a write, the transaction is rolled back and those before that write are run
//! again, which gives the same rows, since no statement here reads the time or a random number.

use crate::SqlValue;

/// Past this, the rest of the transaction uses savepoints.
const MOST_BYTES: usize = 4 << 20;

pub(super) type Change = (String, Vec<SqlValue<'static>>);

#[derive(Default)]
pub(super) struct RedoLog {
    changes: Vec<Change>,
    pub bytes: usize,
    /// It has every change of the open transaction.
    is_whole: bool,
    /// How many changes it had when the write that is under way began.
    write_start: usize,
}

impl RedoLog {
    pub fn begin_transaction(&mut self) {
        self.end_transaction();
        self.is_whole = true;
    }

    pub fn end_transaction(&mut self) {
        self.changes.clear();
        (self.bytes, self.is_whole) = (0, false);
    }

    /// Says whether it will be able to undo this write.
    pub fn begin_write(&mut self) -> bool {
        self.write_start = self.changes.len();
        self.is_whole
    }

    pub fn note(&mut self, statement: &str, parameters: &[SqlValue]) {
        self.bytes += statement.len() + parameters.iter().map(SqlValue::size).sum::<usize>();
        self.is_whole &= self.bytes <= MOST_BYTES;
        if self.is_whole {
            self.changes.push((statement.to_owned(), parameters.iter().map(SqlValue::to_static).collect()));
        }
    }

    /// The changes to run again, unless the write has made none. It undoes no later write, so that a transaction full of
    /// refused writes is not run again for each of them.
    pub fn undo_write(&mut self) -> Option<Vec<Change>> {
        if self.is_whole && self.changes.len() == self.write_start {
            return None;
        }
        self.is_whole = false;
        self.changes.truncate(self.write_start);
        Some(std::mem::take(&mut self.changes))
    }
}
