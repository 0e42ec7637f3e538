//! The folder in which a host keeps its files.

use std::fs::File;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use stepwell_contract::Content;
use tokio::io::AsyncWriteExt;

use stepwell_store::StoreError;

use crate::error::{Error, Result};

pub const DATABASE_FILE: &str = "stepwell.db";
pub const CONTENT_FOLDER: &str = "content";
pub const KEY_FILE: &str = "master.key";

/// No other process can open it for as long as this lives.
pub struct DataFolder {
    path: PathBuf,
    _lock: File,
}

impl DataFolder {
    pub fn lock(path: &Path) -> Result<Self> {
        std::fs::DirBuilder::new().recursive(true).mode(0o700).create(path).map_err(StoreError::from)?;
        let lock = File::create(path.join("lock")).map_err(StoreError::from)?;
        lock.try_lock().map_err(|_| {
            Error::conflict("another `stepwell serve` is using this data folder; stop it, or choose another folder")
        })?;
        Ok(Self { path: path.to_owned(), _lock: lock })
    }

    /// Holds a body on disk while it arrives, so that a slow sender takes up nothing that other requests need.
    ///
    /// Gives the same content once all of it has come. Content that is larger than `limit` is not read to its end, and
    /// what is given for it is larger too.
    pub async fn spool(&self, mut content: Content, limit: usize) -> Result<Content> {
        if content.size().is_some_and(|size| size > limit as u64) {
            return Ok(content);
        }
        let folder = self.path.clone();
        let file = tokio::task::spawn_blocking(|| tempfile::tempfile_in(folder)).await.map_err(Error::internal)?;
        let mut file = tokio::fs::File::from_std(file.map_err(StoreError::from)?);
        let mut size = 0;
        while size <= limit {
            // In small parts, as the file keeps a buffer of the largest.
            let chunk = content.read(64 * 1024).await?;
            if chunk.is_empty() {
                break;
            }
            size += chunk.len();
            file.write_all(&chunk).await.map_err(StoreError::from)?;
        }
        file.flush().await.map_err(StoreError::from)?;
        Ok(Content::from_file(file.into_std().await).map_err(StoreError::from)?)
    }
}
