//! Pipelines' tasks. One either runs its query here, on the `SqlEngine` that the host was given, or keeps its job on
//! Flink. Previews, snapshots and the files of custom pipelines are here too.
//!
//! It owns the tables of pipelines' state, their snapshots and their job files.

mod feed;
mod flink_runner;
mod flink_submission;
mod hooks;
mod job_files;
mod origin;
mod preview;
mod runner;
mod snapshots;
mod state;
mod status;
mod tables;
mod tasks;

pub use job_files::{JobFile, MAX_JOB_FILE_BYTES};
pub use preview::{Preview, PreviewRequest};
pub use snapshots::{NewSnapshot, Snapshot};
pub use status::pipeline_gauges;
pub use tables::pipelines::active_version;
pub use tasks::PipelineTasks;
