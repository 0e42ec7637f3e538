//! The seam between the queries and a database: statements with `$1` parameters, and rows of plain values.

use std::borrow::Cow;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Result, StoreError};

#[derive(Clone, Debug, PartialEq)]
pub enum SqlValue<'a> {
    Null,
    Integer(i64),
    Text(Cow<'a, str>),
    Bytes(Cow<'a, [u8]>),
}

impl SqlValue<'_> {
    pub(crate) fn size(&self) -> usize {
        match self {
            Self::Null | Self::Integer(_) => 8,
            Self::Text(text) => text.len(),
            Self::Bytes(bytes) => bytes.len(),
        }
    }

    pub(crate) fn borrowed(&self) -> SqlValue<'_> {
        match self {
            Self::Text(text) => SqlValue::Text(Cow::Borrowed(text)),
            Self::Bytes(bytes) => SqlValue::Bytes(Cow::Borrowed(bytes)),
            Self::Null | Self::Integer(_) => self.clone(),
        }
    }

    pub(crate) fn to_static(&self) -> SqlValue<'static> {
        match self {
            Self::Null => SqlValue::Null,
            Self::Integer(number) => SqlValue::Integer(*number),
            Self::Text(text) => SqlValue::Text(Cow::Owned(text.as_ref().to_owned())),
            Self::Bytes(bytes) => SqlValue::Bytes(bytes.to_vec().into()),
        }
    }
}

/// Runs statements inside one transaction. A statement has a `$` only in its parameters.
pub trait Sql {
    /// Gives the number of rows changed.
    fn execute(&self, statement: &str, parameters: &[SqlValue]) -> Result<u64>;
    fn query(&self, statement: &str, parameters: &[SqlValue]) -> Result<Vec<Row>>;
    /// For an `INSERT` of one row. Gives its `seq`.
    fn insert(&self, statement: &str, parameters: &[SqlValue]) -> Result<i64>;
    /// Uses up the `seq` that the next row of an `AUTOINCREMENT` table would have had.
    fn take_number(&self, table: &str) -> Result<i64>;
    /// It may wait, and go with the next statement. If it fails then, so does the transaction.
    fn execute_soon(&self, statement: &str, parameters: &[SqlValue]) -> Result<()> {
        self.execute(statement, parameters).map(drop)
    }

    // The rest matter only in a concurrent write. See `Store::write_concurrently`.

    /// Whether other hosts may claim the runs that it reads, unless it locks those rows.
    fn needs_row_locks(&self) -> bool {
        false
    }
    /// Keeps other hosts from what is under the key. Says whether they may have changed that since the transaction began.
    fn lock(&self, _key: &str) -> bool {
        false
    }
    /// For a change to something that has been read already, and so should have been locked.
    fn require_lock(&self, _key: &str) -> Result<()> {
        Ok(())
    }
    fn require_exclusive(&self) -> Result<()> {
        Ok(())
    }
    /// An id that no other transaction under way has, for rows that none of them changes.
    fn concurrent_writer(&self) -> Option<String> {
        None
    }
}

impl dyn Sql + '_ {
    pub fn run(&self, statement: &str, parameters: &[SqlValue]) -> Result<()> {
        self.execute_soon(statement, parameters)
    }

    pub fn all<T: FromRow>(&self, statement: &str, parameters: &[SqlValue]) -> Result<Vec<T>> {
        self.query(statement, parameters)?.into_iter().map(|mut row| T::from_row(&mut row)).collect()
    }

    pub fn first<T: FromRow>(&self, statement: &str, parameters: &[SqlValue]) -> Result<Option<T>> {
        self.query(statement, parameters)?.first_mut().map(T::from_row).transpose()
    }

    /// For a statement that always gives a row.
    pub fn one<T: FromRow>(&self, statement: &str, parameters: &[SqlValue]) -> Result<T> {
        self.first(statement, parameters)?.ok_or_else(|| damaged("a row is missing"))
    }

    /// The clause, where it is needed.
    pub fn locking(&self, clause: &'static str) -> &'static str {
        if self.needs_row_locks() { clause } else { "" }
    }

    pub fn exists(&self, statement: &str, parameters: &[SqlValue]) -> Result<bool> {
        Ok(!self.query(statement, parameters)?.is_empty())
    }
}

/// A row's values, taken from left to right.
pub struct Row(std::vec::IntoIter<SqlValue<'static>>);

impl Row {
    pub fn new(values: Vec<SqlValue<'static>>) -> Self {
        Self(values.into_iter())
    }

    pub fn take<T: FromSql>(&mut self) -> Result<T> {
        T::from_sql(self.0.next().ok_or_else(|| damaged("a column is missing"))?)
    }
}

pub fn damaged(cause: impl std::fmt::Display) -> StoreError {
    StoreError::Other(format!("the database holds something unexpected: {cause}"))
}

/// A value that is stored as JSON text.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Json<T>(pub T);

pub trait ToSql {
    fn to_sql(&self) -> SqlValue<'_>;
}

pub trait FromSql: Sized {
    fn from_sql(value: SqlValue<'static>) -> Result<Self>;
}

pub trait FromRow: Sized {
    fn from_row(row: &mut Row) -> Result<Self>;
}

impl<T: FromSql> FromRow for T {
    fn from_row(row: &mut Row) -> Result<Self> {
        row.take()
    }
}

impl<A: FromSql, B: FromSql> FromRow for (A, B) {
    fn from_row(row: &mut Row) -> Result<Self> {
        Ok((row.take()?, row.take()?))
    }
}

macro_rules! converts {
    ($type:ty, |$this:ident| $to:expr, $stored:pat => $from:expr) => {
        impl ToSql for $type {
            fn to_sql(&self) -> SqlValue<'_> {
                let $this = self;
                $to
            }
        }

        impl FromSql for $type {
            fn from_sql(value: SqlValue<'static>) -> Result<Self> {
                let converted = if let $stored = value { $from } else { None };
                converted.ok_or_else(|| damaged(concat!("a value is not a ", stringify!($type))))
            }
        }
    };
}

converts!(i64, |number| SqlValue::Integer(*number), SqlValue::Integer(number) => Some(number));
converts!(bool, |flag| SqlValue::Integer(i64::from(*flag)), SqlValue::Integer(number) => Some(number != 0));
converts!(String, |text| SqlValue::Text(text.into()), SqlValue::Text(text) => Some(text.into_owned()));
converts!(Vec<u8>, |bytes| SqlValue::Bytes(bytes.into()), SqlValue::Bytes(bytes) => Some(bytes.into_owned()));
converts!(stepwell_contract::Status, |status| SqlValue::Text(status.name().into()), SqlValue::Text(name) => Self::named(&name));

impl ToSql for str {
    fn to_sql(&self) -> SqlValue<'_> {
        SqlValue::Text(self.into())
    }
}

impl ToSql for [u8] {
    fn to_sql(&self) -> SqlValue<'_> {
        SqlValue::Bytes(self.into())
    }
}

impl<T: ToSql + ?Sized> ToSql for &T {
    fn to_sql(&self) -> SqlValue<'_> {
        T::to_sql(self)
    }
}

impl<T: ToSql> ToSql for Option<T> {
    fn to_sql(&self) -> SqlValue<'_> {
        self.as_ref().map_or(SqlValue::Null, T::to_sql)
    }
}

impl<T: FromSql> FromSql for Option<T> {
    fn from_sql(value: SqlValue<'static>) -> Result<Self> {
        if value == SqlValue::Null { Ok(None) } else { T::from_sql(value).map(Some) }
    }
}

impl<T: Serialize> ToSql for Json<T> {
    /// What cannot be written becomes null, which the column then refuses.
    fn to_sql(&self) -> SqlValue<'_> {
        serde_json::to_string(&self.0).map_or(SqlValue::Null, |text| SqlValue::Text(text.into()))
    }
}

impl<T: DeserializeOwned> Json<T> {
    pub fn parse(stored: &str) -> Result<Self> {
        // A value that was within the parser's depth limit on its own is a few levels deeper where it is stored.
        let mut parser = serde_json::Deserializer::from_str(stored);
        parser.disable_recursion_limit();
        T::deserialize(&mut parser).map(Json).map_err(damaged)
    }
}

impl<T: DeserializeOwned> FromSql for Json<T> {
    fn from_sql(value: SqlValue<'static>) -> Result<Self> {
        Self::parse(&String::from_sql(value)?)
    }
}

/// Where a page of a list starts, and how long it is.
#[derive(Clone, Copy)]
pub struct Window {
    /// The `seq` of the last row of the page before.
    pub after: Option<i64>,
    pub limit: i64,
}

impl Window {
    pub const ALL: Self = Self { after: None, limit: i64::MAX };
}
