//! The record as the API shows it.

use serde::{Deserialize, Serialize};

use utoipa::ToSchema;

use stepwell_base::timestamp;
use stepwell_resources::Metadata;

use crate::contents::Contents;
use crate::tables::{AssetRow, FileRow};
use crate::templates::NO_TEMPLATE;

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

impl Contents {
    pub(crate) fn file_view(&self, project_id: &str, row: FileRow) -> File {
        File {
            name: row.name().to_owned(),
            content_url: self.content_url(project_id, &row.asset_id, &row.id),
            s3_uri: self.store.s3_uri(&row.hash),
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
