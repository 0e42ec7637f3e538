//! Runs jobs on a session cluster of Apache Flink, through its REST API. Knows nothing of storage.
//!
//! Every job is sent as a jar whose main class is our launcher, with the job's SQL or files beside it.

mod client;
mod jar;
mod tables;

pub use client::{Flink, JobView, Submission};
pub use jar::{Program, ProgramKind};
pub use tables::{Topic, client_properties};
