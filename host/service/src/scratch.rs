//! Holds a body on disk while it arrives, so that a slow sender takes up nothing that other requests need.

use stepwell_contract::Content;
use stepwell_store::StoreError;
use tokio::io::AsyncWriteExt;

use crate::{Error, Result, Service};

impl Service {
    /// Gives the same content once all of it has come. Content that is larger than `limit` is not read to its end, and
    /// what is given for it is larger too.
    pub async fn spool(&self, mut content: Content, limit: usize) -> Result<Content> {
        if content.size().is_some_and(|size| size > limit as u64) {
            return Ok(content);
        }
        let folder = self.settings.data.clone();
        let file = tokio::task::spawn_blocking(|| tempfile::tempfile_in(folder)).await.map_err(Error::internal)?;
        let (mut file, mut size) = (tokio::fs::File::from_std(file.map_err(StoreError::from)?), 0);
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
