//! AWS Deadline Cloud, on the farm and the queue that [`crate::field::DeadlineId`] fields name.

pub use crate::wit::deadline::{
    Queue, StoredManifest, add_output_file, attach_content, create_job, get_job, get_queue, list_output_manifests,
    open_output_manifest, put_manifest,
};
