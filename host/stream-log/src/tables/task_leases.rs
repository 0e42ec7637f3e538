//! Which of the hosts that share a database runs each task. A task's lease ends with its host's.

use stepwell_store::Result;

use stepwell_store::{Sql, values};

/// Each task's id with its fencing token, which is new each time that the lease is taken.
pub fn all(sql: &dyn Sql) -> Result<Vec<(String, String)>> {
    sql.all("SELECT id, grip FROM duties", &[])
}

pub fn take(sql: &dyn Sql, id: &str, host_id: &str, fencing_token: &str) -> Result<()> {
    sql.run("INSERT INTO duties (id, host_id, grip) VALUES ($1, $2, $3)", values![id, host_id, fencing_token])
}

pub fn is_held(sql: &dyn Sql, id: &str, fencing_token: &str) -> Result<bool> {
    sql.exists("SELECT 1 FROM duties WHERE id = $1 AND grip = $2", values![id, fencing_token])
}

pub fn revoke(sql: &dyn Sql, id: &str) -> Result<()> {
    sql.run("DELETE FROM duties WHERE id = $1", values![id])
}

/// If it is this host's.
pub fn release(sql: &dyn Sql, id: &str, host_id: &str) -> Result<bool> {
    Ok(sql.execute("DELETE FROM duties WHERE id = $1 AND host_id = $2", values![id, host_id])? > 0)
}

/// Frees the tasks of hosts that have gone.
pub fn release_abandoned_tasks(sql: &dyn Sql) -> Result<()> {
    sql.run("DELETE FROM duties WHERE host_id NOT IN (SELECT id FROM hosts)", &[])
}
