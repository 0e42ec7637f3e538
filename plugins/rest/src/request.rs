//! Puts the request together, and sends it.

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use rest_common::paging::Draft;
use rest_common::url;
use stepwell_sdk::prelude::*;

use crate::body;
use crate::config::{Config, Format, Reading};

pub fn draft(config: &Config) -> Result<Draft> {
    let mut url = url_of(config)?;
    if let Some(encoded) = &config.encoded_query_param {
        url = url::with_parameter(&url, &encoded.param, &BASE64.encode(encoded.template.to_string()));
    }
    Ok(Draft { method: config.method.name().to_owned(), url, body: body::json_of(config)?, headers: Vec::new() })
}

fn url_of(config: &Config) -> Result<String> {
    let api = config.api();
    // A `url` beside a `path` may be meant for another step type, which shares this step's settings.
    let Some(given) = config.url.as_deref().filter(|_| config.path.is_none()) else {
        if config.api_base.is_none() {
            return Err(Failure::invalid_config("the step has no address; add `apiBase`"));
        }
        return Ok(api.url_of(config.path.as_deref().unwrap_or_default()));
    };
    // In a dry run it stands in for a URL that is not known.
    if call::is_dry_run() && !given.contains([':', '/']) {
        return Ok(given.to_owned());
    }
    let whole = url::resolve(&format!("{}/", url::without_query(api.base).trim_end_matches('/')), given);
    // At another origin it may be signed, so nothing is added to it.
    if !url::is_same_origin(&whole, api.base) {
        return Ok(whole);
    }
    Ok(url::with_defaults(&url::with_hidden_restored(&whole, &api.url_of("")), &api.query_text()))
}

pub fn send(config: &Config, draft: Draft, key: &str, reading: Option<&Reading>) -> Result<http::Response> {
    // First, so that a body that cannot be built fails the step before the handshake is sent.
    let body = body::encode(config, draft.body)?;
    // The other methods are idempotent already.
    let needs_key = matches!(draft.method.as_str(), "POST" | "PATCH");
    let with_key = |request: http::Request| if needs_key { request.header("idempotency-key", key) } else { request };
    let mut request = config.api().request(&draft.method, &draft.url, with_key)?;
    for (name, value) in &draft.headers {
        request = request.header(name, value);
    }
    if let Some(body) = body {
        request = body.add_to(request);
    }
    match reading.map(|reading| reading.format) {
        None => request.send(),
        Some(Format::Binary | Format::File) => request.expect_file().send(),
        Some(_) => request.expect_text().send(),
    }
}
