//! A case's files, and those that its steps make, in memory.

use std::collections::{HashMap, HashSet};

use async_trait::async_trait;
use parking_lot::Mutex;
use serde_json::{Value, json};
use stepwell_contract::{Content, Failure, Result};
use stepwell_engine::local::hash_of;
use stepwell_engine::{Library, media_type};

use crate::body::{Body, Files};
use crate::case::Case;

const MAX_MADE_BYTES: usize = 256 * 1024 * 1024;

#[derive(Default)]
pub(crate) struct CaseLibrary {
    by_hash: Mutex<HashMap<String, Body>>,
    made: Mutex<HashSet<String>>,
    opened: Mutex<HashSet<String>>,
    assets: Vec<Value>,
}

impl CaseLibrary {
    /// Gives the case's record too, with its files listed.
    pub async fn new(case: &Case) -> Result<(Self, Value)> {
        let (mut library, mut record) = (Self::default(), case.record.clone());
        if !case.files.is_empty() {
            library.list_in(&mut record["asset"], &case.files).await?;
        }
        for (asset, files) in &case.assets {
            let mut asset = asset.clone();
            asset["files"] = json!([]);
            library.list_in(&mut asset, files).await?;
            library.assets.push(asset);
        }
        Ok((library, record))
    }

    /// What the record says of a file already, such as its attributes, stays.
    async fn list_in(&self, asset: &mut Value, files: &Files) -> Result<()> {
        for (path, body) in files {
            let (hash, size) = hash_of(body.content()).await?;
            self.by_hash.lock().insert(hash.clone(), body.clone());
            let position = |list: &'static str| {
                Some((list, asset[list].as_array()?.iter().position(|file| file["path"] == **path)?))
            };
            let (list, index) = position("files").or(position("derivedFiles")).unwrap_or_else(|| {
                let mut listed = asset["files"].as_array().cloned().unwrap_or_default();
                listed.push(json!({ "path": path, "mtime": 0, "type": media_type(path), "metadataAttributes": {} }));
                let last = listed.len() - 1;
                asset["files"] = listed.into();
                ("files", last)
            });
            (asset[list][index]["hash"], asset[list][index]["size"]) = (hash.into(), size.into());
        }
        Ok(())
    }

    pub fn has_opened(&self, path: &str) -> bool {
        self.opened.lock().contains(path)
    }

    /// The text of each file that the run has put in the record, by its path.
    pub fn made_files(&self, record: &Value) -> Value {
        let (made, by_hash) = (self.made.lock(), self.by_hash.lock());
        let listed =
            ["files", "derivedFiles"].into_iter().filter_map(|list| record["asset"][list].as_array()).flatten();
        let text = |file: &Value| {
            let body = by_hash.get(made.get(file["hash"].as_str()?)?)?;
            Some((file["path"].as_str()?.to_owned(), String::from_utf8_lossy(&body.unit).into_owned()))
        };
        listed.filter_map(text).collect()
    }
}

#[async_trait]
impl Library for CaseLibrary {
    async fn asset(&self, _: Option<&str>, wanted: &str) -> Result<Value> {
        let found = self.assets.iter().find(|asset| asset["assetId"] == wanted || asset["assetName"] == wanted);
        found.cloned().ok_or_else(|| {
            Failure::permanent("NoSuchAsset", format!("the case has no asset `{wanted}`; add it to `assets`"))
        })
    }

    async fn with_files(&self, asset: Value) -> Result<Value> {
        Ok(asset)
    }

    async fn open(&self, file: &Value) -> Result<Content> {
        let path = file["path"].as_str().unwrap_or_default();
        self.opened.lock().insert(path.to_owned());
        let content = file["hash"].as_str().and_then(|hash| self.by_hash.lock().get(hash).map(Body::content));
        content.ok_or_else(|| {
            Failure::permanent("ContentUnreadable", format!("the case has no content for `{path}`; add it to `files`"))
        })
    }

    async fn keep(&self, content: Content) -> Result<(String, u64)> {
        let too_large = || Failure::permanent("OutputTooLarge", "a case may make files of 256 MiB; give it less input");
        let body = Body::once(content.read_all(MAX_MADE_BYTES).await?.ok_or_else(too_large)?);
        let (hash, size) = hash_of(body.content()).await?;
        self.made.lock().insert(hash.clone());
        self.by_hash.lock().insert(hash.clone(), body);
        Ok((hash, size))
    }

    async fn size_of(&self, hash: &str) -> Result<Option<u64>> {
        Ok(self.by_hash.lock().get(hash).map(Body::size))
    }

    fn callback_url(&self, invocation_id: &str, number: u32) -> Option<String> {
        Some(format!("https://stepwell.example/v1/callbacks/{invocation_id}/{number}"))
    }
}
