//! Content in and out, streamed.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use stepwell_contract::Content;
use utoipa::ToSchema;

use stepwell_base::{Error, ErrorCode, Keys, Result};
use stepwell_contract::Clock;
use stepwell_store::{ContentStore, is_hash};

/// How long a `presignedUrl` works.
const SIGNATURE_LIFETIME: Duration = Duration::from_secs(6 * 3600);

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Stored {
    /// XXH3-128, in hex.
    pub hash: String,
    pub size: u64,
}

/// Content that the caller may read.
pub struct Download {
    pub hash: String,
    pub size: u64,
    /// A file's name and media type.
    pub file: Option<(String, String)>,
}

fn signed_text(hash: &str, expires: i64) -> String {
    format!("content {hash} {expires}")
}

/// Files' content, and the URLs at which it can be read.
pub struct Contents {
    pub store: Arc<dyn ContentStore>,
    keys: Arc<Keys>,
    clock: Clock,
    public_url: String,
}

impl Contents {
    /// `public_url` is how others reach the service.
    pub fn new(store: Arc<dyn ContentStore>, keys: Arc<Keys>, clock: Clock, public_url: String) -> Arc<Self> {
        Arc::new(Self { store, keys, clock, public_url })
    }

    pub fn content_url(&self, project_id: &str, asset_id: &str, file_id: &str) -> String {
        format!("{}/v1/projects/{project_id}/assets/{asset_id}/files/{file_id}", self.public_url)
    }

    pub async fn put(&self, content: Content) -> Result<Stored> {
        let (hash, size) = self.store.put(content).await?;
        Ok(Stored { hash, size })
    }

    pub async fn signed_download(&self, hash: String, expires: Option<i64>, signature: &str) -> Result<Download> {
        let is_valid = |expires: i64| {
            expires >= self.clock.now_ms() / 1000 && self.keys.has_signed(&signed_text(&hash, expires), signature)
        };
        if !is_hash(&hash) || !expires.is_some_and(is_valid) {
            return Err(Error::new(
                ErrorCode::Unauthorized,
                "this URL's signature is missing, wrong or expired; ask for a new URL",
            ));
        }
        let size = self.store.size_of(&hash).await?.ok_or_else(|| Error::not_found("content", &hash))?;
        Ok(Download { hash, size, file: None })
    }

    pub async fn open_download(&self, download: &Download, range: Option<Range<u64>>) -> Result<Content> {
        Ok(self.store.open(&download.hash, range).await?)
    }

    pub async fn presigned_url(&self, hash: &str) -> stepwell_contract::Result<String> {
        if let Some(url) = self.store.presign(hash, SIGNATURE_LIFETIME).await? {
            return Ok(url);
        }
        let expires = self.clock.now_ms() / 1000 + SIGNATURE_LIFETIME.as_secs() as i64;
        let signature = self.keys.sign(&signed_text(hash, expires));
        Ok(format!("{}/v1/signed/{hash}?expires={expires}&signature={signature}", self.public_url))
    }
}
