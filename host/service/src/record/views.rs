//! The record as the API shows it, and as connectors see it.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use stepwell_store::tables::assets::{AssetRow, FileRow};
use stepwell_store::tables::facts::Facts;
use stepwell_store::tables::resources::ResourceRow;
use utoipa::ToSchema;

use super::templates::NO_TEMPLATE;
use crate::{Service, timestamp};

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Provenance {
    /// `string`, `number`, `boolean`, `date`, `stringList` or `numberList`.
    #[serde(rename = "type")]
    pub type_name: String,
    /// The run that wrote the value. Absent if a user did.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub invocation_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub connector_id: Option<String>,
    /// The table or API in which a lookup found it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub source: Option<String>,
    /// Its row there as a spreadsheet numbers it, its place in a list from 1, or its item's key.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub row: Option<Value>,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Metadata {
    #[schema(value_type = Object)]
    pub metadata_attributes: Map<String, Value>,
    /// For each attribute, its type and who wrote it.
    #[schema(value_type = std::collections::HashMap<String, Provenance>)]
    pub provenance: IndexMap<String, Provenance>,
    /// For each connector's id, the ids that it has captured from other systems.
    #[schema(value_type = Object)]
    pub connected_resources: IndexMap<String, Map<String, Value>>,
    /// Values that a job has suggested, which are no attributes until a user accepts them.
    #[serde(default, skip_serializing_if = "Map::is_empty")]
    #[schema(value_type = Object)]
    pub suggestions: Map<String, Value>,
    /// On an asset that a connector has made: the run, the asset and the file that it came from.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schema(value_type = Vec<Object>)]
    pub lineage: Vec<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>)]
    pub geo_location: Option<Value>,
}

fn values_of(facts: &Facts) -> Map<String, Value> {
    facts.attributes.iter().map(|(name, attribute)| (name.clone(), attribute.value.clone())).collect()
}

impl Metadata {
    pub(crate) fn of(facts: &Facts) -> Self {
        let provenance = facts.attributes.iter().map(|(name, attribute)| {
            let (invocation_id, connector_id) =
                attribute.writer.clone().map(|writer| (writer.invocation_id, writer.connector_id)).unzip();
            let (source, row) = attribute.origin.clone().map(|origin| (origin.source, origin.row)).unzip();
            (
                name.clone(),
                Provenance { type_name: attribute.type_name.clone(), invocation_id, connector_id, source, row },
            )
        });
        Self {
            metadata_attributes: values_of(facts),
            provenance: provenance.collect(),
            connected_resources: facts.connected.clone(),
            suggestions: facts
                .suggestions
                .iter()
                .map(|(name, suggested)| (name.clone(), suggested.value.clone()))
                .collect(),
            lineage: facts.lineage.clone(),
            geo_location: facts.geo_location.clone(),
        }
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct AssetSummary {
    pub asset_id: String,
    pub asset_name: String,
    pub project_id: String,
    pub template_id: Option<String>,
    #[serde(flatten)]
    pub metadata: Metadata,
    pub created_at: String,
    pub updated_at: String,
}

impl AssetSummary {
    pub(crate) fn of(row: AssetRow) -> Self {
        Self {
            metadata: Metadata::of(&row.facts.0),
            created_at: timestamp(row.created_at),
            updated_at: timestamp(row.updated_at),
            asset_id: row.id,
            asset_name: row.name,
            project_id: row.project_id,
            template_id: row.template_id,
        }
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Asset {
    #[serde(flatten)]
    pub summary: AssetSummary,
    pub files: Vec<File>,
    pub derived_files: Vec<File>,
    /// Present if the asset has no template.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct File {
    pub file_id: String,
    pub path: String,
    pub name: String,
    pub size: i64,
    /// Microseconds since 1970.
    pub mtime: i64,
    #[serde(rename = "type")]
    pub media_type: String,
    /// XXH3-128, in hex.
    pub hash: String,
    /// Needs a token.
    pub content_url: String,
    pub s3_uri: String,
    #[serde(flatten)]
    pub metadata: Metadata,
    /// The run that made it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub invocation_id: Option<String>,
    /// Present on a derived file.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub preview: Option<bool>,
    /// The path of the file that it is derived from.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub derived_from: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub derived_from_id: Option<String>,
}

fn name_of(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

impl Service {
    pub(crate) fn content_url(&self, project_id: &str, asset_id: &str, file_id: &str) -> String {
        format!("{}/v1/projects/{project_id}/assets/{asset_id}/files/{file_id}", self.settings.public_url)
    }

    pub(crate) fn file_view(&self, project_id: &str, row: FileRow) -> File {
        File {
            name: name_of(&row.path).to_owned(),
            content_url: self.content_url(project_id, &row.asset_id, &row.id),
            s3_uri: self.content.s3_uri(&row.hash),
            metadata: Metadata::of(&row.facts.0),
            preview: row.is_derived.then_some(row.is_preview),
            file_id: row.id,
            path: row.path,
            size: row.size,
            mtime: row.mtime,
            media_type: row.media_type,
            hash: row.hash,
            invocation_id: row.invocation_id,
            derived_from: row.parent_path,
            derived_from_id: row.parent_id,
        }
    }

    pub(crate) fn asset_view(&self, row: AssetRow, files: Vec<FileRow>) -> Asset {
        let (derived_files, files) = files
            .into_iter()
            .map(|file| self.file_view(&row.project_id, file))
            .partition(|file| file.preview.is_some());
        let warnings = Vec::from_iter(row.template_id.is_none().then(|| NO_TEMPLATE.to_owned()));
        Asset { summary: AssetSummary::of(row), files, derived_files, warnings }
    }
}

fn with_facts(mut value: Value, facts: &Facts) -> Value {
    if let Some(location) = &facts.geo_location {
        value["geoLocation"] = location.clone();
    }
    value["metadataAttributes"] = values_of(facts).into();
    value
}

pub(crate) fn project_value(row: &ResourceRow) -> Value {
    with_facts(json!({ "projectId": row.id, "projectName": row.name }), &row.facts.0)
}

/// Without its files.
pub(crate) fn asset_value(row: &AssetRow) -> Value {
    let (created_at, updated_at) = (timestamp(row.created_at), timestamp(row.updated_at));
    let value = json!({
        "assetId": row.id, "assetName": row.name, "projectId": row.project_id, "templateId": row.template_id,
        "createdAt": created_at, "updatedAt": updated_at,
    });
    with_facts(value, &row.facts.0)
}

/// Without its URLs, which depend on where the service is when the run starts.
pub(crate) fn file_value(row: &FileRow, lifecycle_id: &str) -> Value {
    let mut value = json!({
        "fileId": row.id, "path": row.path, "name": name_of(&row.path), "size": row.size, "mtime": row.mtime,
        "type": row.media_type, "hash": row.hash,
    });
    if row.changed_in == lifecycle_id {
        value["changeState"] = if row.was_added { "added" } else { "modified" }.into();
    }
    if row.is_derived {
        value["preview"] = row.is_preview.into();
    }
    if let (Some(id), Some(path)) = (&row.parent_id, &row.parent_path) {
        (value["derivedFromId"], value["derivedFrom"]) = (json!(id), json!(path));
    }
    with_facts(value, &row.facts.0)
}
