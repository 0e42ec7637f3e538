//! The `rest` source.

use serde_json::value::RawValue;
use stepwell_sdk::prelude::*;
use stepwell_sdk::source::{Event, Source};
use stepwell_sdk::{Connector, Problem, Settings};

stepwell_sdk::sources!(Connector::source("rest", open).receives().example(r#"{"api-key": "intake-key"}"#));

/// Takes `{"events": [...]}` at `POST /v1alpha2/connections/{connection}/events`, and answers `{"count": n}` once the
/// records are durable.
#[derive(Deserialize, JsonSchema)]
struct Rest {
    /// The name of a secret. Its value in base64 is the bearer token.
    #[serde(rename = "api-key")]
    _api_key: field::Secret,
    /// `json`, the only one.
    format: Option<String>,
    /// Ignored. Decodable's exports have it.
    #[serde(rename = "url")]
    _url: Option<String>,
}

#[derive(Deserialize)]
struct Body<'a> {
    #[serde(borrow)]
    events: Vec<&'a RawValue>,
}

fn open(settings: Settings<Rest>) -> Result<Rest, Problem> {
    match &settings.properties.format {
        Some(format) if !format.eq_ignore_ascii_case("json") => {
            Err(Problem::new("format", "this source reads JSON", "write json"))
        }
        _ => Ok(settings.properties),
    }
}

impl Source for Rest {
    fn receive(&mut self, body: &[u8]) -> Result<Vec<Event>> {
        let refuse =
            |cause: String| Failure::permanent("InvalidRequest", format!(r#"{cause}; send {{"events": [...]}}"#));
        let text = body.strip_prefix(b"\xef\xbb\xbf").unwrap_or(body);
        // Serde would take a list for the fields in order.
        if !text.trim_ascii_start().starts_with(b"{") {
            return Err(refuse("the body is not a JSON object".into()));
        }
        let body: Body = serde_json::from_slice(text).map_err(|error| refuse(format!("in the body, {error}")))?;
        if body.events.len() > 100_000 {
            return Err(Failure::permanent("TooLarge", "one request may hold 100,000 events; send fewer at a time"));
        }
        Ok(body.events.into_iter().map(|event| Event::new(event.get())).collect())
    }
}
