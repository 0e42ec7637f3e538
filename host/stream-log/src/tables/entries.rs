//! A source's entries. They belong to the assignment that holds its state, and each is the rows of its name, in order.

use stepwell_contract::{EntryChanges, MAX_ENTRY_BYTES};
use stepwell_store::{Result, Sql, ToSql, values};

/// A poll may change a thousand entries, and on PostgreSQL each statement is a round trip.
const ROWS_AT_ONCE: usize = 64;

/// Absent if it is too large.
pub fn get(sql: &dyn Sql, assignment_id: &str, name: &str) -> Result<Option<Vec<u8>>> {
    let sum =
        "SELECT CAST(COALESCE(SUM(LENGTH(bytes)), 0) AS BIGINT) FROM source_entries WHERE lane_id = $1 AND name = $2";
    if sql.one::<i64>(sum, values![assignment_id, name])? > MAX_ENTRY_BYTES as i64 {
        return Ok(None);
    }
    let select = "SELECT bytes FROM source_entries WHERE lane_id = $1 AND name = $2 ORDER BY seq";
    Ok(Some(sql.all::<Vec<u8>>(select, values![assignment_id, name])?.concat()))
}

pub fn change(sql: &dyn Sql, assignment_id: &str, changes: &EntryChanges) -> Result<()> {
    for (name, _) in changes.iter().filter(|(_, change)| change.replaces) {
        sql.run("DELETE FROM source_entries WHERE lane_id = $1 AND name = $2", values![assignment_id, name])?;
    }
    let added: Vec<_> = changes.iter().filter(|(_, change)| !change.bytes.is_empty()).collect();
    for some in added.chunks(ROWS_AT_ONCE) {
        let (mut rows, mut parameters) = (Vec::new(), vec![assignment_id.to_sql()]);
        for (name, change) in some {
            parameters.extend([name.to_sql(), change.bytes.to_sql()]);
            rows.push(format!("($1, ${}, ${})", parameters.len() - 1, parameters.len()));
        }
        sql.run(&format!("INSERT INTO source_entries (lane_id, name, bytes) VALUES {}", rows.join(", ")), &parameters)?;
    }
    Ok(())
}

pub fn delete_all(sql: &dyn Sql, assignment_id: &str) -> Result<()> {
    sql.run("DELETE FROM source_entries WHERE lane_id = $1", values![assignment_id])
}
