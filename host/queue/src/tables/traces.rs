//! One report for each step that an invocation has tried.

use serde::Serialize;
use serde::de::DeserializeOwned;

use stepwell_store::{Json, Result, Sql, values};

pub fn of_step<T: DeserializeOwned>(sql: &dyn Sql, invocation_seq: i64, step: i64) -> Result<Option<T>> {
    let found =
        sql.first("SELECT report FROM traces WHERE invocation_seq = $1 AND step = $2", values![invocation_seq, step])?;
    Ok(found.map(|Json(report)| report))
}

pub fn of_invocation<T: DeserializeOwned>(sql: &dyn Sql, invocation_seq: i64) -> Result<Vec<T>> {
    let found =
        sql.all("SELECT report FROM traces WHERE invocation_seq = $1 ORDER BY step", values![invocation_seq])?;
    Ok(found.into_iter().map(|Json(report)| report).collect())
}

/// For a step that has none. `report` is JSON.
pub fn add_first(sql: &dyn Sql, invocation_seq: i64, step: i64, now: i64, report: &str) -> Result<()> {
    let statement = "INSERT INTO traces (invocation_seq, step, written_at, report) VALUES ($1, $2, $3, $4)";
    sql.run(statement, values![invocation_seq, step, now, report])
}

pub fn put(sql: &dyn Sql, invocation_seq: i64, step: i64, now: i64, report: &impl Serialize) -> Result<()> {
    let statement = "INSERT INTO traces (invocation_seq, step, written_at, report) VALUES ($1, $2, $3, $4) \
                     ON CONFLICT (invocation_seq, step) DO UPDATE SET written_at = $3, report = $4";
    sql.run(statement, values![invocation_seq, step, now, Json(report)])
}

pub fn clear(sql: &dyn Sql, invocation_seq: i64) -> Result<()> {
    sql.run("DELETE FROM traces WHERE invocation_seq = $1", values![invocation_seq])
}

/// `step` counts from 1.
pub fn clear_after(sql: &dyn Sql, invocation_seq: i64, step: i64) -> Result<()> {
    sql.run("DELETE FROM traces WHERE invocation_seq = $1 AND step > $2", values![invocation_seq, step])
}
