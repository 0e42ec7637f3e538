//! The `restLookup` operation.

use rest_common::body::{Body, declared_type, with_body_rules};
use rest_common::{Api, Initialize};
use stepwell_sdk::field::Members;
use stepwell_sdk::lookup::{self, DateOrder, DecimalSeparator, Records, Spelling};
use stepwell_sdk::prelude::*;

stepwell_sdk::plugin!(step());

fn step() -> Step {
    let step = Step::new("restLookup", run)
        .lookup()
        .block("restConfig")
        .example(r#"{"apiBase": "https://catalogue.example/v1", "path": "/records", "responseFilter": "data.items"}"#);
    let if_post = |rule| json!({ "if": { "required": ["method"], "properties": { "method": { "const": "POST" } } }, "then": rule });
    with_body_rules(step, "body", if_post)
}

/// Finds records in the JSON answer to one request.
#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Config {
    /// The URL that `path` is appended to. The step may call this origin only.
    api_base: field::Endpoint,
    /// The default is `GET`.
    method: Option<Method>,
    /// The path, which may end in a query.
    path: field::UrlPart,
    /// Request headers.
    #[serde(default)]
    headers: Members<field::Header>,
    /// Query parameters, not yet percent-encoded. A list repeats its name.
    #[serde(default)]
    query_params: Members<field::Query>,
    /// A POST's body, as for `rest`.
    body: Option<field::Body>,
    /// A handshake whose session token goes with the request.
    initialize: Option<Initialize>,
    /// The dotted path to the list of records in the answer.
    response_filter: Option<String>,
    /// What the text `1,234` means, where the records do not show it.
    decimal_separator: Option<DecimalSeparator>,
    /// What the text `03/04/2025` means, where the records do not show it.
    date_order: Option<DateOrder>,
}

#[derive(PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "UPPERCASE")]
enum Method {
    Get,
    Post,
}

fn run(config: Config) -> Result<Outcome> {
    let spelling = Spelling { decimal_separator: config.decimal_separator, date_order: config.date_order };
    let url = http::join(&config.api_base, &config.path);
    lookup::answer(url.split('?').next().unwrap_or(&url), spelling, |join| {
        let bytes = fetch(&config)?;
        let json = bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&bytes);
        let mut records = Records::new(join);
        // An answer may hold only some of the records, so a field that they lack may well exist.
        Ok(offer(json, config.response_filter.as_deref(), &mut records).and_then(|()| records.finish(false)))
    })
}

fn fetch(config: &Config) -> Result<Vec<u8>> {
    let api = Api {
        base: &config.api_base,
        headers: &config.headers,
        query: &config.query_params,
        initialize: config.initialize.as_ref(),
    };
    let is_post = config.method == Some(Method::Post);
    let json = config.body.as_ref().map_or_else(|| "{}".to_owned(), |body| body.0.to_string());
    let body = is_post.then(|| Body::encode(json, declared_type(&config.headers))).transpose()?;
    let method = if is_post { "POST" } else { "GET" };
    let mut request = api.request(method, &config.path, |request| request.header("accept", "application/json"))?;
    if let Some(body) = body {
        request = body.add_to(request);
    }
    let response = request.send()?.error_for_status().map_err(|failure| match failure.code.as_str() {
        "Http404" => failure.with_fix("check `apiBase` and `path`"),
        _ => failure,
    })?;
    response.body().read_to_end()
}

/// Takes one JSON document, or one a line, or none.
fn offer(json: &[u8], filter: Option<&str>, records: &mut Records) -> lookup::Result<()> {
    serde_json::Deserializer::from_slice(json).into_iter::<Value>().try_for_each(|document| {
        let not_json = |error| {
            lookup::Error::new("InvalidJson", format!("the answer is not JSON ({error}); check `apiBase` and `path`"))
        };
        records.offer_all(&document.map_err(not_json)?, filter)
    })
}
