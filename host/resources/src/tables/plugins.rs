//! Plugins' components, which stay once they have been in use, so that old runs can finish and an operator go back.

use serde_json::Value;

use stepwell_store::{Json, Result, Sql, values};

pub struct Component<'a> {
    /// In hex.
    pub digest: &'a str,
    pub bytes: &'a [u8],
    pub description: &'a str,
}

/// Until it is in a set, a component is kept only for a time after `unused_since`.
pub fn keep(sql: &dyn Sql, component: &Component, unused_since: Option<i64>) -> Result<()> {
    let Component { digest, bytes, description } = component;
    if sql.first::<i64>("SELECT 1 FROM components WHERE digest = $1", values![digest])?.is_none() {
        sql.run("INSERT INTO components (digest, component) VALUES ($1, $2)", values![digest, bytes])?;
    }
    sql.run(
        "INSERT INTO component_notes (digest, description, unused_since) VALUES ($1, $2, $3) ON CONFLICT (digest) \
         DO UPDATE SET unused_since = $3 WHERE component_notes.unused_since IS NOT NULL",
        values![digest, description, unused_since],
    )
}

/// Keeps components, given in order of loading, and gives the number of that set.
pub fn keep_set(sql: &dyn Sql, components: &[Component]) -> Result<i64> {
    let digests = Json(components.iter().map(|component| component.digest).collect::<Vec<_>>());
    if let Some(known) = sql.first("SELECT seq FROM plugin_sets WHERE digests = $1", values![digests])? {
        return Ok(known);
    }
    for component in components {
        keep(sql, component, None)?;
    }
    sql.insert("INSERT INTO plugin_sets (digests) VALUES ($1)", values![digests])
}

pub fn digests_of(sql: &dyn Sql, set: i64) -> Result<Vec<String>> {
    sql.one("SELECT digests FROM plugin_sets WHERE seq = $1", values![set]).map(|Json(digests)| digests)
}

pub fn component(sql: &dyn Sql, digest: &str) -> Result<Option<Vec<u8>>> {
    sql.first("SELECT component FROM components WHERE digest = $1", values![digest])
}

pub fn description(sql: &dyn Sql, digest: &str) -> Result<Option<String>> {
    sql.first("SELECT description FROM component_notes WHERE digest = $1", values![digest])
}

/// Removes one that has been unused since before the cutoff, and says how many that was.
pub fn expire_components(sql: &dyn Sql, cutoff: i64) -> Result<u64> {
    let old =
        sql.first::<String>("SELECT digest FROM component_notes WHERE unused_since < $1 LIMIT 1", values![cutoff])?;
    let Some(digest) = old else { return Ok(0) };
    sql.run("DELETE FROM component_notes WHERE digest = $1", values![digest])?;
    sql.execute("DELETE FROM components WHERE digest = $1", values![digest])
}

pub fn add_version(sql: &dyn Sql, plugin_id: &str, version: i64, spec: &Json<Value>, now: i64) -> Result<()> {
    sql.run(
        "INSERT INTO plugin_versions (plugin_id, version, spec, saved_at, is_rollback) VALUES ($1, $2, $3, $4, 0)",
        values![plugin_id, version, spec, now],
    )
}

/// Each spec with its time, newest first.
pub fn versions(sql: &dyn Sql, plugin_id: &str) -> Result<Vec<(Json<Value>, i64)>> {
    sql.all("SELECT spec, saved_at FROM plugin_versions WHERE plugin_id = $1 ORDER BY version DESC", values![plugin_id])
}

pub fn mark_rollback(sql: &dyn Sql, plugin_id: &str, version: i64) -> Result<()> {
    sql.run(
        "UPDATE plugin_versions SET is_rollback = 1 WHERE plugin_id = $1 AND version = $2",
        values![plugin_id, version],
    )
}

/// Each spec and whether a rollback saved it, oldest first. That is not known of those from before format 9.
pub fn changes(sql: &dyn Sql, plugin_id: &str) -> Result<Vec<(Json<Value>, Option<bool>)>> {
    sql.all("SELECT spec, is_rollback FROM plugin_versions WHERE plugin_id = $1 ORDER BY version", values![plugin_id])
}
