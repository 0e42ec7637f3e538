//! Where a database is.

use std::path::PathBuf;

use crate::connection::Connection;
use crate::{Postgres, Result, Sql, migrate, postgres, sqlite};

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
            Self::Server(server) => Box::new(postgres::ServerConnection::new(server.clone())),
        })
    }
}

/// An empty database with every table, for a test of queries that needs no transaction.
pub fn in_memory() -> Result<Box<dyn Sql>> {
    let connection = Location::File(":memory:".into()).connect(true)?;
    migrate::to_latest(&*connection)?;
    Ok(connection)
}
