//! What differs between databases.

use std::path::PathBuf;

use crate::{Postgres, Result, Sql, SqlValue, StoreError, postgres, sqlite};

pub type Values = Vec<SqlValue<'static>>;

pub trait Connection: Sql + Send {
    /// Waits until no other write is under way, on any host.
    fn begin_write(&self) -> Result<()>;
    /// For work that locks each row that it changes. Says whether it has had to wait for its turn all the same.
    fn begin_out_of_turn(&self) -> Result<bool> {
        self.begin_write().map(|()| true)
    }
    fn begin_read(&self) -> Result<()>;
    /// Fails only if nothing has been committed, or if the database stays out of reach.
    fn commit(&self) -> Result<()>;
    /// For a statement with no parameters and no rows.
    fn command(&self, statement: &str) -> Result<()>;
    /// Why the transaction has ended by itself, if it has.
    fn lost_transaction(&self) -> Option<StoreError>;
    /// How many migrations it has had.
    fn format(&self) -> Result<i64>;
    fn migrate(&self, migration: &str, reached: i64) -> Result<()>;
    /// For more rows than fit in memory.
    fn each_row(&self, statement: &str, take: &mut dyn FnMut(Values) -> Result<()>) -> Result<()>;
    /// After rows have been added with their own `seq`.
    fn continue_numbering(&self, table: &str) -> Result<()>;
}

#[derive(Clone)]
pub enum Location {
    File(PathBuf),
    Server(Postgres),
}

impl Location {
    pub(crate) fn connect(&self, is_writer: bool) -> Result<Box<dyn Connection>> {
        Ok(match self {
            Self::File(path) if is_writer => Box::new(sqlite::Session::open(path)?),
            Self::File(path) => Box::new(sqlite::Session::open_for_reading(path)?),
            Self::Server(server) => Box::new(postgres::Session::new(server.clone())),
        })
    }
}
