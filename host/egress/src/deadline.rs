//! A granted Deadline Cloud queue, and the job attachments that its settings point to.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use futures::{StreamExt, TryStreamExt};
use serde_json::{Value, json};
use stepwell_contract::{Content, DeadlineQueue, Destination, Failure, Result};

use crate::StepEgress;
use crate::attachments::{Attachments, check_id};
use crate::aws::queue::QueueAccess;
use crate::step::Recording;

const COPIES_AT_ONCE: usize = 8;
const MAX_OUTPUT_MANIFESTS: usize = 100_000;
/// How long content that was seen in a bucket is taken to be there. A job for each file attaches all the others too.
const PRESENCE_TIME: Duration = Duration::from_secs(300);

pub(crate) struct Queue<'a> {
    step: &'a StepEgress,
    access: QueueAccess<'a>,
}

impl<'a> Queue<'a> {
    pub fn new(step: &'a StepEgress, farm_id: &str, queue_id: &str) -> Result<Self> {
        let granted = |id| step.access.grants.require(&Destination::Deadline, id);
        let (farm, queue) = (granted(farm_id)?, granted(queue_id)?);
        check_id("farm-", farm_id).and(check_id("queue-", queue_id))?;
        let (security, region) = (&step.access.security, farm.region.as_deref());
        Ok(Self { step, access: QueueAccess { security, region, farm_id: &farm.name, queue_id: &queue.name } })
    }

    fn is_dry_run(&self) -> bool {
        self.step.egress.is_dry_run()
    }

    fn record(&self, action: &str, job_id: &str, body: Option<&Content>) -> Recording<'a> {
        self.step.record(action, &self.access.address(job_id), body)
    }

    async fn settings(&self) -> Result<Option<Arc<Attachments>>> {
        let key = format!("{}/{}", self.access.farm_id, self.access.queue_id);
        if let Some(known) = self.step.queues.lock().get(&key) {
            return Ok(known.clone());
        }
        let mut recording = self.record("GetQueue", "", None);
        let found = if self.is_dry_run() {
            Some(("attachments".into(), "root".into()))
        } else {
            self.step.egress.aws.get_queue(&self.access).await?
        };
        recording.exchange.status = (!self.is_dry_run()).then_some(200);
        let attachments = found.map(|(bucket, root): (String, String)| {
            let (egress, root) = (&self.step.egress, format!("{}/", root.trim_end_matches('/')));
            let bucket = egress
                .content_bucket(&bucket, &root)
                .unwrap_or_else(|| egress.bucket(&bucket, self.access.security, self.access.region));
            Arc::new(Attachments { bucket: Arc::new(bucket), root })
        });
        self.step.queues.lock().insert(key, attachments.clone());
        Ok(attachments)
    }

    async fn attachments(&self) -> Result<Arc<Attachments>> {
        self.settings().await?.ok_or_else(|| {
            let message = format!(
                "{} has no job attachment settings, so files cannot reach it; give the queue a bucket and a root prefix",
                self.access.queue_id
            );
            Failure::invalid_config("NoJobAttachments", message)
        })
    }

    /// The attachments, and the folder of a job's output manifests.
    async fn outputs_of(&self, job_id: &str) -> Result<(Arc<Attachments>, String)> {
        check_id("job-", job_id)?;
        let attachments = self.attachments().await?;
        let folder =
            format!("{}Manifests/{}/{}/{job_id}/", attachments.root, self.access.farm_id, self.access.queue_id);
        Ok((attachments, folder))
    }

    async fn attach(&self, attachments: &Attachments, hash: String, content: Content) -> Result<()> {
        let (bucket, key) = (&attachments.bucket, attachments.content_key(&hash)?);
        let uri = format!("s3://{}/{key}", bucket.name());
        // Jobs that start together share one copy.
        let copy = async {
            if bucket.size(&key).await?.is_none() {
                let mut recording = self.step.record("PUT", &uri, Some(&content));
                bucket.put(&key, content, None).await?;
                recording.exchange.status = Some(200);
            }
            Ok(((), PRESENCE_TIME))
        };
        self.step.egress.attached.get(uri.clone(), None, copy).await
    }
}

#[async_trait]
impl DeadlineQueue for Queue<'_> {
    async fn get_queue(&self) -> Result<Value> {
        let root = self.settings().await?.map(|attachments| attachments.root.trim_end_matches('/').to_owned());
        let region = match self.step.egress.aws.region(self.access.region).await {
            Err(_) if self.is_dry_run() => "region".to_owned(),
            region => region?,
        };
        Ok(json!({ "region": region, "rootPrefix": root }))
    }

    async fn create_job(&self, request: &str) -> Result<String> {
        // Whoever can see the job can read its parameters.
        if self.step.access.tokens.iter().any(|each| request.contains(&each.token)) {
            return Err(Failure::invalid_config(
                "InvalidParameter",
                "a job cannot be given a `${secret}`; let the queue's role read it",
            ));
        }
        let mut recording = self.record("CreateJob", "", Some(&Content::from_bytes(request.to_owned())));
        if self.is_dry_run() {
            return Ok(format!("job-{:032}", 0));
        }
        let job_id = self.step.egress.aws.create_job(&self.access, request).await?;
        (recording.exchange.status, recording.exchange.response_body) = (Some(201), Some(job_id.clone()));
        Ok(job_id)
    }

    async fn get_job(&self, job_id: &str) -> Result<Value> {
        check_id("job-", job_id)?;
        let mut recording = self.record("GetJob", job_id, None);
        if self.is_dry_run() {
            return Ok(json!({}));
        }
        let job = self.step.egress.aws.get_job(&self.access, job_id).await?;
        (recording.exchange.status, recording.exchange.response_body) = (Some(200), Some(job.to_string()));
        Ok(job)
    }

    async fn attach_content(&self, contents: Vec<(String, Content)>) -> Result<()> {
        let attachments = self.attachments().await?;
        if self.is_dry_run() || attachments.bucket.is_content_store() {
            return Ok(());
        }
        let copies: Vec<_> =
            contents.into_iter().map(|(hash, content)| self.attach(&attachments, hash, content)).collect();
        futures::stream::iter(copies).buffer_unordered(COPIES_AT_ONCE).try_collect().await
    }

    async fn put_manifest(&self, manifest: Bytes) -> Result<(String, String)> {
        let (attachments, hash) =
            (self.attachments().await?, format!("{:032x}", xxhash_rust::xxh3::xxh3_128(&manifest)));
        // Named by its content, so that a second try writes the same object.
        let path = format!("{}/{}/Inputs/{hash}/{hash}_input", self.access.farm_id, self.access.queue_id);
        let (key, manifest) = (format!("{}Manifests/{path}", attachments.root), Content::from_bytes(manifest));
        let mut recording =
            self.step.record("PUT", &format!("s3://{}/{key}", attachments.bucket.name()), Some(&manifest));
        if !self.is_dry_run() {
            attachments.bucket.put(&key, manifest, None).await?;
            recording.exchange.status = Some(200);
        }
        Ok((path, hash))
    }

    async fn list_output_manifests(&self, job_id: &str) -> Result<Vec<String>> {
        let (attachments, folder) = self.outputs_of(job_id).await?;
        let listed =
            if self.is_dry_run() { Vec::new() } else { attachments.bucket.list(&folder, MAX_OUTPUT_MANIFESTS).await? };
        if listed.len() > MAX_OUTPUT_MANIFESTS {
            let message = format!("the job has more than {MAX_OUTPUT_MANIFESTS} output manifests; give it fewer tasks");
            return Err(Failure::permanent("TooManyOutputFiles", message));
        }
        Ok(listed.iter().filter_map(|object| object.key.strip_prefix(&folder)).map(str::to_owned).collect())
    }

    async fn open_output_manifest(&self, job_id: &str, key: &str) -> Result<Content> {
        let (attachments, folder) = self.outputs_of(job_id).await?;
        if self.is_dry_run() { Ok(Content::default()) } else { attachments.bucket.get(&format!("{folder}{key}")).await }
    }

    async fn output_content(&self, hash: &str, size: u64) -> Result<Content> {
        let attachments = self.attachments().await?;
        let (bucket, key) = (attachments.bucket.clone(), attachments.content_key(hash)?);
        Ok(Content::on_demand(size, move || {
            let (bucket, key) = (bucket.clone(), key.clone());
            async move { bucket.get(&key).await }
        }))
    }
}
