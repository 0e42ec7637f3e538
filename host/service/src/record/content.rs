//! Content in and out, streamed.

use std::ops::Range;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use stepwell_contract::Content;
use stepwell_store::{is_hash, now_ms};
use utoipa::ToSchema;

use super::{AssetPath, find_file};
use crate::{Error, ErrorCode, Result, Service};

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

impl Service {
    pub async fn put_content(&self, content: Content) -> Result<Stored> {
        let (hash, size) = self.content.put(content).await?;
        Ok(Stored { hash, size })
    }

    pub async fn file_download(&self, path: AssetPath, file: String) -> Result<Download> {
        let file = self.store.read(move |sql| find_file(sql, &path.find(sql)?.1, &file)).await?;
        let name = file.path.rsplit('/').next().unwrap_or_default().to_owned();
        Ok(Download { hash: file.hash, size: file.size as u64, file: Some((name, file.media_type)) })
    }

    pub async fn signed_download(&self, hash: String, expires: Option<i64>, signature: &str) -> Result<Download> {
        let is_valid =
            |expires: i64| expires >= now_ms() / 1000 && self.keys.has_signed(&signed_text(&hash, expires), signature);
        if !is_hash(&hash) || !expires.is_some_and(is_valid) {
            return Err(Error::new(
                ErrorCode::Unauthorized,
                "this URL's signature is missing, wrong or expired; ask for a new URL",
            ));
        }
        let size = self.content.size_of(&hash).await?.ok_or_else(|| Error::not_found("content", &hash))?;
        Ok(Download { hash, size, file: None })
    }

    pub async fn open_download(&self, download: &Download, range: Option<Range<u64>>) -> Result<Content> {
        Ok(self.content.open(&download.hash, range).await?)
    }

    pub(crate) async fn presigned_url(&self, hash: &str) -> stepwell_contract::Result<String> {
        Ok(self.content.presign(hash, SIGNATURE_LIFETIME).await?.unwrap_or_else(|| {
            let expires = now_ms() / 1000 + SIGNATURE_LIFETIME.as_secs() as i64;
            format!(
                "{}/v1/signed/{hash}?expires={expires}&signature={}",
                self.settings.public_url,
                self.keys.sign(&signed_text(hash, expires))
            )
        }))
    }
}
