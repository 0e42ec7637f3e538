//! Copies a whole database as of one moment, to the same kind or to the other.

use std::path::Path;

use crate::connection::Connection;
use crate::location::Location;
use crate::segments::{PAYLOAD_TABLES, SegmentReader, inline_payloads, with_table_bytes};
use crate::values;
use crate::{Result, Sql, StoreError, insert_statement, migrate};

/// Of the hosts that are running, or segments, which the copy does without.
const LEFT_OUT: [&str; 4] = ["hosts", "duties", "segments", "segment_bytes"];
/// The second table's rows take their `seq` from the first's.
const SHARED_NUMBERS: [(&str, &str); 1] = [("invocations", "unmatched_events")];

/// Each table with its columns, as the migrations make them.
fn tables() -> Result<Vec<(String, Vec<String>)>> {
    let model = Location::File(Path::new(":memory:").into()).connect(true)?;
    migrate::to_latest(&*model)?;
    let sql: &dyn Sql = &*model;
    let names: Vec<String> =
        sql.all("SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite%'", &[])?;
    let with_columns =
        |name: String| Ok((name.clone(), sql.all("SELECT name FROM pragma_table_info($1)", values![name])?));
    names.into_iter().filter(|name| !LEFT_OUT.contains(&name.as_str())).map(with_columns).collect()
}

fn last_number(sql: &dyn Sql, table: &str) -> Result<Option<i64>> {
    sql.one(&format!("SELECT MAX(seq) FROM {table}"), &[])
}

fn copy_table(
    from: &dyn Connection,
    to: &dyn Connection,
    table: &str,
    columns: &[String],
    segments: &mut SegmentReader,
) -> Result<u64> {
    if (to as &dyn Sql).exists(&format!("SELECT 1 FROM {table} LIMIT 1"), &[])? {
        return Err(StoreError::Other("the database to fill is in use already; give a new one".into()));
    }
    let names: Vec<&str> = columns.iter().map(String::as_str).collect();
    let (insert, mut count) = (insert_statement(table, &names), 0);
    // A connection cannot be asked for a segment while it gives rows.
    let is_joined = PAYLOAD_TABLES.contains(&table) && segments.is_of_a_table();
    let selected: Vec<_> = columns.iter().map(|name| if is_joined { with_table_bytes(name) } else { name }).collect();
    let selected = selected.join(", ");
    from.each_row(&format!("SELECT {selected} FROM {table}"), &mut |mut values| {
        if PAYLOAD_TABLES.contains(&table) {
            inline_payloads(from, columns, &mut values, segments)?;
        }
        to.execute(&insert, &values).map(|added| count += added)
    })?;
    if columns.iter().any(|column| column == "seq") {
        let mut last = last_number(from, table)?;
        for (_, borrower) in SHARED_NUMBERS.iter().filter(|(lender, _)| *lender == table) {
            last = last.max(last_number(from, borrower)?);
        }
        if let Some(last) = last {
            to.continue_numbering(table, last)?;
        }
    }
    Ok(count)
}

/// Blocks, and gives how many rows there were. `from` may be in use, and is not changed. `to` must be empty, and gets
/// all of them or none. What `from` has in segments, the copy has in its rows; `segments` is their folder, if any.
pub fn copy_database(from: &Location, segments: &Path, to: &Location) -> Result<u64> {
    let mut segments = match from {
        Location::File(_) => SegmentReader::from_outside(segments)?,
        Location::Server(_) => SegmentReader::default(),
    };
    let from = from.connect(false)?;
    from.begin_read()?;
    let format = from.format()?;
    if format != migrate::LATEST {
        let message = format!(
            "the database to copy has format {format}, and this Stepwell's is {}; use the version that wrote it, or serve it once",
            migrate::LATEST
        );
        return Err(StoreError::Other(message));
    }
    let to = to.connect(true)?;
    to.begin_write()?;
    migrate::to_latest(&*to)?;
    let mut count = 0;
    for (table, columns) in tables()? {
        count += copy_table(&*from, &*to, &table, &columns, &mut segments)?;
    }
    to.commit().map(|()| count)
}
