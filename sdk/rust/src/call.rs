//! The step call in progress.

use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::Value;

use crate::Result;
use crate::wit::call as raw;

pub use raw::{
    WakeCause, add_output_file, has_stored_output, idempotency_key, invocation_id, is_dry_run, keep, kept,
    lifecycle_id, mark_fatal, now_ms, payload, publish, reads_response_fields, set_detail, set_external_id,
    set_response, set_response_head,
};

/// The step's `output`, `payload`, `description`, `fieldMappings` or `body` as it is written, if it has one.
pub fn shared_setting(name: &str) -> Option<Value> {
    serde_json::from_str(&raw::shared_setting(name)?).ok()
}

/// The state given to [`crate::Outcome::suspend`] and what woke the step, if it was suspended.
pub fn resumed<S: DeserializeOwned>() -> Result<Option<(S, WakeCause)>> {
    let Some(resumption) = raw::resumed() else { return Ok(None) };
    Ok(Some((serde_json::from_slice(&resumption.state)?, resumption.cause)))
}

/// Sets the response from an answer's bytes: JSON as it is, other text as a string, nothing as null.
/// Bytes that are not UTF-8 are never taken for JSON, since its values would be damaged.
pub fn set_response_bytes(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let text = text.trim_start_matches('\u{feff}');
    if text.trim().is_empty() {
        set_response("null");
    } else if std::str::from_utf8(bytes).is_ok() && serde_json::from_str::<IgnoredAny>(text).is_ok() {
        set_response(text);
    } else {
        set_response(&Value::from(text).to_string());
    }
}
