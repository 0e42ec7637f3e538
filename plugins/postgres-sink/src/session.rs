//! PostgreSQL's statements.
//!
//! Nothing is set for longer than a transaction, so a pooler may stand between the sink and the server.

use postgres_wire::{Client, Login, quoted_name, quoted_text, unreadable};
use stepwell_sdk::Problem;
use stepwell_sdk::prelude::*;
use table_sink::{
    Cell, Database, Fault, Kind, Layout, Mapped, Place, ROLL_BACK_ATTEMPT, Refusal, Rows, Statement, Table, TableName,
};

use crate::catalog::{self, rows};
use crate::values::{Base, ColumnType, push_literal, text_of, type_for};

const MOST_NAME_BYTES: usize = 63;
/// A unique or an exclusion constraint, and two keys of the stream that the column takes for one.
const DUPLICATES: [&str; 3] = ["23505", "23P01", "21000"];
const BAD_VALUE: &str = "22";
/// Starts of SQLSTATEs: a bad value, a broken constraint, a trigger's exception, and a row too large for an index.
const INVALID: [&str; 4] = [BAD_VALUE, "23", "P0", "54000"];

pub struct Postgres {
    client: Client,
    grantee: String,
    /// The field that was last found to be refused, which is likely to be again.
    suspect: usize,
}

fn sqlstate(failure: &Failure) -> &str {
    failure.code.strip_prefix("Postgres").unwrap_or_default()
}

impl Postgres {
    fn holds(&mut self, sql: &str, parameters: &[&str]) -> Result<bool> {
        Ok(rows(&mut self.client, sql, parameters)?.pop().is_some_and(|[answer]| answer == "t"))
    }

    /// Whether the column's type reads the value.
    fn reads(&mut self, column: &Mapped<ColumnType>, cell: Cell) -> Result<bool> {
        let data_type = &column.column.data_type;
        let Some(Ok(text)) = (!cell.is_null()).then(|| text_of(cell, &column.kind, data_type)) else { return Ok(true) };
        let probe = match data_type.base {
            Base::Json => format!("SELECT {}::{} IS NULL", quoted_text(&text), data_type.declared),
            // Unlike a cast, this refuses text that is too long.
            _ => {
                let object = quoted_text(&json!({ "v": text }).to_string());
                format!("SELECT v IS NULL FROM json_to_record({object}) AS probe (v {})", data_type.declared)
            }
        };
        match self.run(&probe) {
            Ok(_) => Ok(true),
            Err(failure) if failure.kind == FailureKind::Retryable => Err(failure),
            Err(failure) => self.run(ROLL_BACK_ATTEMPT).map(|_| Self::fault_of(&failure).is_none()),
        }
    }
}

impl Database for Postgres {
    type Type = ColumnType;

    const NAMESPACE: (&str, &str) = ("schema", "schema-name");
    /// A commit must be durable before the host hears of it. Triggers' notices would fill the log.
    const BEGIN: &str = "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = '60s'; \
                         SET LOCAL TimeZone = 'UTC'; SET LOCAL client_min_messages = error; \
                         SELECT set_config('synchronous_commit', 'local', true) WHERE current_setting('synchronous_commit') = 'off'";
    const AROUND_ATTEMPT: [&str; 2] = ["SET CONSTRAINTS ALL DEFERRED;", "SET CONSTRAINTS ALL IMMEDIATE;"];
    const AROUND_VACATING: [&str; 2] = ["", ""];
    const UNLESS_PRESENT: &str = " ON CONFLICT DO NOTHING";

    fn connect(place: &Place) -> Result<Self> {
        let login = Login { hostname: &place.hostname, user: place.user.as_deref(), database: Some(&place.database) };
        let mut client = Client::connect(&login)?;
        let [user] =
            rows(&mut client, "SELECT current_user", &[])?.pop().ok_or_else(|| unreadable("it names no user"))?;
        Ok(Self { client, grantee: quoted_name(&user), suspect: 0 })
    }

    fn quoted_name(name: &str) -> String {
        quoted_name(name)
    }

    fn quoted_text(text: &str) -> String {
        quoted_text(text)
    }

    fn flaw_of_name(name: &str) -> Option<&'static str> {
        (name.len() > MOST_NAME_BYTES).then_some("has more than the 63 bytes that PostgreSQL keeps")
    }

    fn run(&mut self, sql: &str) -> Result<Rows> {
        Ok(self.client.execute(sql)?.rows)
    }

    fn most_bytes(&self) -> usize {
        1 << 30
    }

    fn describe(&mut self, name: &TableName) -> Result<Option<Table<ColumnType>>> {
        catalog::describe(&mut self.client, name)
    }

    fn has_namespace(&mut self, name: &TableName) -> Result<bool> {
        self.holds("SELECT true FROM pg_namespace WHERE nspname = $1", &[&name.namespace])
    }

    fn may_create(&mut self, name: &TableName) -> Result<bool> {
        self.holds("SELECT has_schema_privilege($1, 'CREATE')", &[&name.namespace])
    }

    fn may(&mut self, privilege: &str, name: &TableName, _column: &str) -> Result<bool> {
        let function = if privilege == "DELETE" { "has_table_privilege" } else { "has_any_column_privilege" };
        let sql = format!(
            "SELECT {function}(c.oid, $1) FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace \
             WHERE n.nspname = $2 AND c.relname = $3"
        );
        self.holds(&sql, &[privilege, &name.namespace, &name.table])
    }

    fn grantee(&self) -> &str {
        &self.grantee
    }

    fn obstacles(&mut self, name: &TableName) -> Result<Vec<Problem>> {
        let mut problems = Vec::new();
        if self.holds("SELECT current_setting('transaction_read_only') = 'on'", &[])? {
            let fix = "name the primary, or turn `default_transaction_read_only` off for this user";
            problems.push(Problem::new("hostname", "the server takes no writes", fix));
        }
        if self.holds(
            "SELECT NOT has_schema_privilege(oid, 'USAGE') FROM pg_namespace WHERE nspname = $1",
            &[&name.namespace],
        )? {
            let schema = quoted_name(&name.namespace);
            let fix = format!("run: GRANT USAGE ON SCHEMA {schema} TO {}", self.grantee);
            problems.push(Problem::new("username", format!("the user may not use the schema {schema}"), fix));
        }
        Ok(problems)
    }

    fn column_type(&self, kind: &Kind, _key_fields: Option<usize>) -> String {
        type_for(kind)
    }

    fn table_options(&self) -> &'static str {
        ""
    }

    fn insert(&self, layout: &Layout<ColumnType>) -> Statement {
        let columns = Layout::list(layout.inserted(), |each| each.sql.clone());
        let key = Layout::list(layout.key(), |each| each.sql.clone());
        let assignments = Layout::list(layout.updated(), |each| format!("{0} = excluded.{0}", each.sql));
        let tail = match (key.as_str(), assignments.as_str()) {
            ("", _) => String::new(),
            (_, "") => format!(" ON CONFLICT ({key}) DO NOTHING"),
            _ => format!(" ON CONFLICT ({key}) DO UPDATE SET {assignments}"),
        };
        let head = format!("INSERT INTO {} AS target ({columns}) OVERRIDING SYSTEM VALUE VALUES ", layout.table);
        Statement { head, separator: ",", tail, most_rows: usize::MAX }
    }

    /// The first row matches nothing, and gives the literals the types of their columns.
    fn for_keys(action: &str, layout: &Layout<ColumnType>) -> Statement {
        let key = Layout::list(layout.key(), |each| each.sql.clone());
        let types = Layout::list(layout.key(), |each| format!("(NULL::{}).{}", layout.table, each.sql));
        let head = format!("{action} WHERE ({key}) IN (VALUES ({types}),");
        Statement { head, separator: ",", tail: ")".into(), most_rows: usize::MAX }
    }

    fn push_key(layout: &Layout<ColumnType>, row: &[Cell], sql: &mut String) -> Result<(), Refusal> {
        for (index, column) in layout.key().enumerate() {
            sql.push(if index == 0 { '(' } else { ',' });
            column.push::<Self>(row, sql)?;
        }
        sql.push(')');
        Ok(())
    }

    fn push_value(column: &Mapped<ColumnType>, cell: Cell, sql: &mut String) -> Result<(), String> {
        if cell.is_null() {
            sql.push_str("NULL");
            return Ok(());
        }
        push_literal(&text_of(cell, &column.kind, &column.column.data_type)?, sql)
    }

    fn fault_of(failure: &Failure) -> Option<Fault> {
        if DUPLICATES.contains(&sqlstate(failure)) {
            return Some(Fault::Duplicate);
        }
        INVALID.iter().any(|start| sqlstate(failure).starts_with(start)).then_some(Fault::Invalid)
    }

    /// The server names the column of a broken constraint, but not that of a bad value.
    fn explain(
        &mut self,
        layout: &Layout<ColumnType>,
        row: &[Cell],
        failure: &Failure,
        refusal: &mut Refusal,
    ) -> Result<()> {
        // The user never sees the statement.
        if let Some((before, rest)) = refusal.cause.rsplit_once(", at character ")
            && let Some((_, after)) = rest.split_once(" of the statement")
        {
            refusal.cause = format!("{before}{after}");
        }
        if !sqlstate(failure).starts_with(BAD_VALUE) {
            return Ok(());
        }
        let suspect = self.suspect;
        for column in layout.inserted().filter(|each| each.field == suspect).chain(layout.inserted()) {
            if !self.reads(column, row[column.field])? {
                (refusal.column, self.suspect) = (Some(column.column.name.clone()), column.field);
                break;
            }
        }
        Ok(())
    }
}
