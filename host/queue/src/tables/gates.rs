//! Gates, the turns that they have given, and the runs that wait at them.

use serde::Serialize;
use serde::de::DeserializeOwned;

use stepwell_store::{Json, Result, Sql, values};

use crate::tables::invocations::InvocationRow;

pub fn state<T: DeserializeOwned>(sql: &dyn Sql, name: &str) -> Result<Option<T>> {
    Ok(sql.first("SELECT state FROM gates WHERE name = $1", values![name])?.map(|Json(state)| state))
}

/// It is forgotten after `expires_at`, unless a run waits at it.
pub fn put(sql: &dyn Sql, name: &str, state: &impl Serialize, expires_at: i64) -> Result<()> {
    let statement = "INSERT INTO gates (name, state, expires_at) VALUES ($1, $2, $3) \
                     ON CONFLICT (name) DO UPDATE SET state = $2, expires_at = $3";
    sql.run(statement, values![name, Json(state), expires_at])
}

pub fn remove(sql: &dyn Sql, name: &str) -> Result<()> {
    sql.run("DELETE FROM gate_turns WHERE gate = $1", values![name])?;
    sql.run("DELETE FROM gates WHERE name = $1", values![name])
}

/// Says whether there is such a gate.
pub fn set_wake_at(sql: &dyn Sql, name: &str, wake_at: Option<i64>) -> Result<bool> {
    Ok(sql.execute("UPDATE gates SET wake_at = $2 WHERE name = $1", values![name, wake_at])? > 0)
}

pub fn next_wake(sql: &dyn Sql) -> Result<Option<i64>> {
    sql.one("SELECT MIN(wake_at) FROM gates WHERE wake_at IS NOT NULL", &[])
}

pub fn due(sql: &dyn Sql, now: i64) -> Result<Vec<String>> {
    sql.all(
        "SELECT name FROM gates WHERE wake_at IS NOT NULL AND wake_at <= $1 ORDER BY wake_at LIMIT 100",
        values![now],
    )
}

/// Those with runs waiting at them.
pub fn in_use(sql: &dyn Sql, connector_id: &str) -> Result<Vec<String>> {
    sql.all(
        "SELECT DISTINCT gate FROM invocations WHERE gate IS NOT NULL AND connector_id || '' = $1",
        values![connector_id],
    )
}

pub fn expire(sql: &dyn Sql, now: i64) -> Result<u64> {
    let unused: Vec<String> = sql.all(
        "SELECT name FROM gates WHERE expires_at < $1 AND NOT EXISTS (SELECT 1 FROM invocations WHERE gate = gates.name) LIMIT 20",
        values![now],
    )?;
    for name in &unused {
        remove(sql, name)?;
    }
    Ok(unused.len() as u64)
}

pub fn arrived_by(sql: &dyn Sql, gate: &str, turn: i64) -> Result<Option<i64>> {
    sql.first("SELECT arrived_by FROM gate_turns WHERE gate = $1 AND turn = $2", values![gate, turn])
}

/// Keeps only the last `kept` turns.
pub fn add_turn(sql: &dyn Sql, gate: &str, turn: i64, arrived_by: i64, kept: i64) -> Result<()> {
    sql.run("DELETE FROM gate_turns WHERE gate = $1 AND turn <= $2", values![gate, turn - kept])?;
    sql.run("INSERT INTO gate_turns (gate, turn, arrived_by) VALUES ($1, $2, $3)", values![gate, turn, arrived_by])
}

pub fn end_turn(sql: &dyn Sql, gate: &str, turn: i64, now: i64) -> Result<()> {
    sql.run(
        "UPDATE gate_turns SET arrived_by = $3 WHERE gate = $1 AND turn = $2 AND arrived_by > $3",
        values![gate, turn, now],
    )
}

impl InvocationRow {
    /// A paused connector's runs would take their turn and not use it.
    pub fn first_at_gate(sql: &dyn Sql, gate: &str) -> Result<Option<Self>> {
        let clauses = format!(
            "WHERE gate = $1 AND connector_id NOT IN (SELECT connector_id FROM connector_states WHERE is_paused = 1) \
             ORDER BY gate_rank, seq LIMIT 1{}",
            sql.locking(" FOR UPDATE")
        );
        Ok(Self::select(sql, &clauses, values![gate])?.pop())
    }
}

/// Makes all the runs at the gate due, oldest first.
pub fn release_all(sql: &dyn Sql, gate: &str) -> Result<()> {
    sql.run("UPDATE invocations SET gate = NULL, ready_at = created_at WHERE gate = $1", values![gate])
}
