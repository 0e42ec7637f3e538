//! Answers that the host itself must look into.

use bytes::Bytes;
use serde_json::Value;
use stepwell_contract::{Content, Failure, HttpResponse, Result};

const MAX_INSPECTED_BYTES: usize = 16 * 1024 * 1024;

pub(crate) fn too_large(limit: usize) -> Failure {
    let message =
        format!("the answer is larger than the limit of {} MB; ask the far side for less at a time", limit >> 20);
    Failure::permanent("ResponseTooLarge", message)
}

/// Reads an answer that the host must look into, and leaves it readable.
pub(crate) async fn inspect(response: &mut HttpResponse) -> Result<Bytes> {
    let body = std::mem::take(&mut response.body).read_all(MAX_INSPECTED_BYTES).await?;
    let body = body.ok_or_else(|| too_large(MAX_INSPECTED_BYTES))?;
    response.body = Content::from_bytes(body.clone());
    Ok(body)
}

/// The text or number at a dotted path.
pub(crate) fn text_at(body: &Value, path: &str) -> Option<String> {
    match body.get(path).or_else(|| path.split('.').try_fold(body, |value, key| value.get(key)))? {
        Value::String(text) => Some(text.clone()),
        Value::Number(number) => Some(number.to_string()),
        _ => None,
    }
}
