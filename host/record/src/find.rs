//! Finding assets and files by what users call them.

use stepwell_config::ResourceKind;
use stepwell_contract::find_spelt;

use stepwell_base::{Error, Result};
use stepwell_resources::{ResourceRow, require};
use stepwell_store::Sql;

use crate::tables::{AssetRow, FileRow};

/// An asset and its project, each by id or by name.
#[derive(Clone)]
pub struct AssetPath {
    pub project: String,
    pub asset: String,
}

impl AssetPath {
    /// To lock before a write. If it is a name, the asset is locked only once it has been found, which may deadlock.
    pub(crate) fn keys(&self) -> Vec<String> {
        vec![self.asset.clone()]
    }

    /// Finds it in order to change it.
    pub(crate) fn lock(&self, sql: &dyn Sql) -> Result<(ResourceRow, AssetRow)> {
        loop {
            let (project, asset) = self.find(sql)?;
            if !sql.lock(&asset.id) {
                return Ok((project, asset));
            }
        }
    }

    pub fn find(&self, sql: &dyn Sql) -> Result<(ResourceRow, AssetRow)> {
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
pub fn file_at(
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
pub fn find_file(sql: &dyn Sql, asset: &AssetRow, path_or_id: &str) -> Result<FileRow> {
    let found = match file_at(sql, &asset.id, false, None, path_or_id)? {
        Some(by_path) => Some(by_path),
        None => FileRow::with_id(sql, path_or_id)?,
    };
    found.filter(|file| file.asset_id == asset.id).ok_or_else(|| Error::not_found("file", path_or_id))
}

/// With its project. Absent if it has been deleted.
pub fn living_asset(sql: &dyn Sql, asset_id: &str) -> Result<Option<(ResourceRow, AssetRow)>> {
    let Some(asset) = AssetRow::with_id(sql, asset_id)?.filter(|asset| asset.deleted_at.is_none()) else {
        return Ok(None);
    };
    Ok(ResourceRow::with_id(sql, &asset.project_id)?.map(|project| (project, asset)))
}
