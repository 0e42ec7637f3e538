//! The record as connectors see it.

use serde_json::{Value, json};

use stepwell_base::{Result, timestamp};
use stepwell_resources::{Facts, ResourceRow, attribute_values};
use stepwell_store::{Sql, Window};

use crate::tables::{AssetRow, FileRow};

fn with_facts(mut value: Value, facts: &Facts) -> Value {
    if let Some(location) = &facts.geo_location {
        value["geoLocation"] = location.clone();
    }
    value["metadataAttributes"] = attribute_values(facts).into();
    value
}

pub fn project_value(row: &ResourceRow) -> Value {
    with_facts(json!({ "projectId": row.id, "projectName": row.name }), &row.facts.0)
}

/// Without its files.
pub fn asset_value(row: &AssetRow) -> Value {
    let created_at = timestamp(row.created_at);
    let updated_at = timestamp(row.updated_at);
    let value = json!({
        "assetId": row.id, "assetName": row.name, "projectId": row.project_id, "templateId": row.template_id,
        "createdAt": created_at, "updatedAt": updated_at,
    });
    with_facts(value, &row.facts.0)
}

/// Without its URLs, which depend on where the service is when the run starts.
pub fn file_value(row: &FileRow, lifecycle_id: &str) -> Value {
    let mut value = json!({
        "fileId": row.id, "path": row.path, "name": row.name(), "size": row.size, "mtime": row.mtime,
        "type": row.media_type, "hash": row.hash,
    });
    if row.changed_in == lifecycle_id {
        value["changeState"] = if row.was_added { "added" } else { "modified" }.into();
    }
    if row.is_derived {
        value["preview"] = row.is_preview.into();
    }
    if let (Some(id), Some(path)) = (&row.parent_id, &row.parent_path) {
        value["derivedFromId"] = json!(id);
        value["derivedFrom"] = json!(path);
    }
    with_facts(value, &row.facts.0)
}

/// An asset's files as a filter sees them, without the derived ones.
pub fn own_files(sql: &dyn Sql, asset_id: &str, lifecycle_id: &str) -> Result<Value> {
    let files = FileRow::list(sql, asset_id, Window::ALL)?;
    Ok(files.iter().filter(|file| !file.is_derived).map(|file| file_value(file, lifecycle_id)).collect())
}
