//! The runs that are due, read together with what their workers will need first.

use stepwell_store::{FromRow, Result, Row, Sql, values};

use crate::tables::invocations::InvocationRow;

/// A longer text is left for the worker to read, so that a claim stays short.
const MOST_BYTES: usize = 32 * 1024;

/// JSON text, as it was when the run was claimed. Each is absent if there is none, or if it is long.
pub struct Prefetched {
    pub snapshot: Option<String>,
    pub project_facts: Option<String>,
    pub asset_facts: Option<String>,
    pub file_facts: Option<String>,
}

pub struct DueRun {
    pub row: InvocationRow,
    pub prefetched: Prefetched,
}

impl FromRow for DueRun {
    fn from_row(row: &mut Row) -> Result<Self> {
        Ok(Self {
            row: InvocationRow::from_row(row)?,
            prefetched: Prefetched {
                snapshot: row.take()?,
                project_facts: row.take()?,
                asset_facts: row.take()?,
                file_facts: row.take()?,
            },
        })
    }
}

fn skipping_locked(sql: &dyn Sql) -> &'static str {
    sql.locking(" FOR UPDATE SKIP LOCKED")
}

/// A connector's runs that are due, soonest first, but for those that another host has locked.
pub fn due_runs(sql: &dyn Sql, connector_id: &str, now: i64, limit: i64) -> Result<Vec<DueRun>> {
    let statement = format!(
        "SELECT {}, \
         (SELECT snapshot FROM events WHERE seq = run.event_seq AND octet_length(snapshot) <= {MOST_BYTES}), \
         (SELECT facts FROM resources WHERE id = run.project_id AND octet_length(facts) <= {MOST_BYTES}), \
         (SELECT facts FROM assets WHERE id = run.subject_id AND octet_length(facts) <= {MOST_BYTES}), \
         (SELECT facts FROM files WHERE id = run.file_id AND octet_length(facts) <= {MOST_BYTES}) \
         FROM invocations AS run WHERE connector_id = $1 AND ready_at IS NOT NULL AND ready_at <= $2 \
         ORDER BY ready_at, seq LIMIT $3{}",
        InvocationRow::columns(),
        skipping_locked(sql)
    );
    sql.all(&statement, values![connector_id, now, limit])
}

/// When the connector's next run is due.
pub fn next_time(sql: &dyn Sql, connector_id: &str) -> Result<Option<i64>> {
    let statement = format!(
        "SELECT ready_at FROM invocations WHERE connector_id = $1 AND ready_at IS NOT NULL ORDER BY ready_at LIMIT 1{}",
        skipping_locked(sql)
    );
    sql.first(&statement, values![connector_id])
}
