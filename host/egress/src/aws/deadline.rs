//! The three calls to Deadline Cloud that SDMA's sample policy allows.

use serde_json::Value;
use stepwell_contract::{Content, Result};

use super::Aws;
use super::queue::{JobRequest, QueueAccess, invalid_request};

impl Aws {
    /// The bucket and the root prefix of its job attachments.
    pub async fn get_queue(&self, queue: &QueueAccess<'_>) -> Result<Option<(String, String)>> {
        let Some(script) = self.script() else { return self.sdk.get_queue(queue).await };
        let answer = script.json("GetQueue", queue.address(""), None).await?;
        let setting = |name: &str| answer["jobAttachmentSettings"][name].as_str().map(str::to_owned);
        Ok(setting("s3BucketName").zip(setting("rootPrefix")))
    }

    pub async fn create_job(&self, queue: &QueueAccess<'_>, text: &str) -> Result<String> {
        let request: JobRequest = serde_json::from_str(text).map_err(invalid_request)?;
        let Some(script) = self.script() else { return self.sdk.create_job(queue, request).await };
        let job = script.json("CreateJob", queue.address(""), Some(Content::from_bytes(text.to_owned()))).await?;
        Ok(job["jobId"].as_str().unwrap_or_default().to_owned())
    }

    pub async fn get_job(&self, queue: &QueueAccess<'_>, job_id: &str) -> Result<Value> {
        match self.script() {
            Some(script) => script.json("GetJob", queue.address(job_id), None).await,
            None => self.sdk.get_job(queue, job_id).await,
        }
    }
}
