//! The jars, archives and config files of custom pipelines, which their documents name by SHA-512.

use bytes::Bytes;
use serde::Serialize;
use sha2::{Digest, Sha512};
use stepwell_config::Document;
use stepwell_config::source::Problems;
use stepwell_contract::{Content, Failure};
use utoipa::ToSchema;

use stepwell_base::{Error, ErrorCode, Result, as_failure};
use stepwell_resources::{NO_FLINK, Write};

use crate::tables::job_files;
use crate::tasks::PipelineTasks;

/// One is held in memory while it is stored, and while its job is sent.
pub const MAX_JOB_FILE_BYTES: usize = 256 << 20;

#[derive(Serialize, ToSchema)]
pub struct JobFile {
    /// SHA-512, in hex.
    sha: String,
}

impl PipelineTasks {
    pub async fn put_job_file(&self, content: Content) -> Result<JobFile> {
        let _permit = self.upload_permits.acquire().await.map_err(Error::internal)?;
        let too_large =
            || Error::new(ErrorCode::TooLarge, "a job's file may have 256 MiB; put its libraries on the cluster");
        let bytes = content.read_all(MAX_JOB_FILE_BYTES).await?.ok_or_else(too_large)?;
        let (hash, _) = self.content.put(Content::from_bytes(bytes.clone())).await?;
        let sha =
            tokio::task::spawn_blocking(move || hex::encode(Sha512::digest(bytes))).await.map_err(Error::internal)?;
        let add = move |write: &mut Write| {
            job_files::add(write.sql, &sha, &hash)?;
            Ok(JobFile { sha })
        };
        self.registry.write(add).await
    }

    async fn hash_of_job_file(&self, sha: &str) -> Result<String> {
        let wanted = sha.to_owned();
        self.store
            .read(move |sql| job_files::hash_of(sql, &wanted))
            .await?
            .ok_or_else(|| Error::not_found("job file", sha))
    }

    pub async fn job_file(&self, sha: String) -> Result<JobFile> {
        self.hash_of_job_file(&sha).await.map(|_| JobFile { sha })
    }

    pub(crate) async fn read_job_file(&self, sha: &str) -> Result<Bytes, Failure> {
        let hash = self.hash_of_job_file(sha).await.map_err(as_failure)?;
        Ok(self.content.open(&hash, None).await?.read_all(MAX_JOB_FILE_BYTES).await?.unwrap_or_default())
    }

    /// For a pipeline that has just been saved.
    pub(crate) fn check_where_it_runs(
        &self,
        write: &Write,
        id: &str,
        document: &Document,
        problems: &mut Problems,
    ) -> Result<()> {
        let spec = &document.spec;
        if let Some(sql) = spec.get("sql") {
            let flaw = write.definitions.topology.flaw_of(id).filter(|_| self.flink.is_some());
            if let Some((cause, fix)) = flaw.and_then(|(flaw, _)| flaw.rsplit_once("; ")) {
                problems.error(sql.span.clone(), cause, fix);
            }
            return Ok(());
        }
        let config_files = spec.list("config_files").iter().filter_map(|file| file.get("sha"));
        for sha in spec.get("job_file_sha").into_iter().chain(config_files) {
            if job_files::hash_of(write.sql, sha.as_str().unwrap_or_default())?.is_none() {
                problems.error(
                    sha.span.clone(),
                    "no file with this SHA-512 has been uploaded",
                    "give its path, or send it to /v1/job-files",
                );
            }
        }
        let is_active = spec.get("execution").is_some_and(|execution| execution.flag("active") == Some(true));
        if let Some((cause, fix)) = NO_FLINK.split_once("; ").filter(|_| is_active && self.flink.is_none()) {
            problems.warning(document.name_span.clone(), cause, fix);
        }
        Ok(())
    }
}
