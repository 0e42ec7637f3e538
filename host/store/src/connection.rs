//! What differs between databases.

use crate::{Result, Sql, SqlValue, StoreError};

pub type Values = Vec<SqlValue<'static>>;

pub const SAVEPOINT: &str = "SAVEPOINT one_write";
pub const UNDO_TO_SAVEPOINT: &str = "ROLLBACK TO one_write";
pub const RELEASE_SAVEPOINT: &str = "RELEASE one_write";

/// What a concurrent write will do first.
#[derive(Default)]
pub struct Intent {
    /// They are locked before it begins.
    pub keys: Vec<String>,
    /// Its first query, of rows that are under those keys. It is sent ahead, with the locks.
    pub query: Option<(String, Values)>,
}

/// A transaction that runs beside other hosts'.
pub trait Concurrent: Sql {
    fn begin_part(&self);
    fn end_part(&self, is_kept: bool);
    /// Whether anything has been refused, since the last call, that only an exclusive write may do.
    fn take_need_for_exclusive(&self) -> bool;
    /// Why it cannot go on. The statement at fault may have been an earlier part's.
    fn failure(&self) -> Option<StoreError>;
    fn commit(&self) -> Result<()>;
}

pub trait Connection: Sql + Send {
    /// Waits until no other write is under way, on any host.
    fn begin_write(&self) -> Result<()>;
    /// Only for a database that several hosts share. Its parts are for `intents`, in their order, and then for any others.
    fn begin_concurrent(&self, _intents: &[&Intent]) -> Result<Box<dyn Concurrent + '_>> {
        Err(StoreError::Other("this database takes one write at a time".into()))
    }
    fn begin_read(&self) -> Result<()>;
    /// Fails only if nothing has been committed, or if the database stays out of reach.
    fn commit(&self) -> Result<()>;
    fn roll_back(&self) {
        let _ = self.command("ROLLBACK");
    }
    /// Starts a part of the transaction that can be undone without the rest.
    fn begin_part(&self) -> Result<()> {
        self.command(SAVEPOINT)
    }
    fn end_part(&self, is_kept: bool) -> Result<()>;
    /// A count that rises with each row that is changed, where the database keeps one.
    fn changes_so_far(&self) -> u64 {
        0
    }
    /// How many bytes of values the open transaction has been given to store.
    fn bytes_written(&self) -> usize;
    /// For a statement with no parameters and no rows.
    fn command(&self, statement: &str) -> Result<()>;
    /// Why the transaction has ended by itself, if it has.
    fn lost_transaction(&self) -> Option<StoreError>;
    /// How many migrations it has had.
    fn format(&self) -> Result<i64>;
    fn migrate(&self, migration: &str, reached: i64) -> Result<()>;
    /// For more rows than fit in memory.
    fn each_row(&self, statement: &str, take: &mut dyn FnMut(Values) -> Result<()>) -> Result<()>;
    /// After rows have been added with their own `seq`, up to `last`.
    fn continue_numbering(&self, table: &str, last: i64) -> Result<()>;
}

pub fn end_savepoint(connection: &dyn Connection, is_kept: bool) -> Result<()> {
    if !is_kept {
        connection.command(UNDO_TO_SAVEPOINT)?;
    }
    connection.command(RELEASE_SAVEPOINT)
}
