//! What may end a suspension from outside: jobs that runs wait for, and callbacks that have come.

use stepwell_store::{Result, Sql, values};

pub fn await_job(sql: &dyn Sql, invocation_seq: i64, job_id: &str) -> Result<()> {
    let statement =
        "INSERT INTO awaited_jobs (invocation_seq, job_id, was_reported) VALUES ($1, $2, 0) ON CONFLICT DO NOTHING";
    sql.run(statement, values![invocation_seq, job_id])
}

/// Gives those of the run's jobs that have reported while it was busy.
pub fn forget_jobs(sql: &dyn Sql, invocation_seq: i64) -> Result<Vec<String>> {
    let reported = sql.all(
        "SELECT job_id FROM awaited_jobs WHERE invocation_seq = $1 AND was_reported = 1",
        values![invocation_seq],
    )?;
    sql.run("DELETE FROM awaited_jobs WHERE invocation_seq = $1", values![invocation_seq]).map(|()| reported)
}

pub fn runs_awaiting(sql: &dyn Sql, job_id: &str) -> Result<Vec<i64>> {
    sql.all("SELECT invocation_seq FROM awaited_jobs WHERE job_id = $1", values![job_id])
}

pub fn mark_reported(sql: &dyn Sql, invocation_seq: i64, job_id: &str) -> Result<()> {
    sql.run(
        "UPDATE awaited_jobs SET was_reported = 1 WHERE invocation_seq = $1 AND job_id = $2",
        values![invocation_seq, job_id],
    )
}

/// Says whether this is the first body for that callback.
pub fn add_callback(sql: &dyn Sql, invocation_seq: i64, number: i64, body: &str) -> Result<bool> {
    let statement = "INSERT INTO callbacks (invocation_seq, number, body) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING";
    Ok(sql.execute(statement, values![invocation_seq, number, body])? > 0)
}

pub fn callback(sql: &dyn Sql, invocation_seq: i64, number: i64) -> Result<Option<String>> {
    sql.first("SELECT body FROM callbacks WHERE invocation_seq = $1 AND number = $2", values![invocation_seq, number])
}

pub fn clear(sql: &dyn Sql, invocation_seq: i64) -> Result<()> {
    forget_jobs(sql, invocation_seq)?;
    sql.run("DELETE FROM callbacks WHERE invocation_seq = $1", values![invocation_seq])
}
