//! Each definition that a pipeline has had.

use serde_json::Value;
use stepwell_store::Result;

use stepwell_store::{Json, Sql, Window, table_row, values};

table_row! {
    VersionRow in "pipeline_versions" {
        pipeline_id: String,
        version: i64,
        spec: Json<Value>,
        created_at: i64,
    }
}

impl VersionRow {
    pub fn find(sql: &dyn Sql, pipeline_id: &str, version: i64) -> Result<Option<Self>> {
        Ok(Self::select(sql, "WHERE pipeline_id = $1 AND version = $2", values![pipeline_id, version])?.pop())
    }

    pub fn list(sql: &dyn Sql, pipeline_id: &str, window: Window) -> Result<Vec<Self>> {
        Self::select(
            sql,
            "WHERE pipeline_id = $1 AND seq > $2 ORDER BY seq LIMIT $3",
            values![pipeline_id, window.after.unwrap_or(0), window.limit],
        )
    }
}
