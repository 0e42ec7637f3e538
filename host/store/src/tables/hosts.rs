//! The leases of the hosts that share a PostgreSQL database, and which of them runs each connection or pipeline.

use crate::sql::values;
use crate::{Result, Sql};

/// Leases go by the database's clock, so that no host's matters.
const NOW: &str = "(extract(epoch FROM clock_timestamp()) * 1000)::bigint";

/// Says whether it still had its lease.
pub fn renew(sql: &dyn Sql, host_id: &str, lease_ms: i64) -> Result<bool> {
    let statement = format!("UPDATE hosts SET expires_at = {NOW} + $2 WHERE id = $1 AND expires_at > {NOW}");
    Ok(sql.execute(&statement, values![host_id, lease_ms])? > 0)
}

pub fn join(sql: &dyn Sql, host_id: &str, lease_ms: i64) -> Result<()> {
    sql.run(&format!("INSERT INTO hosts (id, expires_at) VALUES ($1, {NOW} + $2)"), values![host_id, lease_ms])
}

/// Removes those whose leases have expired, and `also`. Gives their ids.
pub fn remove_expired(sql: &dyn Sql, also: Option<&str>) -> Result<Vec<String>> {
    let removed =
        sql.all(&format!("DELETE FROM hosts WHERE expires_at <= {NOW} OR id = $1 RETURNING id"), values![also])?;
    sql.run("DELETE FROM duties WHERE host_id NOT IN (SELECT id FROM hosts)", &[]).map(|()| removed)
}

pub fn count(sql: &dyn Sql) -> Result<i64> {
    sql.one("SELECT COUNT(*) FROM hosts", &[])
}

/// Each duty's id with its grip, which is new for each task that takes it.
pub fn duties(sql: &dyn Sql) -> Result<Vec<(String, String)>> {
    sql.all("SELECT id, grip FROM duties", &[])
}

pub fn take_duty(sql: &dyn Sql, id: &str, host_id: &str, grip: &str) -> Result<()> {
    sql.run("INSERT INTO duties (id, host_id, grip) VALUES ($1, $2, $3)", values![id, host_id, grip])
}

pub fn holds_duty(sql: &dyn Sql, id: &str, grip: &str) -> Result<bool> {
    sql.exists("SELECT 1 FROM duties WHERE id = $1 AND grip = $2", values![id, grip])
}

pub fn drop_duty(sql: &dyn Sql, id: &str) -> Result<()> {
    sql.run("DELETE FROM duties WHERE id = $1", values![id])
}

/// If it is this host's.
pub fn give_up_duty(sql: &dyn Sql, id: &str, host_id: &str) -> Result<bool> {
    Ok(sql.execute("DELETE FROM duties WHERE id = $1 AND host_id = $2", values![id, host_id])? > 0)
}
