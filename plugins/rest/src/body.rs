//! Chooses the request's body.

use rest_common::body::{Body, declared_type};
use stepwell_sdk::prelude::*;

use crate::config::{BodyFromFile, Config, Method};

const JSON: &str = "application/json";

pub fn of(config: &Config) -> Result<Option<Body>> {
    if let Some(from_file) = &config.body_from_file {
        return file(from_file).map(Some);
    }
    let json = match (&config.body, config.method) {
        (Some(body), _) => body.0.to_string(),
        (None, Method::Get | Method::Delete) => return Ok(None),
        (None, _) => call::payload()?,
    };
    Body::encode(json, declared_type(&config.headers)).map(Some)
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
