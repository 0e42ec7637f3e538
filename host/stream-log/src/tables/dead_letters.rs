//! Dead letters: records that did not fit their stream, and were set aside.

use stepwell_store::{Result, Sql, Window, table_row, values};

table_row! {
    DeadLetterRow in "misfits" {
        stream_id: String,
        /// The name of the connection that brought it.
        source: Option<String>,
        place: String,
        field: Option<String>,
        cause: String,
        created_at: i64,
        record: String,
    }
}

impl DeadLetterRow {
    /// Oldest first.
    pub fn list(sql: &dyn Sql, stream_id: &str, window: Window) -> Result<Vec<Self>> {
        let clauses = "WHERE stream_id = $1 AND seq > $2 ORDER BY seq LIMIT $3";
        Self::select(sql, clauses, values![stream_id, window.after.unwrap_or(0), window.limit])
    }
}

pub fn count(sql: &dyn Sql, stream_id: &str) -> Result<i64> {
    sql.one("SELECT count(*) FROM misfits WHERE stream_id = $1", values![stream_id])
}

/// Removes some of the oldest, and says whether there were any.
pub fn remove_before(sql: &dyn Sql, stream_id: &str, time: i64) -> Result<bool> {
    let removed = sql.execute(
        "DELETE FROM misfits WHERE seq IN (SELECT seq FROM misfits WHERE stream_id = $1 ORDER BY seq LIMIT 100) AND created_at < $2",
        values![stream_id, time],
    )?;
    Ok(removed > 0)
}

/// The deleted streams that still have some.
pub fn of_deleted_streams(sql: &dyn Sql) -> Result<Vec<String>> {
    sql.all(
        "SELECT id FROM resources WHERE kind = 'stream' AND deleted_at IS NOT NULL \
         AND EXISTS (SELECT 1 FROM misfits WHERE stream_id = resources.id)",
        &[],
    )
}
