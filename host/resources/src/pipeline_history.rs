//! Each change to a pipeline's definition is a version. An active pipeline runs one of them.

use serde::Serialize;
use serde_json::Value;
use stepwell_config::ResourceKind;
use utoipa::ToSchema;

use stepwell_base::{Page, Paging, Result, timestamp};
use stepwell_store::Sql;

use crate::resources::Resources;
use crate::tables::pipeline_versions::VersionRow;
use crate::tables::resources::require;

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct PipelineVersion {
    version: i64,
    created_at: String,
    #[schema(value_type = Object)]
    spec: Value,
}

impl Resources {
    /// Oldest first.
    pub async fn pipeline_versions(&self, pipeline: String, paging: Paging) -> Result<Page<PipelineVersion>> {
        let read = move |sql: &dyn Sql| {
            let id = require(sql, ResourceKind::Pipeline, &pipeline)?.id;
            paging.page(|row: &VersionRow| row.seq, |window| VersionRow::list(sql, &id, window))
        };
        Ok(self.registry.store.read(read).await?.map(|row| PipelineVersion {
            version: row.version,
            created_at: timestamp(row.created_at),
            spec: row.spec.0,
        }))
    }
}
