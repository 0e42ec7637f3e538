//! Chooses the request's body.

use rest_common::body::{Body, declared_type};
use stepwell_sdk::prelude::*;

use crate::config::{BodyFromFile, Config, Method};

const JSON: &str = "application/json";

/// As JSON text, unless a file takes its place.
pub fn json_of(config: &Config) -> Result<Option<String>> {
    match (&config.body, config.method) {
        _ if config.body_from_file.is_some() => Ok(None),
        (Some(body), _) => Ok(Some(body.0.to_string())),
        (None, Method::Get | Method::Head | Method::Delete) => Ok(None),
        (None, _) => call::payload().map(Some),
    }
}

pub fn encode(config: &Config, json: Option<String>) -> Result<Option<Body>> {
    match &config.body_from_file {
        Some(from_file) => file(from_file).map(Some),
        None => json.map(|json| Body::encode_as(json, config.body_format, declared_type(&config.headers))).transpose(),
    }
}

fn file(settings: &BodyFromFile) -> Result<Body> {
    let content = record::open_event_file()?;
    let content_type = settings.content_type.as_deref().map(str::to_owned);
    if !settings.parse_and_re_serialize_json {
        return Ok(Body { content, content_type });
    }
    let bytes = content.read_to_end()?;
    let value: Value =
        serde_json::from_slice(bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&bytes)).map_err(|error| {
            let fix = "save it as UTF-8 JSON, or turn off `parseAndReSerializeJson`";
            Failure::permanent("InvalidJson", format!("the file is not JSON ({error}); {fix}"))
        })?;
    let content = Content::from_bytes(value.to_string().as_bytes());
    Ok(Body { content, content_type: content_type.or(Some(JSON.into())) })
}
