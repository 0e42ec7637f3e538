//! Payloads in rows. A table that holds them has the columns of [`StoredPayload::COLUMNS`].

use crate::{FromRow, Result, Row, Sql, SqlValue, values};

pub(crate) const PAYLOAD_TABLES: [&str; 2] = ["stream_batches", "state_parts"];

pub struct StoredPayload {
    /// Empty if they are in a segment.
    pub inline: Vec<u8>,
    pub segment: Option<String>,
    pub start: i64,
    pub size: i64,
}

impl StoredPayload {
    pub const COLUMNS: &str = "sealed, segment, segment_start, size";
}

impl FromRow for StoredPayload {
    fn from_row(row: &mut Row) -> Result<Self> {
        Ok(Self { inline: row.take()?, segment: row.take()?, start: row.take()?, size: row.take()? })
    }
}

/// Must be called for rows that are about to be deleted, with -1, and for those that have been copied, with 1.
/// `rows` is a table's name and its `WHERE` clause.
pub fn count_segment_uses(sql: &dyn Sql, rows: &str, parameters: &[SqlValue], change: i64) -> Result<()> {
    let query = format!("SELECT segment, COUNT(*) FROM {rows} AND segment IS NOT NULL GROUP BY segment");
    for (name, uses) in sql.all::<(String, i64)>(&query, parameters)? {
        sql.run("UPDATE segments SET uses = uses + $2 WHERE name = $1", values![name, uses * change])?;
    }
    Ok(())
}

/// What to select for a column of such a table on PostgreSQL, to get a row that holds its payload.
pub(crate) fn with_table_bytes(column: &str) -> &str {
    match column {
        "sealed" => {
            "COALESCE((SELECT bytes FROM segment_bytes WHERE name = segment AND start = segment_start), sealed)"
        }
        "segment" => "CAST(NULL AS TEXT)",
        other => other,
    }
}
