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

/// Runs statements inside one transaction.
pub trait Sql {
    /// Gives the number of rows changed.
    fn execute(&self, statement: &str, parameters: &[SqlValue]) -> Result<u64>;
    fn query(&self, statement: &str, parameters: &[SqlValue]) -> Result<Vec<Row>>;
    /// Whether other hosts may change what it reads while it writes, unless it locks those rows.
    fn needs_row_locks(&self) -> bool {
        false
    }
}

impl dyn Sql + '_ {
    pub(crate) fn run(&self, statement: &str, parameters: &[SqlValue]) -> Result<()> {
        self.execute(statement, parameters).map(drop)
    }

    pub(crate) fn all<T: FromRow>(&self, statement: &str, parameters: &[SqlValue]) -> Result<Vec<T>> {
        self.query(statement, parameters)?.into_iter().map(|mut row| T::from_row(&mut row)).collect()
    }

    pub(crate) fn first<T: FromRow>(&self, statement: &str, parameters: &[SqlValue]) -> Result<Option<T>> {
        Ok(self.all(statement, parameters)?.into_iter().next())
    }

    /// For a statement that always gives a row.
    pub(crate) fn one<T: FromRow>(&self, statement: &str, parameters: &[SqlValue]) -> Result<T> {
        self.first(statement, parameters)?.ok_or_else(|| damaged("a row is missing"))
    }

    /// The clause, where it is needed.
    pub(crate) fn locking(&self, clause: &'static str) -> &'static str {
        if self.needs_row_locks() { clause } else { "" }
    }

    pub(crate) fn exists(&self, statement: &str, parameters: &[SqlValue]) -> Result<bool> {
        Ok(!self.query(statement, parameters)?.is_empty())
    }
}

/// A row's values, taken from left to right.
pub struct Row(std::vec::IntoIter<SqlValue<'static>>);

impl Row {
    pub fn new(values: Vec<SqlValue<'static>>) -> Self {
        Self(values.into_iter())
    }

    pub(crate) fn take<T: FromSql>(&mut self) -> Result<T> {
        T::from_sql(self.0.next().ok_or_else(|| damaged("a column is missing"))?)
    }
}

fn damaged(cause: impl std::fmt::Display) -> StoreError {
    StoreError::Other(format!("the database holds something unexpected: {cause}"))
}

/// A value that is stored as JSON text.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Json<T>(pub T);

pub(crate) trait ToSql {
    fn to_sql(&self) -> SqlValue<'_>;
}

pub(crate) trait FromSql: Sized {
    fn from_sql(value: SqlValue<'static>) -> Result<Self>;
}

pub(crate) trait FromRow: Sized {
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
converts!(crate::tables::invocations::Phase, |phase| SqlValue::Text(phase.name().into()), SqlValue::Text(name) => Self::named(&name));
converts!(crate::tables::invocations::Recovery, |recovery| SqlValue::Text(recovery.name().into()), SqlValue::Text(name) => Self::named(&name));
converts!(crate::tables::lanes::LanePhase, |phase| SqlValue::Text(phase.name().into()), SqlValue::Text(name) => Self::named(&name));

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

impl<T: DeserializeOwned> FromSql for Json<T> {
    fn from_sql(value: SqlValue<'static>) -> Result<Self> {
        // A value that was within the parser's depth limit on its own is a few levels deeper where it is stored.
        let text = String::from_sql(value)?;
        let mut parser = serde_json::Deserializer::from_str(&text);
        parser.disable_recursion_limit();
        T::deserialize(&mut parser).map(Json).map_err(damaged)
    }
}

macro_rules! values {
    ($($value:expr),* $(,)?) => { &[$($crate::sql::ToSql::to_sql(&$value)),*] };
}

/// Declares a struct whose fields are a table's columns. `seq` is the row's own number, in order of insertion.
macro_rules! table_row {
    ($(#[$about:meta])* $name:ident in $table:literal { $($(#[$doc:meta])* $field:ident: $type:ty,)+ }) => {
        $(#[$about])*
        #[derive(Clone, Debug)]
        pub struct $name {
            pub seq: i64,
            $($(#[$doc])* pub $field: $type,)+
        }

        impl $name {
            const SELECT: &str = concat!("SELECT seq", $(", ", stringify!($field),)+ " FROM ", $table);

            /// Adds the row, and sets its `seq`.
            pub fn insert(&mut self, sql: &dyn $crate::Sql) -> $crate::Result<()> {
                static STATEMENT: std::sync::LazyLock<String> =
                    std::sync::LazyLock::new(|| $crate::sql::insert_statement($table, &[$(stringify!($field)),+]));
                self.seq = sql.one(&STATEMENT, $crate::sql::values![$(self.$field),+])?;
                Ok(())
            }

            /// `clauses` is what follows the table's name.
            fn select(sql: &dyn $crate::Sql, clauses: &str, parameters: &[$crate::SqlValue]) -> $crate::Result<Vec<Self>> {
                sql.all(&format!("{} {clauses}", Self::SELECT), parameters)
            }
        }

        impl $crate::sql::FromRow for $name {
            fn from_row(row: &mut $crate::Row) -> $crate::Result<Self> {
                Ok(Self { seq: row.take()?, $($field: row.take()?,)+ })
            }
        }
    };
}

/// Writes the named fields of a [`table_row`] back to its row.
macro_rules! update_row {
    ($sql:expr, $table:literal, $row:expr; $($field:ident),+) => {{
        static STATEMENT: std::sync::LazyLock<String> =
            std::sync::LazyLock::new(|| $crate::sql::update_statement($table, &[$(stringify!($field)),+]));
        $sql.run(&STATEMENT, $crate::sql::values![$($row.$field,)+ $row.seq])
    }};
}

pub(crate) use {table_row, update_row, values};

pub(crate) fn insert_statement(table: &str, columns: &[&str]) -> String {
    let places: Vec<String> = (1..=columns.len()).map(|place| format!("${place}")).collect();
    format!("INSERT INTO {table} ({}) VALUES ({}) RETURNING seq", columns.join(", "), places.join(", "))
}

pub(crate) fn update_statement(table: &str, columns: &[&str]) -> String {
    let settings: Vec<String> = columns.iter().zip(1..).map(|(column, place)| format!("{column} = ${place}")).collect();
    format!("UPDATE {table} SET {} WHERE seq = ${}", settings.join(", "), columns.len() + 1)
}
