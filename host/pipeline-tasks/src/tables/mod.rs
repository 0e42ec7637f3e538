pub mod job_files;
pub mod pipelines;
