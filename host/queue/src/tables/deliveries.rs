//! The webhook deliveries that have been taken, by the digests of their ids.

use stepwell_store::{Json, Result, Sql, values};

/// The ids of the runs that it started.
pub fn find(sql: &dyn Sql, connector_id: &str, digest: &str) -> Result<Option<Vec<String>>> {
    let statement = "SELECT invocation_ids FROM webhook_deliveries WHERE connector_id = $1 AND digest = $2";
    Ok(sql.first(statement, values![connector_id, digest])?.map(|Json(ids)| ids))
}

pub fn add(sql: &dyn Sql, connector_id: &str, digest: &str, invocation_ids: &[String], now: i64) -> Result<()> {
    sql.run(
        "INSERT INTO webhook_deliveries (connector_id, digest, invocation_ids, created_at) VALUES ($1, $2, $3, $4)",
        values![connector_id, digest, Json(invocation_ids), now],
    )
}

pub fn expire(sql: &dyn Sql, cutoff: i64) -> Result<u64> {
    sql.execute(
        "DELETE FROM webhook_deliveries WHERE (connector_id, digest) IN \
         (SELECT connector_id, digest FROM webhook_deliveries WHERE created_at < $1 LIMIT 100)",
        values![cutoff],
    )
}
