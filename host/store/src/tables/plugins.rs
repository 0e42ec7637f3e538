//! The components that runs have started with, so that they can finish with them after an upgrade.

use crate::sql::values;
use crate::{Json, Result, Sql};

/// Keeps components, given with their digests in order of loading, and gives the number of that set.
pub fn keep_set(sql: &dyn Sql, components: &[(&str, &[u8])]) -> Result<i64> {
    let digests = Json(components.iter().map(|(digest, _)| *digest).collect::<Vec<_>>());
    if let Some(known) = sql.first("SELECT seq FROM plugin_sets WHERE digests = $1", values![digests])? {
        return Ok(known);
    }
    for (digest, component) in components {
        sql.run(
            "INSERT INTO components (digest, component) VALUES ($1, $2) ON CONFLICT DO NOTHING",
            values![digest, component],
        )?;
    }
    sql.one("INSERT INTO plugin_sets (digests) VALUES ($1) RETURNING seq", values![digests])
}

pub fn components_of(sql: &dyn Sql, set: i64) -> Result<Vec<Vec<u8>>> {
    let Json::<Vec<String>>(digests) = sql.one("SELECT digests FROM plugin_sets WHERE seq = $1", values![set])?;
    digests
        .iter()
        .map(|digest| sql.one("SELECT component FROM components WHERE digest = $1", values![digest]))
        .collect()
}
