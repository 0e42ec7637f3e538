//! SQLite, for a host that is alone.

mod redo;

use std::cell::{Cell, RefCell};
use std::path::Path;

use rusqlite::types::ValueRef;
use rusqlite::{CachedStatement, ErrorCode, ffi};

use self::redo::RedoLog;
use crate::connection::{Connection, SAVEPOINT, Values, end_savepoint};
use crate::{Result, Row, Sql, SqlValue, StoreError};

pub struct Session {
    connection: rusqlite::Connection,
    redo: RefCell<RedoLog>,
    /// For the write that is under way.
    has_savepoint: Cell<bool>,
    /// Room in which a statement is put into SQLite's words.
    translated: RefCell<String>,
}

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
        Ok(Self {
            connection,
            redo: RefCell::default(),
            has_savepoint: Cell::new(false),
            translated: RefCell::default(),
        })
    }

    fn script(&self, statements: &str) -> Result<()> {
        Ok(self.connection.execute_batch(statements)?)
    }

    fn bound(&self, statement: &str, parameters: &[SqlValue]) -> Result<CachedStatement<'_>> {
        // To SQLite `$2` is a name, whose index has to be searched for, and `?2` is an index.
        let mut translated = self.translated.borrow_mut();
        translated.clear();
        translated.push_str(statement);
        for place in memchr::memchr_iter(b'$', statement.as_bytes()) {
            translated.replace_range(place..=place, "?");
        }
        let mut prepared = self.connection.prepare_cached(&translated)?;
        for index in 1..=prepared.parameter_count() {
            let value = match parameters.get(index - 1).ok_or(rusqlite::Error::InvalidQuery)? {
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
        let changed = self.bound(statement, parameters)?.raw_execute()?;
        if changed > 0 {
            self.redo.borrow_mut().note(statement, parameters);
        }
        Ok(changed as u64)
    }

    fn query(&self, statement: &str, parameters: &[SqlValue]) -> Result<Vec<Row>> {
        let mut prepared = self.bound(statement, parameters)?;
        let rows = prepared.raw_query().mapped(|row| values_of(row).map(Row::new)).collect::<rusqlite::Result<_>>()?;
        if !prepared.readonly() {
            self.redo.borrow_mut().note(statement, parameters);
        }
        Ok(rows)
    }

    /// `RETURNING` would make a temporary table for its one row.
    fn insert(&self, statement: &str, parameters: &[SqlValue]) -> Result<i64> {
        self.execute(statement, parameters).map(|_| self.connection.last_insert_rowid())
    }

    fn take_number(&self, table: &str) -> Result<i64> {
        let table = [SqlValue::Text(table.into())];
        if self.execute("UPDATE sqlite_sequence SET seq = seq + 1 WHERE name = $1", &table)? == 0 {
            self.execute("INSERT INTO sqlite_sequence (name, seq) VALUES ($1, 1)", &table)?;
        }
        (self as &dyn Sql).one("SELECT seq FROM sqlite_sequence WHERE name = $1", &table)
    }
}

fn values_of(row: &rusqlite::Row) -> rusqlite::Result<Values> {
    let value = |column| {
        Ok::<_, rusqlite::Error>(match row.get_ref(column)? {
            ValueRef::Null => SqlValue::Null,
            ValueRef::Integer(number) => SqlValue::Integer(number),
            ValueRef::Real(number) => SqlValue::Integer(number as i64),
            ValueRef::Text(text) => SqlValue::Text(match std::str::from_utf8(text) {
                Ok(text) => text.to_owned().into(),
                Err(_) => String::from_utf8_lossy(text).into_owned().into(),
            }),
            ValueRef::Blob(bytes) => SqlValue::Bytes(bytes.to_vec().into()),
        })
    };
    let count = row.as_ref().column_count();
    let mut values = Vec::with_capacity(count);
    for column in 0..count {
        values.push(value(column)?);
    }
    Ok(values)
}

impl Connection for Session {
    fn begin_write(&self) -> Result<()> {
        self.redo.borrow_mut().begin_transaction();
        self.command("BEGIN IMMEDIATE")
    }

    fn begin_read(&self) -> Result<()> {
        self.command("BEGIN")
    }

    fn commit(&self) -> Result<()> {
        self.redo.borrow_mut().end_transaction();
        self.command("COMMIT")
    }

    fn begin_part(&self) -> Result<()> {
        self.has_savepoint.set(!self.redo.borrow_mut().begin_write());
        if self.has_savepoint.get() { self.command(SAVEPOINT) } else { Ok(()) }
    }

    fn end_part(&self, is_kept: bool) -> Result<()> {
        if self.has_savepoint.get() {
            return end_savepoint(self, is_kept);
        }
        let earlier = if is_kept { None } else { self.redo.borrow_mut().undo_write() };
        if let Some(earlier) = earlier {
            self.script("ROLLBACK; BEGIN IMMEDIATE")?;
            for (statement, parameters) in earlier {
                self.query(&statement, &parameters)?;
            }
        }
        Ok(())
    }

    fn bytes_written(&self) -> usize {
        self.redo.borrow().bytes
    }

    fn changes_so_far(&self) -> u64 {
        self.connection.total_changes()
    }

    fn command(&self, statement: &str) -> Result<()> {
        Ok(self.bound(statement, &[])?.raw_execute().map(drop)?)
    }

    fn lost_transaction(&self) -> Option<StoreError> {
        self.connection.is_autocommit().then(|| StoreError::DiskFull("the database gave up a transaction".into()))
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

    fn continue_numbering(&self, table: &str, last: i64) -> Result<()> {
        let parameters = [SqlValue::Text(table.into()), SqlValue::Integer(last)];
        self.execute("DELETE FROM sqlite_sequence WHERE name = $1", &parameters)?;
        self.execute("INSERT INTO sqlite_sequence (name, seq) VALUES ($1, $2)", &parameters).map(drop)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::values;

    /// Makes a row of each size, and removes the oldest.
    fn change(sql: &dyn Sql, sizes: &[usize]) {
        for size in sizes {
            let seq = sql.insert("INSERT INTO notes (body) VALUES ($1)", values![vec![7_u8; *size]]).unwrap();
            sql.one::<i64>("UPDATE notes SET edits = edits + $2 WHERE seq = $1 RETURNING seq", values![seq, 3])
                .unwrap();
        }
        if sizes.len() == 2 {
            sql.run("DELETE FROM notes WHERE seq = (SELECT MIN(seq) FROM notes)", &[]).unwrap();
        }
    }

    fn notes() -> Session {
        let session = Session::open(":memory:".as_ref()).unwrap();
        let table = "CREATE TABLE notes (seq INTEGER PRIMARY KEY AUTOINCREMENT, body BLOB, edits INTEGER DEFAULT 0)";
        session.script(table).unwrap();
        session
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::with_cases(64) })]

        #[test]
        fn a_commit_holds_what_its_kept_writes_alone_would_have_made(
            writes in prop::collection::vec(
                (prop::collection::vec(prop_oneof![9 => 0_usize..100, 1 => Just(3 << 20)], 0..3), any::<bool>()),
                1..8,
            ),
        ) {
            let (grouped, alone) = (notes(), notes());
            grouped.begin_write().unwrap();
            for (sizes, is_kept) in writes {
                grouped.begin_part().unwrap();
                change(&grouped, &sizes);
                grouped.end_part(is_kept).unwrap();
                if is_kept {
                    change(&alone, &sizes);
                }
            }
            grouped.commit().unwrap();
            let rows = |sql: &dyn Sql| sql.all::<(i64, i64)>("SELECT seq, length(body) * 10 + edits FROM notes", &[]).unwrap();
            prop_assert_eq!(rows(&grouped), rows(&alone));
        }
    }
}
