//! Pipelines. Each has a lane for each partition that it reads, and one task, which runs it or watches it run on Flink.

mod definition;
mod feed;
mod flink_job;
pub(crate) mod flink_runner;
mod job_files;
mod origin;
mod preview;
pub(crate) mod runner;
mod snapshots;
mod versions;

pub(crate) use definition::{Pipeline, Runnable};
pub(crate) use flink_job::FlinkJob;
pub use job_files::{JobFile, MAX_JOB_FILE_BYTES};
pub use preview::{Preview, PreviewRequest};
pub use snapshots::{NewSnapshot, Snapshot};
pub use versions::PipelineVersion;

use crate::{Error, Result, Service};

pub(crate) const NO_ENGINE: &str = "this build of Stepwell has no SQL engine; install it with its default features";

pub(crate) const NO_FLINK: &str =
    "a Java or Python pipeline needs a Flink cluster; start the service with --flink and --kafka";

impl Service {
    fn sql_engine(&self) -> Result<std::sync::Arc<dyn stepwell_streams::query::SqlEngine>> {
        self.settings.sql_engine.clone().ok_or_else(|| Error::conflict(NO_ENGINE))
    }
}
