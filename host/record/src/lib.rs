//! The asset record: projects' attributes, assets, their files and their content.
//!
//! Each change raises [`Events`], which go to a [`Listener`] inside the change's own write. The record does not know
//! what runs on them. It owns the tables `assets` and `files`.

mod assets;
mod author;
mod binding;
mod contents;
mod events;
mod files;
mod find;
mod made_assets;
mod output;
mod projects;
mod record;
mod s3_content;
mod subject;
mod suggestions;
mod tables;
mod templates;
#[cfg(test)]
mod tests;
mod values;
mod views;

pub use assets::{AssetChanges, NewAsset};
pub use author::Author;
pub use binding::find_bound;
pub use contents::{Contents, Download, Stored};
pub use events::{Cause, Events, FileEvent, Listener, Raised, TraceParent, current_trace};
pub use files::{FileChanges, NewFile, NewFiles};
pub use find::{AssetPath, file_at, find_file, living_asset};
pub use output::{StoredOutput, store_output};
pub use record::Record;
pub use s3_content::{ContentLocation, S3Content};
pub use subject::{About, Subject};
pub use suggestions::Verdict;
pub use tables::{AssetRow, FileRow, purge_asset};
pub use templates::permitted_on;
pub use values::{asset_value, file_value, own_files, project_value};
pub use views::{Asset, AssetSummary, File};
