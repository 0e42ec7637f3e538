//! The `rest` step.

mod body;
mod config;

use std::collections::BTreeMap;

use rest_common::Api;
use rest_common::body::{with_body_rules, with_payload_rules};
use serde_json::value::RawValue;
use stepwell_sdk::prelude::*;

use config::{Config, Method};

/// Where an answer's id is looked for, in SDMA's order.
const ID_FIELDS: [&str; 7] = ["id", "_id", "projectId", "assetId", "fileId", "externalId", "resourceId"];

stepwell_sdk::plugin!(step());

fn step() -> Step {
    let step = Step::new("rest", run)
        .implied_by("restConfig")
        .example(r#"{"apiBase": "https://catalogue.example/v1", "method": "POST", "path": "/items"}"#);
    // A file takes the place of `body`.
    with_payload_rules(with_body_rules(
        step,
        "body",
        |rule| json!({ "anyOf": [{ "required": ["bodyFromFile"] }, rule] }),
    ))
}

fn run(config: Config) -> Result<Outcome> {
    // First, so that a body that cannot be built fails the step before the handshake is sent.
    let body = body::of(&config)?;

    let api = Api {
        base: &config.api_base,
        headers: &config.headers,
        query: &config.query_params,
        initialize: config.initialize.as_ref(),
    };
    let path = config.path.as_deref().unwrap_or_default();
    // The other methods are idempotent already.
    let needs_key = matches!(config.method, Method::Post | Method::Patch);
    let mut request =
        api.request(config.method.name(), path, |request| if needs_key { request.idempotent() } else { request })?;
    if let Some(body) = body {
        request = body.add_to(request);
    }

    if let Some(answer) = request.send()?.report_if_readable()?
        && matches!(config.method, Method::Post | Method::Put)
    {
        report_external_id(&answer);
    }
    Ok(Outcome::Done)
}

fn report_external_id(answer: &[u8]) {
    let Ok(fields) = serde_json::from_slice::<BTreeMap<String, &RawValue>>(answer) else { return };
    let is_id = |value: &&&RawValue| value.get().starts_with(|first: char| first == '"' || first.is_ascii_digit());
    if let Some((name, id)) = ID_FIELDS.iter().find_map(|name| Some((name, fields.get(*name).filter(is_id)?))) {
        call::set_external_id(name, id.get());
    }
}
