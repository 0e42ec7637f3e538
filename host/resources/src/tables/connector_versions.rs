//! Every spec that a connector has had, since a run keeps the one that it started with.

use serde_json::Value;
use stepwell_store::Result;

use stepwell_store::{Json, Sql, values};

pub fn add_version(sql: &dyn Sql, connector_id: &str, version: i64, spec: &Json<Value>) -> Result<()> {
    sql.run(
        "INSERT INTO connector_versions (connector_id, version, spec) VALUES ($1, $2, $3)",
        values![connector_id, version, spec],
    )
}

pub fn spec_of(sql: &dyn Sql, connector_id: &str, version: i64) -> Result<Json<Value>> {
    sql.one(
        "SELECT spec FROM connector_versions WHERE connector_id = $1 AND version = $2",
        values![connector_id, version],
    )
}
