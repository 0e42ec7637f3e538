//! The seam behind `wit/deadline.wit`.

use async_trait::async_trait;
use bytes::Bytes;
use serde_json::Value;

use crate::{Content, Result};

/// One granted queue. Each method serves the WIT function of the same name.
#[async_trait]
pub trait DeadlineQueue: Send + Sync {
    async fn get_queue(&self) -> Result<Value>;
    async fn create_job(&self, request: &str) -> Result<String>;
    async fn get_job(&self, job_id: &str) -> Result<Value>;
    /// Each content comes with its hash, and is read only if it has to be copied.
    async fn attach_content(&self, contents: Vec<(String, Content)>) -> Result<()>;
    /// Gives its path and its hash.
    async fn put_manifest(&self, manifest: Bytes) -> Result<(String, String)>;
    async fn list_output_manifests(&self, job_id: &str) -> Result<Vec<String>>;
    async fn open_output_manifest(&self, job_id: &str, key: &str) -> Result<Content>;
    /// Content that is fetched when it is first read.
    async fn output_content(&self, hash: &str, size: u64) -> Result<Content>;
}
