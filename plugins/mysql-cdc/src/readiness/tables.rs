//! What a table must be like to be followed.

use cdc::{Table, failure_of};
use mysql_wire::{error_number, quoted_name};
use stepwell_sdk::{Problem, Result, log};

use super::{grant, lacks};
use crate::schema::{Cursor, Described, describe, tokens};
use crate::server::{Server, quoted_table};
use crate::snapshot::unique_key;

const SELECT_DENIED: [u16; 2] = [1142, 1143];
const CASCADES: [&str; 4] = ["ON DELETE CASCADE", "ON DELETE SET NULL", "ON UPDATE CASCADE", "ON UPDATE SET NULL"];

/// Fails if there is no such table.
pub fn existing(server: &mut Server, table: &Table) -> Result<Described> {
    match describe(server, &table.schema, &table.name)? {
        Some(described) => Ok(described),
        None => Err(failure_of(&missing(server, table)?)),
    }
}

/// Fails at the first problem that keeps it from being followed.
pub fn followable(server: &mut Server, table: &Table) -> Result<Described> {
    let described = existing(server, table)?;
    if let Some(problem) = problems(server, table, &described)?.first() {
        return Err(failure_of(problem));
    }
    for Problem { cause, fix, .. } in warnings(server, table, &described)? {
        log::warn(format!("{cause}; {fix}"));
    }
    Ok(described)
}

pub fn check(server: &mut Server, table: &Table) -> Result<Vec<Problem>> {
    let Some(described) = describe(server, &table.schema, &table.name)? else {
        return Ok(vec![missing(server, table)?]);
    };
    let mut found = problems(server, table, &described)?;
    found.extend(warnings(server, table, &described)?);
    Ok(found)
}

fn missing(server: &mut Server, table: &Table) -> Result<Problem> {
    let cause = format!("there is no table {} that the user may see", table.full_name());
    let fix =
        format!("create it, correct or remove its mapping, or run {}", grant(server, "SELECT", &quoted_table(table))?);
    Ok(Problem::new("table-name", cause, fix))
}

fn problems(server: &mut Server, table: &Table, described: &Described) -> Result<Vec<Problem>> {
    let (name, quoted, stream) = (table.full_name(), quoted_table(table), &table.stream);
    match server.query(&format!("SELECT * FROM {quoted} LIMIT 0")) {
        Err(failure) if error_number(&failure).is_some_and(|number| SELECT_DENIED.contains(&number)) => {
            return Ok(vec![lacks(server, "SELECT", &quoted)?]);
        }
        selected => _ = selected?,
    }
    let mut found = Vec::new();
    let mut add = |cause: String, fix: String| found.push(Problem::new("table-name", cause, fix));
    match described.table_type.as_str() {
        "BASE TABLE" if matches!(described.engine.as_str(), "InnoDB" | "ROCKSDB") => {}
        "BASE TABLE" => add(
            format!("{name} has the engine {}, which gives no consistent snapshot", described.engine),
            format!("run ALTER TABLE {quoted} ENGINE = InnoDB"),
        ),
        other => {
            add(format!("{name} is of the type {other}, which cannot be followed"), "map an ordinary table".into());
            return Ok(found);
        }
    }
    for (column, column_type) in &described.unreadable {
        let fix = format!("run ALTER TABLE {quoted} FORCE if that is an old format of times, or else change its type");
        add(format!("the column `{column}` of {name} has the type {column_type}, which cannot be read"), fix);
    }
    let fields = described.shape.fields_in(table);
    for (index, field) in table.fields.iter().enumerate() {
        if !field.is_nullable && !fields.contains(&Some(index)) {
            let cause =
                format!("{name} has no column for the field `{}` of `{stream}`, which cannot be null", field.name);
            add(cause, "give the field its column's name, or let it be null".into());
        }
    }
    if !table.key.is_empty() && unique_key(table, described).is_none() {
        let cause = format!("{name} has no primary key, or unique key without nulls, within the key of `{stream}`");
        let key: Vec<_> = table.key.iter().map(|field| quoted_name(&table.fields[*field].name)).collect();
        add(
            cause,
            format!(
                "give the stream the table's key, or run ALTER TABLE {quoted} ADD PRIMARY KEY ({})",
                key.join(", ")
            ),
        );
    }
    let mut taken = described.shape.columns.iter().zip(&fields).filter(|(_, field)| field.is_some());
    if let Some((column, _)) = taken.find(|(column, _)| column.labels.contains(&None))
        && server.query("SHOW GLOBAL VARIABLES WHERE Variable_name = 'binlog_row_metadata' AND Value = 'FULL'")?.count
            == 0
    {
        let cause = format!("a label of `{}` in {name} has a `?`, which may stand for another character", column.name);
        add(cause, "run SET GLOBAL binlog_row_metadata = FULL, and put that in the server's option file".into());
    }
    Ok(found)
}

/// What a table can be followed in spite of.
fn warnings(server: &mut Server, table: &Table, described: &Described) -> Result<Vec<Problem>> {
    let (name, fields, mut found) = (table.full_name(), described.shape.fields_in(table), Vec::new());
    for (index, field) in table.fields.iter().enumerate() {
        if field.is_nullable && !fields.contains(&Some(index)) {
            let cause =
                format!("{name} has no column for the field `{}` of `{}`, so it is null", field.name, table.stream);
            found.push(Problem::new("table-name", cause, "give the field its column's name, or take it out"));
        }
    }
    // From 9.6, MySQL logs what a foreign key does, unless it is told to leave that to InnoDB.
    let sql = "SHOW GLOBAL VARIABLES WHERE Variable_name = 'innodb_native_foreign_keys' AND Value = 'OFF'";
    if server.query(sql)?.count > 0 {
        return Ok(found);
    }
    // MariaDB's catalog shows no foreign key to a user who may only select.
    let created = server.query(&format!("SHOW CREATE TABLE {}", quoted_table(table)))?;
    let text = created.rows.first().and_then(|row| row.get(1)?.as_deref()).unwrap_or_default();
    let words: Vec<_> = tokens(text, 0, false).collect();
    if (0..words.len()).any(|start| Cursor(&words[start..]).eat_any(&CASCADES)) {
        let cause =
            format!("the server does not log the rows of {name} that a foreign key's CASCADE or SET NULL changes");
        found.push(Problem::new("table-name", cause, "have the application change those rows before their parent"));
    }
    Ok(found)
}
