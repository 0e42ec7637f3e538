//! What differs between databases.

use stepwell_sdk::{Failure, Problem, Result};

use crate::{Cell, Kind, Layout, Mapped, Place, TableName};

/// Each column's text, or `None` for NULL.
pub type Rows = Vec<Vec<Option<String>>>;

/// A table as the server describes it. `T` says how a column's values are written.
pub struct Table<T> {
    pub columns: Vec<Column<T>>,
    /// With the primary key.
    pub unique_keys: Vec<UniqueKey>,
    /// `None` if this user would not be shown them.
    pub has_triggers: Option<bool>,
    /// One of its foreign keys points at its own rows.
    pub refers_to_itself: bool,
    /// Why it cannot be written exactly once.
    pub flaw: Option<Problem>,
}

/// One of a table's columns.
#[derive(Clone, Default)]
pub struct Column<T> {
    pub name: String,
    pub data_type: T,
    pub is_nullable: bool,
    /// It gets a value if an insert has none.
    pub has_default: bool,
    /// The server computes it, and takes no value for it.
    pub is_generated: bool,
    /// It takes a value in an insert, and none in an update.
    pub is_insert_only: bool,
    /// A foreign key points at it.
    pub is_referenced: bool,
}

/// Columns in which no two rows may be alike.
#[derive(Default)]
pub struct UniqueKey {
    pub columns: Vec<String>,
    /// It also has an expression or a condition, so an upsert cannot find rows by it.
    pub is_partial: bool,
    pub is_deferrable: bool,
}

/// A statement for many rows, which stand between its head and its tail.
pub struct Statement {
    pub head: String,
    pub separator: &'static str,
    pub tail: String,
    pub most_rows: usize,
}

/// What it says about a row that a statement with it has failed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    /// Another row has its value under a unique key. That may change with the order of the rows.
    Duplicate,
    /// A column, a constraint or a trigger does not take it.
    Invalid,
}

/// Why a table does not take a row.
pub struct Refusal {
    pub fault: Fault,
    pub column: Option<String>,
    pub cause: String,
}

/// A session with a database, and its dialect.
pub trait Database: Sized {
    /// What it needs to know of a column's type, to write a value.
    type Type: Clone;

    /// What it calls the thing that holds tables, and the property that names one.
    const NAMESPACE: (&'static str, &'static str);
    /// Starts a transaction. The server must end it if the sink is silent for a minute, since the locks of an instance
    /// whose host has vanished would hold up its successor.
    const BEGIN: &'static str;
    /// Stands around the statements of an attempt, each with its semicolons. No constraint may be left to the commit.
    const AROUND_ATTEMPT: [&'static str; 2];
    /// The same around the statement that frees unique values, which must not cascade.
    const AROUND_VACATING: [&'static str; 2];
    /// Makes an insert of a position do nothing if there is one.
    const UNLESS_PRESENT: &'static str;

    fn connect(place: &Place) -> Result<Self>;
    fn quoted_name(name: &str) -> String;
    fn quoted_text(text: &str) -> String;
    /// Why it cannot be the name of a table or a column.
    fn flaw_of_name(name: &str) -> Option<&'static str>;

    /// Runs several statements, and gives the rows of the last.
    fn run(&mut self, sql: &str) -> Result<Rows>;
    /// The most that [`Database::run`] takes.
    fn most_bytes(&self) -> usize;

    /// `None` if there is no such table, or if it is hidden from this user.
    fn describe(&mut self, name: &TableName) -> Result<Option<Table<Self::Type>>>;
    fn has_namespace(&mut self, name: &TableName) -> Result<bool>;
    fn may_create(&mut self, name: &TableName) -> Result<bool>;
    /// `privilege` is `SELECT`, `INSERT`, `UPDATE` or `DELETE`. `column` is one that the sink writes.
    fn may(&mut self, privilege: &str, name: &TableName, column: &str) -> Result<bool>;
    /// The user, as `GRANT` names it.
    fn grantee(&self) -> &str;
    /// What keeps this user from writing to any table there.
    fn obstacles(&mut self, name: &TableName) -> Result<Vec<Problem>>;

    /// The type of a new column. `key_fields` is the size of the primary key, if the column is part of it.
    fn column_type(&self, kind: &Kind, key_fields: Option<usize>) -> String;
    /// What follows the columns in `CREATE TABLE`.
    fn table_options(&self) -> &'static str;

    /// Inserts rows, or if the layout has a key, upserts them.
    fn insert(&self, layout: &Layout<Self::Type>) -> Statement;
    /// `action`, such as `DELETE FROM t`, for the rows with some keys.
    fn for_keys(action: &str, layout: &Layout<Self::Type>) -> Statement;
    /// Adds one key to such a statement.
    fn push_key(layout: &Layout<Self::Type>, row: &[Cell], sql: &mut String) -> Result<(), Refusal>;
    /// Adds a literal. An `Err` says why the column cannot hold the value.
    fn push_value(column: &Mapped<Self::Type>, cell: Cell, sql: &mut String) -> Result<(), String>;

    /// `None` if no row is to blame.
    fn fault_of(failure: &Failure) -> Option<Fault>;
    /// Finds out more about the refusal of one row. What it runs is rolled back afterwards.
    fn explain(
        &mut self,
        layout: &Layout<Self::Type>,
        row: &[Cell],
        failure: &Failure,
        refusal: &mut Refusal,
    ) -> Result<()>;
}
