//! Assets and their files.

mod assets;
mod attributes;
mod content;
mod files;
mod suggestions;
mod templates;
mod views;

pub(crate) use assets::checked_name;
pub use assets::{AssetChanges, NewAsset};
pub(crate) use attributes::{check_limits, set_attributes};
pub use content::{Download, Stored};
pub use files::{FileChanges, NewFile, NewFiles};
pub use suggestions::Verdict;
pub use views::{Asset, AssetSummary, File, Metadata, Provenance};
pub(crate) use views::{asset_value, file_value, project_value};

use stepwell_config::ResourceKind;
use stepwell_contract::find_spelt;
use stepwell_store::Sql;
use stepwell_store::tables::assets::{AssetRow, FileRow};
use stepwell_store::tables::resources::ResourceRow;

use crate::resources::require;
use crate::{Error, Result};

/// An asset and its project, each by id or by name.
#[derive(Clone)]
pub struct AssetPath {
    pub project: String,
    pub asset: String,
}

impl AssetPath {
    pub(crate) fn find(&self, sql: &dyn Sql) -> Result<(ResourceRow, AssetRow)> {
        let project = require(sql, ResourceKind::Project, &self.project)?;
        if let Some(asset) = AssetRow::with_id(sql, &self.asset)?
            .filter(|asset| asset.project_id == project.id && asset.deleted_at.is_none())
        {
            return Ok((project, asset));
        }
        match <[AssetRow; 1]>::try_from(AssetRow::named(sql, &project.id, &self.asset)?) {
            Ok([asset]) => Ok((project, asset)),
            Err(none) if none.is_empty() => Err(Error::not_found("asset", &self.asset)),
            Err(_) => Err(Error::conflict(format!(
                "several assets are named `{}`; use the id of the one that you mean",
                self.asset
            ))),
        }
    }
}

/// A file's id comes from its path as it was spelt when the file was stored.
fn file_at(
    sql: &dyn Sql,
    asset_id: &str,
    is_derived: bool,
    parent_id: Option<&str>,
    path: &str,
) -> Result<Option<FileRow>> {
    Ok(find_spelt(path, |spelt| {
        FileRow::with_id(sql, &stepwell_engine::file_id(asset_id, is_derived, parent_id, spelt))
    })?)
}

/// One of the asset's own files by its path, or any of its files by its id.
pub(crate) fn find_file(sql: &dyn Sql, asset: &AssetRow, path_or_id: &str) -> Result<FileRow> {
    let by_path = file_at(sql, &asset.id, false, None, path_or_id)?;
    let found = if by_path.is_some() { by_path } else { FileRow::with_id(sql, path_or_id)? };
    found.filter(|file| file.asset_id == asset.id).ok_or_else(|| Error::not_found("file", path_or_id))
}
