//! Reads a table's description. The server shows a user only what that user has some privilege on.

use std::collections::BTreeMap;

use mysql_wire::{Client, quoted_text, unreadable};
use stepwell_sdk::{Problem, Result};
use table_sink::{Column, Table, TableName, UniqueKey};

use crate::values::ColumnType;

/// The user, as the tables of privileges name it.
pub const GRANTEE: &str = "CONCAT('''', LEFT(CURRENT_USER(), CHAR_LENGTH(CURRENT_USER()) - LOCATE('@', REVERSE(CURRENT_USER()))), \
                           '''@''', SUBSTRING_INDEX(CURRENT_USER(), '@', -1), '''')";

pub fn rows<const COLUMNS: usize>(client: &mut Client, sql: &str) -> Result<Vec<[String; COLUMNS]>> {
    let texts = |row: Vec<Option<String>>| {
        let texts: Vec<String> = row.into_iter().map(Option::unwrap_or_default).collect();
        texts.try_into().map_err(|_| unreadable("a row does not fit its query"))
    };
    client.query(sql)?.rows.into_iter().map(texts).collect()
}

pub fn describe(client: &mut Client, name: &TableName) -> Result<Option<Table<ColumnType>>> {
    let (database, table) = (quoted_text(&name.namespace), quoted_text(&name.table));
    let is_it = format!("TABLE_SCHEMA = {database} AND TABLE_NAME = {table}");
    let sql = format!(
        "SELECT t.ENGINE, e.TRANSACTIONS = 'YES' AND e.SAVEPOINTS = 'YES' \
         FROM information_schema.TABLES t LEFT JOIN information_schema.ENGINES e ON e.ENGINE = t.ENGINE WHERE {is_it}"
    );
    let Some([engine, has_transactions]) = rows(client, &sql)?.pop() else { return Ok(None) };
    let flaw = if engine.is_empty() {
        Some(Problem::new("table-name", format!("{} is not a table", name.sql), "name a table"))
    } else if has_transactions != "1" {
        let cause =
            format!("{} is kept by {engine}, which has no transactions, so a crash could double its rows", name.sql);
        Some(Problem::new("table-name", cause, format!("run: ALTER TABLE {} ENGINE = InnoDB", name.sql)))
    } else {
        None
    };
    let sql = format!(
        "SELECT DISTINCT REFERENCED_COLUMN_NAME, {is_it} FROM information_schema.KEY_COLUMN_USAGE \
         WHERE REFERENCED_TABLE_SCHEMA = {database} AND REFERENCED_TABLE_NAME = {table}"
    );
    let referenced = rows(client, &sql)?;
    let sql = format!(
        "SELECT COLUMN_NAME, DATA_TYPE, EXTRA, IS_NULLABLE, COLUMN_DEFAULT IS NOT NULL \
         FROM information_schema.COLUMNS WHERE {is_it} ORDER BY ORDINAL_POSITION"
    );
    let mut columns = Vec::new();
    for [name, data_type, extra, is_nullable, has_default] in rows(client, &sql)? {
        columns.push(Column {
            data_type: ColumnType::named(&data_type),
            is_nullable: is_nullable == "YES",
            has_default: has_default == "1" || extra.contains("auto_increment") || data_type == "enum",
            is_generated: extra.contains("VIRTUAL GENERATED") || extra.contains("STORED GENERATED"),
            is_insert_only: false,
            is_referenced: referenced.iter().any(|[other, _]| other.eq_ignore_ascii_case(&name)),
            name,
        });
    }
    let has_triggers = has_triggers(client, &database, &table)?;
    let refers_to_itself = referenced.iter().any(|[_, is_own]| is_own == "1");
    Ok(Some(Table { refers_to_itself, columns, unique_keys: unique_keys(client, &is_it)?, has_triggers, flaw }))
}

fn unique_keys(client: &mut Client, is_it: &str) -> Result<Vec<UniqueKey>> {
    let sql =
        format!("SELECT INDEX_NAME, COLUMN_NAME FROM information_schema.STATISTICS WHERE {is_it} AND NON_UNIQUE = 0");
    let mut keys = BTreeMap::<String, UniqueKey>::new();
    for [index, column] in rows(client, &sql)? {
        let key = keys.entry(index).or_default();
        if column.is_empty() { key.is_partial = true } else { key.columns.push(column) }
    }
    Ok(keys.into_values().collect())
}

/// Triggers are shown only to a user with the privilege `TRIGGER`.
fn has_triggers(client: &mut Client, database: &str, table: &str) -> Result<Option<bool>> {
    let granted = |level: &str, condition: &str| {
        format!(
            "EXISTS (SELECT 1 FROM information_schema.{level}_PRIVILEGES \
             WHERE PRIVILEGE_TYPE = 'TRIGGER' AND GRANTEE = {GRANTEE}{condition})"
        )
    };
    let sql = format!(
        "SELECT EXISTS (SELECT 1 FROM information_schema.TRIGGERS \
         WHERE EVENT_OBJECT_SCHEMA = {database} AND EVENT_OBJECT_TABLE = {table}), {} OR {} OR {}",
        granted("USER", ""),
        granted("SCHEMA", &format!(" AND {database} LIKE TABLE_SCHEMA")),
        granted("TABLE", &format!(" AND TABLE_SCHEMA = {database} AND TABLE_NAME = {table}")),
    );
    let [has_any, is_shown] = rows(client, &sql)?.pop().unwrap_or_default();
    Ok((has_any == "1" || is_shown == "1").then_some(has_any == "1"))
}
