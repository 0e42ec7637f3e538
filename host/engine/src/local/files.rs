//! The content behind a local record: the files under one folder, and nothing outside it.

use std::path::{Path, PathBuf};

use async_trait::async_trait;
use cap_std::fs::Dir;
use futures::TryStreamExt;
use serde_json::Value;
use stepwell_config::{Connector, encode_segment};
use stepwell_contract::{Content, Failure, Result, spellings};
use xxhash_rust::xxh3::Xxh3;

use crate::Library;

pub struct LocalFiles {
    folder: PathBuf,
}

impl LocalFiles {
    pub fn new(folder: &Path) -> std::io::Result<Self> {
        Ok(Self { folder: std::path::absolute(folder)? })
    }

    /// The folder as a `file://` URL.
    pub fn url(&self) -> String {
        url::Url::from_directory_path(&self.folder).map(String::from).unwrap_or_default()
    }
}

/// A file's path as the folder spells it.
fn on_disk(folder: &Path, path: &str) -> String {
    if path.is_ascii() {
        return path.to_owned();
    }
    let mut found = PathBuf::new();
    for name in path.split('/') {
        let spelt = spellings(name).into_iter().find(|spelt| folder.join(&found).join(spelt).exists());
        found.push(spelt.as_deref().unwrap_or(name));
    }
    found.to_string_lossy().into_owned()
}

/// Gives each file the computed fields that the connector uses and the record does not set.
pub(super) fn add_computed_fields(record: &mut Value, connector: &Connector, base_url: &str, folder: Option<&Path>) {
    let base_url = base_url.trim_end_matches('/');
    let add = |file: &mut Value| {
        let Some((path, file)) = file["path"].as_str().map(str::to_owned).zip(file.as_object_mut()) else { return };
        let url = || {
            let path = folder.map_or_else(|| path.clone(), |folder| on_disk(folder, &path));
            format!("{base_url}/{}", path.split('/').map(encode_segment).collect::<Vec<_>>().join("/"))
        };
        if let Some(key) = file
            .get("hash")
            .and_then(Value::as_str)
            .map(|hash| format!("Data/{hash}.xxh128"))
            .filter(|_| connector.mentions("objectKey"))
        {
            file.entry("objectKey").or_insert(key.into());
        }
        for field in ["contentUrl", "presignedUrl", "name"].into_iter().filter(|field| connector.mentions(field)) {
            file.entry(field)
                .or_insert_with(|| if field == "name" { path.rsplit('/').next().into() } else { url().into() });
        }
    };
    for (one, list) in [("/file", "/asset/files"), ("/derivedFile", "/asset/derivedFiles")] {
        record.pointer_mut(one).into_iter().for_each(add);
        record.pointer_mut(list).and_then(Value::as_array_mut).into_iter().flatten().for_each(add);
    }
}

/// The content's XXH3-128 hash and its size.
pub async fn hash_of(content: Content) -> Result<(String, u64)> {
    let add = async |(mut hasher, size): (Box<Xxh3>, u64), chunk: bytes::Bytes| {
        hasher.update(&chunk);
        Ok((hasher, size + chunk.len() as u64))
    };
    let (hasher, size) = content.into_chunks().try_fold((Box::default(), 0), add).await?;
    Ok((format!("{:032x}", hasher.digest128()), size))
}

#[async_trait]
impl Library for LocalFiles {
    async fn asset(&self, _: Option<&str>, asset_id: &str) -> Result<Value> {
        Err(Failure::permanent(
            "NoSuchAsset",
            format!("`stepwell run` knows only the asset that it was given, not `{asset_id}`"),
        ))
    }

    async fn with_files(&self, asset: Value) -> Result<Value> {
        Ok(asset)
    }

    async fn open(&self, file: &Value) -> Result<Content> {
        let path = file["path"].as_str().unwrap_or_default();
        let opened = Dir::open_ambient_dir(&self.folder, cap_std::ambient_authority())
            .and_then(|folder| folder.open(on_disk(&self.folder, path)));
        opened.and_then(|file| Content::from_file(file.into_std())).map_err(|error| {
            let message = format!(
                "`{path}` cannot be read from {}: {error}; put the file there, or use --dir",
                self.folder.display()
            );
            Failure::permanent("ContentUnreadable", message)
        })
    }

    /// There is no store, so an output is read through for its hash and left where the step put it.
    async fn keep(&self, content: Content) -> Result<(String, u64)> {
        hash_of(content).await
    }

    async fn size_of(&self, _: &str) -> Result<Option<u64>> {
        Ok(None)
    }

    fn folder(&self) -> Option<&Path> {
        Some(&self.folder)
    }

    fn callback_url(&self, _: &str, _: u32) -> Option<String> {
        None
    }
}
