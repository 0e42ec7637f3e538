//! The statements of MySQL and MariaDB.
//!
//! `ON DUPLICATE KEY UPDATE` updates whichever row is in the way, under any unique key and by the column's collation.
//! So each upsert has a guard, which makes it fail unless that row has exactly the new row's key.

use mysql_wire::{Client, Login, error_number, quoted_name, quoted_text, unreadable};
use stepwell_sdk::{Failure, Problem, Result};
use table_sink::{Cell, Database, Fault, Kind, Layout, Mapped, Place, Refusal, Rows, Statement, Table, TableName};

use crate::catalog::{self, GRANTEE, rows};
use crate::values::{ColumnType, push_literal, type_for};

/// Without strict mode, the server would cut or replace a value that does not fit. An id of 0 must stay 0.
const SETTINGS: &str = "SET SESSION sql_mode = 'STRICT_ALL_TABLES,NO_AUTO_VALUE_ON_ZERO,NO_ENGINE_SUBSTITUTION', \
                        time_zone = '+00:00', autocommit = 1, completion_type = 0, foreign_key_checks = 1, \
                        unique_checks = 1, wait_timeout = 60";
const MOST_NAME_CHARACTERS: usize = 64;
/// Each row that is found is compared with all of a statement's keys.
const KEYS_IN_A_STATEMENT: usize = 100;
/// The largest number, to which the guard adds 1 for the wrong row. SQL has no other way to fail in an expression.
const GUARD: &str = "18446744073709551615";
const OUT_OF_RANGE: u16 = 1690;
const DUPLICATES: [u16; 2] = [1062, 1586];
const DENIED: [u16; 3] = [1044, 1142, 1143];
const INVALID: &[u16] = &[
    1048, 1263, // null
    1118, 1264, 1265, 1292, 1365, 1366, 1367, 1406, 1411, 1416, 1525, 1690, 3037,
    3643, // a value that does not fit
    1267, 1270, 1300, 3854, 3988, // a character that the column's set lacks
    3140, 3141, 3144, 3146, 3156, 3157, 3751, 3752, 3903, 3904, 3905, 3906,
    3907, // JSON, and indexes on expressions
    1216, 1217, 1451, 1452, 1761, 1762, // a foreign key
    1526, 1644, 3819, 4025, // no partition, a trigger's SIGNAL, and a CHECK
];

pub struct Mysql {
    client: Client,
    grantee: String,
    most_bytes: usize,
    /// MySQL since 8.0.19, which has deprecated `VALUES()`.
    has_row_aliases: bool,
}

fn is_one_of(numbers: &[u16], failure: &Failure) -> bool {
    error_number(failure).is_some_and(|number| numbers.contains(&number))
}

impl Mysql {
    /// The server checks privileges as it prepares a statement, and runs nothing.
    fn permits(&mut self, statement: &str) -> Result<bool> {
        match self.client.query(&format!("PREPARE trial FROM {}; DEALLOCATE PREPARE trial", quoted_text(statement))) {
            Err(failure) if is_one_of(&DENIED, &failure) => Ok(false),
            // Any other flaw shows with its own cause, once the table is written.
            Err(failure) if error_number(&failure).is_none() => Err(failure),
            _ => Ok(true),
        }
    }

    fn on_duplicate(&self, layout: &Layout<ColumnType>) -> String {
        let (Some(_), Some(guarded)) = (layout.key().next(), layout.inserted().min_by_key(|each| !each.is_key)) else {
            return String::new();
        };
        let old = |each: &Mapped<_>| format!("{}.{}", layout.table, each.sql);
        let new = |each: &Mapped<_>| match self.has_row_aliases {
            true => format!("stepwell_new.{}", each.sql),
            false => format!("VALUES({})", each.sql),
        };
        let is_same = |each: &Mapped<_>| format!("CAST({} AS BINARY) <=> CAST({} AS BINARY)", old(each), new(each));
        let same: Vec<_> = layout.key().map(is_same).collect();
        let mut sql = if self.has_row_aliases { " AS stepwell_new" } else { "" }.to_owned();
        sql += &format!(
            " ON DUPLICATE KEY UPDATE {} = IF({GUARD} + (NOT ({})), {kept}, {kept})",
            guarded.sql,
            same.join(" AND "),
            kept = old(guarded)
        );
        for each in layout.updated() {
            sql += &format!(", {} = {}", each.sql, new(each));
        }
        sql
    }
}

impl Database for Mysql {
    type Type = ColumnType;

    const NAMESPACE: (&str, &str) = ("database", "database-name");
    const BEGIN: &str = "BEGIN";
    const AROUND_ATTEMPT: [&str; 2] = ["", ""];
    /// A foreign key may point here from a table that this user is not shown.
    const AROUND_VACATING: [&str; 2] = ["SET foreign_key_checks = 0;", "SET foreign_key_checks = 1;"];
    const UNLESS_PRESENT: &str = " ON DUPLICATE KEY UPDATE id = id";

    fn connect(place: &Place) -> Result<Self> {
        let mut client =
            Client::connect(&Login { hostname: &place.hostname, user: place.user.as_deref(), database: None })?;
        let found =
            rows(&mut client, &format!("{SETTINGS}; SELECT {GRANTEE}, @@max_allowed_packet, @@binlog_format"))?.pop();
        let [grantee, most_bytes, binlog_format] = found.ok_or_else(|| unreadable("it names no user"))?;
        // That takes no locks on gaps, over which the instances of a stream's partitions would deadlock.
        if binlog_format != "STATEMENT" {
            client.query("SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED")?;
        }
        let version = client.server_version().split(['.', '-']).map_while(|part| part.parse::<u32>().ok());
        let has_row_aliases = !client.is_mariadb() && version.ge([8, 0, 19]);
        Ok(Self { client, grantee, most_bytes: most_bytes.parse().map_err(unreadable)?, has_row_aliases })
    }

    fn quoted_name(name: &str) -> String {
        quoted_name(name)
    }

    fn quoted_text(text: &str) -> String {
        quoted_text(text)
    }

    fn flaw_of_name(name: &str) -> Option<&'static str> {
        if name.chars().count() > MOST_NAME_CHARACTERS {
            Some("has more than the 64 characters that MySQL takes")
        } else if name.ends_with(' ') || name.chars().any(|each| each.len_utf8() == 4) {
            Some("ends with a space or has a character such as an emoji, which MySQL does not take")
        } else {
            None
        }
    }

    fn run(&mut self, sql: &str) -> Result<Rows> {
        Ok(self.client.query(sql)?.rows)
    }

    fn most_bytes(&self) -> usize {
        self.most_bytes
    }

    fn describe(&mut self, name: &TableName) -> Result<Option<Table<ColumnType>>> {
        catalog::describe(&mut self.client, name)
    }

    fn has_namespace(&mut self, name: &TableName) -> Result<bool> {
        let sql =
            format!("SELECT 1 FROM information_schema.SCHEMATA WHERE SCHEMA_NAME = {}", quoted_text(&name.namespace));
        Ok(!self.run(&sql)?.is_empty())
    }

    fn may_create(&mut self, name: &TableName) -> Result<bool> {
        self.permits(&format!("CREATE TABLE {} (id INT PRIMARY KEY)", name.sql))
    }

    fn may(&mut self, privilege: &str, name: &TableName, column: &str) -> Result<bool> {
        let table = &name.sql;
        self.permits(&match privilege {
            "INSERT" => format!("INSERT INTO {table} ({column}) VALUES (NULL)"),
            "UPDATE" => format!("UPDATE {table} SET {column} = NULL"),
            "DELETE" => format!("DELETE FROM {table}"),
            _ => format!("SELECT {column} FROM {table}"),
        })
    }

    fn grantee(&self) -> &str {
        &self.grantee
    }

    fn obstacles(&mut self, _name: &TableName) -> Result<Vec<Problem>> {
        if !matches!(self.client.query("SELECT @@read_only")?.value(), Some("0" | "OFF")) {
            let fix = "name the primary, or run: SET GLOBAL read_only = OFF";
            return Ok(vec![Problem::new("hostname", "the server takes no writes", fix)]);
        }
        Ok(Vec::new())
    }

    fn column_type(&self, kind: &Kind, key_fields: Option<usize>) -> String {
        let data_type = type_for(kind, key_fields);
        if key_fields.is_none() || !matches!(kind, Kind::Text(_)) {
            return data_type;
        }
        // A stream's keys differ by their case and their trailing spaces too.
        let collation = match (self.client.is_mariadb(), self.has_row_aliases) {
            (true, _) => "utf8mb4_nopad_bin",
            (false, true) => "utf8mb4_0900_bin",
            (false, false) => "utf8mb4_bin",
        };
        format!("{data_type} COLLATE {collation}")
    }

    fn table_options(&self) -> &'static str {
        " ENGINE = InnoDB DEFAULT CHARSET = utf8mb4"
    }

    fn insert(&self, layout: &Layout<ColumnType>) -> Statement {
        let columns = Layout::list(layout.inserted(), |each| each.sql.clone());
        let head = format!("INSERT INTO {} ({columns}) VALUES ", layout.table);
        Statement { head, separator: ",", tail: self.on_duplicate(layout), most_rows: usize::MAX }
    }

    /// With `IN`, MariaDB may read the whole table for a key of several columns.
    fn for_keys(action: &str, _layout: &Layout<ColumnType>) -> Statement {
        Statement {
            head: format!("{action} WHERE "),
            separator: " OR ",
            tail: String::new(),
            most_rows: KEYS_IN_A_STATEMENT,
        }
    }

    fn push_key(layout: &Layout<ColumnType>, row: &[Cell], sql: &mut String) -> Result<(), Refusal> {
        for (index, each) in layout.key().enumerate() {
            sql.extend([if index == 0 { "" } else { " AND " }, &each.sql, "="]);
            each.push::<Self>(row, sql)?;
            // Its collation may take another row's key for this one.
            if each.column.data_type == ColumnType::Text {
                sql.extend([" AND CAST(CONVERT(", &each.sql, " USING utf8mb4) AS BINARY)="]);
                each.push::<Self>(row, sql)?;
            }
        }
        Ok(())
    }

    fn push_value(column: &Mapped<ColumnType>, cell: Cell, sql: &mut String) -> Result<(), String> {
        if !cell.is_null() {
            return push_literal(cell, &column.kind, column.column.data_type, sql);
        }
        // The server may store the current time instead.
        if column.column.data_type == ColumnType::Timestamp && !column.column.is_nullable {
            return Err("it is null, and the column is NOT NULL".into());
        }
        sql.push_str("NULL");
        Ok(())
    }

    fn fault_of(failure: &Failure) -> Option<Fault> {
        if is_one_of(&DUPLICATES, failure) || is_guard(failure) {
            return Some(Fault::Duplicate);
        }
        is_one_of(INVALID, failure).then_some(Fault::Invalid)
    }

    /// The server's messages name the column. The guard's says nothing of use, so a plain insert is tried.
    fn explain(
        &mut self,
        layout: &Layout<ColumnType>,
        row: &[Cell],
        failure: &Failure,
        refusal: &mut Refusal,
    ) -> Result<()> {
        if !is_guard(failure) {
            return Ok(());
        }
        refusal.cause = "another row has its value under a unique key".into();
        let mut sql = self.insert(layout).head;
        if layout.push_row::<Self>(row, &mut sql).is_ok() {
            match self.run(&sql) {
                Err(failure) if Self::fault_of(&failure).is_none() => return Err(failure),
                Err(failure) => refusal.cause = failure.message,
                Ok(_) => {}
            }
        }
        Ok(())
    }
}

fn is_guard(failure: &Failure) -> bool {
    is_one_of(&[OUT_OF_RANGE], failure) && failure.message.contains(GUARD)
}
