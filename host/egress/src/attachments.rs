//! Where a Deadline Cloud queue keeps its job attachments, and the ids that go into their keys.

use std::sync::Arc;

use stepwell_contract::{Failure, Result};

use crate::Bucket;

/// Where a queue's job attachments are.
pub(crate) struct Attachments {
    pub bucket: Arc<Bucket>,
    /// Ends in `/`.
    pub root: String,
}

/// An id goes into object keys, so nothing else may pass for one.
pub(crate) fn check_id(kind: &str, id: &str) -> Result<()> {
    let digits = id.strip_prefix(kind).unwrap_or_default();
    if digits.len() == 32 && digits.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f')) {
        return Ok(());
    }
    let form = if kind.is_empty() { "an XXH3-128 hash".to_owned() } else { format!("`{kind}` and 32 hex digits") };
    Err(Failure::invalid_config("InvalidId", format!("`{id:.100}` is not {form}; check it")))
}

impl Attachments {
    pub fn content_key(&self, hash: &str) -> Result<String> {
        check_id("", hash).map(|()| format!("{}Data/{hash}.xxh128", self.root))
    }
}
