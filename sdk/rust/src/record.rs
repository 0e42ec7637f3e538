//! The asset record, read-only.

use serde::de::DeserializeOwned;

use crate::Result;
use crate::wit::record as raw;

pub use raw::{current as current_text, open_event_file, open_file};

/// What the step was started on: `project`, and `asset`, `file` and `derivedFile` where they apply.
pub fn current<T: DeserializeOwned>() -> Result<T> {
    Ok(serde_json::from_str(&raw::current())?)
}

/// One file of the current asset: the one at `path`, or else the one that the event is about.
pub fn describe_file<T: DeserializeOwned>(path: Option<&str>) -> Result<T> {
    Ok(serde_json::from_str(&raw::describe_file(path)?)?)
}

/// Another asset, which a [`crate::field::AssetId`] field of the config must name.
pub fn asset<T: DeserializeOwned>(asset_id: &str) -> Result<T> {
    Ok(serde_json::from_str(&raw::asset(asset_id)?)?)
}

/// Like [`asset`], by a project's id or name and the id or name of an asset in it.
pub fn find_asset<T: DeserializeOwned>(project: &str, asset: &str) -> Result<T> {
    Ok(serde_json::from_str(&raw::find_asset(project, asset)?)?)
}
