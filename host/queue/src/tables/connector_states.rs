//! A connector's backlog, its failure policy's state, whether it is paused, and its `$state`.

use serde_json::{Map, Value};

use stepwell_store::{Json, MAY_BE_STALE, Result, Sql, values};

/// Concurrent writes keep their changes to it in rows of their own, so that none waits for another.
const BACKLOG: &str = "backlog + CAST(COALESCE(\
    (SELECT SUM(change) FROM backlog_changes WHERE connector_id = connector_states.connector_id), 0) AS BIGINT)";

/// Unless it has one already.
pub fn add(sql: &dyn Sql, connector_id: &str) -> Result<()> {
    sql.run("INSERT INTO connector_states (connector_id) VALUES ($1) ON CONFLICT DO NOTHING", values![connector_id])
}

/// Changes the count of invocations that have not ended.
pub fn add_to_backlog(sql: &dyn Sql, connector_id: &str, change: i64) -> Result<()> {
    let Some(writer_id) = sql.concurrent_writer() else {
        let statement = "UPDATE connector_states SET backlog = backlog + $2 WHERE connector_id = $1";
        return sql.run(statement, values![connector_id, change]);
    };
    let statement = "INSERT INTO backlog_changes (connector_id, writer_id, change) VALUES ($1, $2, $3) \
        ON CONFLICT (connector_id, writer_id) DO UPDATE SET change = backlog_changes.change + $3";
    sql.run(statement, values![connector_id, writer_id, change])
}

/// For when a host comes or goes, since each process has rows of its own.
pub fn fold_backlog_changes(sql: &dyn Sql) -> Result<()> {
    let changed = "connector_id IN (SELECT connector_id FROM backlog_changes)";
    sql.run(&format!("UPDATE connector_states SET backlog = {BACKLOG} WHERE {changed}"), &[])?;
    sql.run("DELETE FROM backlog_changes", &[])
}

/// In a concurrent write, it may be as the commit has found it.
pub fn backlog(sql: &dyn Sql, connector_id: &str) -> Result<i64> {
    let query = format!("{MAY_BE_STALE}SELECT {BACKLOG} FROM connector_states WHERE connector_id = $1");
    sql.one(&query, values![connector_id])
}

/// By connector id.
pub fn backlogs(sql: &dyn Sql) -> Result<Vec<(String, i64)>> {
    sql.all(&format!("SELECT connector_id, {BACKLOG} FROM connector_states"), &[])
}

pub fn tripped(sql: &dyn Sql) -> Result<Vec<String>> {
    sql.all("SELECT connector_id FROM connector_states WHERE is_tripped = 1", &[])
}

/// Either way, counting starts anew.
pub fn set_tripped(sql: &dyn Sql, connector_id: &str, is_tripped: bool) -> Result<()> {
    sql.run("DELETE FROM connector_failures WHERE connector_id = $1", values![connector_id])?;
    sql.run("UPDATE connector_states SET is_tripped = $2 WHERE connector_id = $1", values![connector_id, is_tripped])
}

/// The `seq` of the one replayed run that is under way while the circuit breaker is half-open, or 0 between two.
/// Absent if it is not half-open.
pub fn probe(sql: &dyn Sql, connector_id: &str) -> Result<Option<i64>> {
    sql.one("SELECT probe_seq FROM connector_states WHERE connector_id = $1", values![connector_id])
}

pub fn set_probe(sql: &dyn Sql, connector_id: &str, seq: Option<i64>) -> Result<()> {
    sql.run("UPDATE connector_states SET probe_seq = $2 WHERE connector_id = $1", values![connector_id, seq])
}

/// Notes a failure, and gives how many there have been since `window_start`.
pub fn count_failure(sql: &dyn Sql, connector_id: &str, now: i64, window_start: i64) -> Result<i64> {
    sql.run(
        "DELETE FROM connector_failures WHERE connector_id = $1 AND failed_at < $2",
        values![connector_id, window_start],
    )?;
    sql.run("INSERT INTO connector_failures (connector_id, failed_at) VALUES ($1, $2)", values![connector_id, now])?;
    sql.one("SELECT COUNT(*) FROM connector_failures WHERE connector_id = $1", values![connector_id])
}

pub fn paused(sql: &dyn Sql) -> Result<Vec<String>> {
    sql.all("SELECT connector_id FROM connector_states WHERE is_paused = 1", &[])
}

pub fn set_paused(sql: &dyn Sql, connector_id: &str, is_paused: bool) -> Result<()> {
    sql.run("UPDATE connector_states SET is_paused = $2 WHERE connector_id = $1", values![connector_id, is_paused])
}

pub fn values(sql: &dyn Sql, connector_id: &str) -> Result<Map<String, Value>> {
    let stored = sql.first("SELECT value FROM connector_values WHERE connector_id = $1", values![connector_id])?;
    Ok(stored.map(|Json(values)| values).unwrap_or_default())
}

pub fn set_values(sql: &dyn Sql, connector_id: &str, all: &Map<String, Value>) -> Result<()> {
    if all.is_empty() {
        return sql.run("DELETE FROM connector_values WHERE connector_id = $1", values![connector_id]);
    }
    let statement = "INSERT INTO connector_values (connector_id, value) VALUES ($1, $2) \
                     ON CONFLICT (connector_id) DO UPDATE SET value = $2";
    sql.run(statement, values![connector_id, Json(all)])
}
