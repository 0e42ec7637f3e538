//! The `rest` step.

mod body;
mod config;

use std::collections::BTreeMap;

use serde_json::value::RawValue;
use stepwell_sdk::prelude::*;

use config::{Config, Initialize, Method};

/// Where an answer's id is looked for, in SDMA's order.
const ID_FIELDS: [&str; 7] = ["id", "_id", "projectId", "assetId", "fileId", "externalId", "resourceId"];

stepwell_sdk::plugin!(
    Step::new("rest", run)
        .implied_by("restConfig")
        .example(r#"{"apiBase": "https://catalogue.example/v1", "method": "POST", "path": "/items"}"#)
);

fn run(config: Config) -> Result<Outcome> {
    // First, so that a body that cannot be built fails the step before the handshake is sent.
    let body = body::of(&config)?;

    let mut request = start(&config, config.method, config.path.as_deref().unwrap_or_default());
    if let Some(body) = body {
        request = request.body(body.content);
        if let Some(content_type) = &body.content_type {
            request = request.header("content-type", content_type);
        }
    }
    if let Some(initialize) = &config.initialize {
        let token = session(&config, initialize).inspect_err(|_| call::mark_fatal())?;
        if !token.is_empty() {
            request = request.header(&initialize.session_header, &token);
        }
    }

    let answer = request.send()?.report()?;
    if matches!(config.method, Method::Post | Method::Put) {
        report_external_id(&answer);
    }
    Ok(Outcome::Done)
}

fn url(config: &Config, path: &str) -> String {
    let pair = |(name, value): &(String, field::Required)| format!("{}={}", http::encode(name), http::encode(value));
    let query: Vec<String> = config.query_params.0.iter().map(pair).collect();
    http::join(&http::join(&config.api_base, path), &format!("?{}", query.join("&")))
}

fn with_headers(request: http::Request, config: &Config) -> http::Request {
    config.headers.0.iter().fold(request, |request, (name, value)| request.header(name, value))
}

fn start(config: &Config, method: Method, path: &str) -> http::Request {
    let request = http::Request::new(method.name(), &url(config, path));
    // The other methods are idempotent already.
    let request = if matches!(method, Method::Post | Method::Patch) { request.idempotent() } else { request };
    with_headers(request, config)
}

/// What stands for the session token, after the handshake if this invocation has not made it yet.
fn session(config: &Config, initialize: &Initialize) -> Result<String> {
    let endpoint = http::join(&config.api_base, &initialize.path);
    let name = format!("session {endpoint}");
    if let Some(token) = http::kept_secret(&name) {
        return Ok(token);
    }
    with_headers(http::Request::new("POST", &endpoint), config)
        .json(initialize.body.as_ref().unwrap_or(&json!({})))?
        .keep_secret(&name, Some(&initialize.session_header), initialize.session_field.as_deref())
        .send()?
        .error_for_status()
        .map_err(|failure| Failure { message: format!("`initialize` failed: {}", failure.message), ..failure })?;
    let token = http::kept_secret(&name).unwrap_or_default();
    if token.is_empty() {
        log::warn(format!(
            "the answer to `initialize` has no `{}` header and no `sessionField`, so requests go without a session",
            initialize.session_header
        ));
    }
    Ok(token)
}

fn report_external_id(answer: &[u8]) {
    let Ok(fields) = serde_json::from_slice::<BTreeMap<String, &RawValue>>(answer) else { return };
    let is_id = |value: &&&RawValue| value.get().starts_with(|first: char| first == '"' || first.is_ascii_digit());
    if let Some((name, id)) = ID_FIELDS.iter().find_map(|name| Some((name, fields.get(*name).filter(is_id)?))) {
        call::set_external_id(name, id.get());
    }
}
