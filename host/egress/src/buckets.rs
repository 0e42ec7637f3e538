//! Objects in S3, or in the folder that stands for it.

use serde_json::Value;
use stepwell_contract::{Content, Failure, Result, Security};

use crate::Egress;
use crate::aws::S3;
use crate::folder::Folder;

const MAX_KEY_BYTES: usize = 1024;

pub struct Buckets(Backend);

enum Backend {
    Folder(Folder),
    S3(Box<S3>),
}

pub struct Listed {
    pub key: String,
    pub size: u64,
}

impl Egress {
    /// With a `--buckets` folder, no role is assumed.
    pub async fn buckets(&self, security: &Security, region: Option<&str>) -> Result<Buckets> {
        Ok(Buckets(match &self.settings.buckets {
            Some(root) => Backend::Folder(Folder::new(root.clone())),
            None => Backend::S3(Box::new(S3::new(self.aws.clone(), Some(security.clone()), region))),
        }))
    }

    /// S3 as the host itself, for the operator's own buckets.
    pub fn own_s3(&self) -> S3 {
        S3::new(self.aws.clone(), None, None)
    }
}

pub(crate) fn check_location(bucket: &str, key: &str) -> Result<()> {
    let is_plain = bucket.starts_with(|first: char| first.is_ascii_alphanumeric())
        && bucket.chars().all(|each| each.is_ascii_alphanumeric() || "-._".contains(each));
    if !is_plain {
        let message =
            format!("`{bucket:.100}` is not a bucket's name; give the name alone, with no `s3://` and no folder");
        return Err(Failure::invalid_config("InvalidBucketName", message));
    }
    let cause = match key {
        "" => "is empty",
        _ if key.len() > MAX_KEY_BYTES => "is longer than S3's limit of 1024 bytes",
        // Both a URL and a folder would resolve it to some other object.
        _ if key.split('/').any(|segment| matches!(segment, "." | "..")) => "has a `.` or `..` segment",
        _ => return Ok(()),
    };
    Err(Failure::permanent(
        "InvalidKey",
        format!("the object key `{key:.200}` {cause}; change the key, or the value that goes into it"),
    ))
}

impl Buckets {
    /// Gives `etag`, and `versionId` if there is one.
    pub async fn put(&self, bucket: &str, key: &str, body: Content, content_type: Option<&str>) -> Result<Value> {
        check_location(bucket, key)?;
        match &self.0 {
            Backend::Folder(folder) => folder.put(bucket, key, body).await,
            Backend::S3(s3) => s3.put(bucket, key, body, content_type).await,
        }
    }

    pub async fn get(&self, bucket: &str, key: &str) -> Result<Content> {
        check_location(bucket, key)?;
        match &self.0 {
            Backend::Folder(folder) => folder.get(bucket, key).await,
            Backend::S3(s3) => s3.get(bucket, key).await,
        }
    }

    /// The object's size, if it exists.
    pub async fn size(&self, bucket: &str, key: &str) -> Result<Option<u64>> {
        check_location(bucket, key)?;
        match &self.0 {
            Backend::Folder(folder) => Ok(folder.get(bucket, key).await?.size()),
            Backend::S3(s3) => s3.size(bucket, key).await,
        }
    }

    pub async fn delete(&self, bucket: &str, key: &str) -> Result<()> {
        check_location(bucket, key)?;
        match &self.0 {
            Backend::Folder(folder) => folder.delete(bucket, key).await,
            Backend::S3(s3) => s3.delete(bucket, key).await,
        }
    }

    /// The objects under a prefix, by key. Stops once it has more than `limit`.
    pub async fn list(&self, bucket: &str, prefix: &str, limit: usize) -> Result<Vec<Listed>> {
        check_location(bucket, prefix)?;
        match &self.0 {
            Backend::Folder(folder) => folder.list(bucket, prefix, limit).await,
            Backend::S3(s3) => s3.list(bucket, prefix, limit).await,
        }
    }
}
