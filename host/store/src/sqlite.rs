use std::path::Path;

use rusqlite::types::ValueRef;
use rusqlite::{CachedStatement, ErrorCode, ffi};

use crate::connection::{Connection, Values};
use crate::{Result, Row, Sql, SqlValue, StoreError};

pub struct Session(rusqlite::Connection);

impl From<rusqlite::Error> for StoreError {
    fn from(error: rusqlite::Error) -> Self {
        // A quota or a limit on file size shows as a failed write, not as a full disk.
        let cannot_grow = |cause: &ffi::Error| {
            cause.code == ErrorCode::DiskFull
                || [ffi::SQLITE_IOERR_WRITE, ffi::SQLITE_IOERR_SHMSIZE].contains(&cause.extended_code.get())
        };
        match error.sqlite_error() {
            Some(cause) if cannot_grow(cause) => Self::DiskFull(error.to_string()),
            _ => Self::Other(format!("the database failed: {error}")),
        }
    }
}

impl Session {
    pub fn open(path: &Path) -> Result<Self> {
        let connection = Self::with(path)?;
        // Lets the file shrink. It can be set only before the first page is written.
        if (&connection as &dyn Sql).one::<i64>("PRAGMA page_count", &[])? == 0 {
            connection.script("PRAGMA auto_vacuum = INCREMENTAL")?;
        }
        // FULL syncs the log at each commit, so that an acknowledged write survives a power cut.
        connection.script("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON")?;
        connection.script(
            "PRAGMA cache_size = -8192; PRAGMA wal_autocheckpoint = 4000; PRAGMA journal_size_limit = 67108864",
        )?;
        Ok(connection)
    }

    pub fn open_for_reading(path: &Path) -> Result<Self> {
        let connection = Self::with(path)?;
        connection.script("PRAGMA query_only = ON")?;
        Ok(connection)
    }

    fn with(path: &Path) -> Result<Self> {
        let connection = rusqlite::Connection::open(path)?;
        connection.set_prepared_statement_cache_capacity(256);
        // Without the guarantee, a statement whose plan could depend on its values is prepared anew at each use.
        connection.set_db_config(rusqlite::config::DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG, true)?;
        connection.execute_batch("PRAGMA temp_store = MEMORY")?;
        Ok(Self(connection))
    }

    fn script(&self, statements: &str) -> Result<()> {
        Ok(self.0.execute_batch(statements)?)
    }

    fn bound(&self, statement: &str, parameters: &[SqlValue]) -> Result<CachedStatement<'_>> {
        let mut prepared = self.0.prepare_cached(statement)?;
        for index in 1..=prepared.parameter_count() {
            // To SQLite `$2` is a name, and its index is the order in which names first appear.
            let place = prepared.parameter_name(index).and_then(|name| name[1..].parse::<usize>().ok()?.checked_sub(1));
            let value = match place.and_then(|place| parameters.get(place)).ok_or(rusqlite::Error::InvalidQuery)? {
                SqlValue::Null => ValueRef::Null,
                SqlValue::Integer(number) => ValueRef::Integer(*number),
                SqlValue::Text(text) => ValueRef::Text(text.as_bytes()),
                SqlValue::Bytes(bytes) => ValueRef::Blob(bytes),
            };
            prepared.raw_bind_parameter(index, value)?;
        }
        Ok(prepared)
    }
}

impl Sql for Session {
    fn execute(&self, statement: &str, parameters: &[SqlValue]) -> Result<u64> {
        Ok(self.bound(statement, parameters)?.raw_execute()? as u64)
    }

    fn query(&self, statement: &str, parameters: &[SqlValue]) -> Result<Vec<Row>> {
        let mut prepared = self.bound(statement, parameters)?;
        Ok(prepared.raw_query().mapped(|row| values_of(row).map(Row::new)).collect::<rusqlite::Result<_>>()?)
    }
}

fn values_of(row: &rusqlite::Row) -> rusqlite::Result<Values> {
    let value = |column| {
        Ok(match row.get_ref(column)? {
            ValueRef::Null => SqlValue::Null,
            ValueRef::Integer(number) => SqlValue::Integer(number),
            ValueRef::Real(number) => SqlValue::Integer(number as i64),
            ValueRef::Text(text) => SqlValue::Text(String::from_utf8_lossy(text).into_owned().into()),
            ValueRef::Blob(bytes) => SqlValue::Bytes(bytes.to_vec().into()),
        })
    };
    (0..row.as_ref().column_count()).map(value).collect()
}

impl Connection for Session {
    fn begin_write(&self) -> Result<()> {
        self.command("BEGIN IMMEDIATE")
    }

    fn begin_read(&self) -> Result<()> {
        self.command("BEGIN")
    }

    fn commit(&self) -> Result<()> {
        self.command("COMMIT")
    }

    fn command(&self, statement: &str) -> Result<()> {
        self.execute(statement, &[]).map(drop)
    }

    fn lost_transaction(&self) -> Option<StoreError> {
        self.0.is_autocommit().then(|| StoreError::DiskFull("the database gave up a transaction".into()))
    }

    fn format(&self) -> Result<i64> {
        (self as &dyn Sql).one("PRAGMA user_version", &[])
    }

    fn migrate(&self, migration: &str, reached: i64) -> Result<()> {
        self.script(&format!("{migration}; PRAGMA user_version = {reached}"))
    }

    fn each_row(&self, statement: &str, take: &mut dyn FnMut(Values) -> Result<()>) -> Result<()> {
        self.bound(statement, &[])?.raw_query().mapped(values_of).try_for_each(|values| take(values?))
    }

    fn continue_numbering(&self, _: &str) -> Result<()> {
        Ok(())
    }
}
