//! A Deadline Cloud queue, and a guest's request for a job on it.

use std::collections::HashMap;

use serde::Deserialize;
use stepwell_contract::{Failure, Security};

/// One queue, as one identity.
pub(crate) struct QueueAccess<'a> {
    pub security: &'a Security,
    pub region: Option<&'a str>,
    pub farm_id: &'a str,
    pub queue_id: &'a str,
}

impl QueueAccess<'_> {
    /// How a trace and a script name the queue, or one of its jobs.
    pub fn address(&self, job_id: &str) -> String {
        format!("deadline:{}/{}/{job_id}", self.farm_id, self.queue_id).trim_end_matches('/').to_owned()
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(crate) struct JobRequest {
    pub client_token: String,
    pub template: String,
    pub template_type: String,
    pub priority: i32,
    pub parameters: HashMap<String, Parameter>,
    pub attachments: RequestAttachments,
    pub max_retries_per_task: Option<i32>,
    pub max_failed_tasks_count: Option<i32>,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Parameter {
    Int(String),
    Float(String),
    String(String),
    Path(String),
}

#[derive(Deserialize)]
pub(crate) struct RequestAttachments {
    pub manifests: Vec<Manifest>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Manifest {
    pub root_path: String,
    pub root_path_format: String,
    pub output_relative_directories: Option<Vec<String>>,
    pub input_manifest_path: Option<String>,
    pub input_manifest_hash: Option<String>,
}

pub(super) fn invalid_request(cause: impl std::fmt::Display) -> Failure {
    Failure::other("InvalidRequest", format!("the job's request does not fit ({cause}); this is a fault in the plugin"))
}
