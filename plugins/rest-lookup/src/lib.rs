//! The `restLookup` operation.

use rest_common::body::{Body, declared_type, with_body_rules};
use rest_common::paging::{Draft, Page, Pager, Pagination, Turn, with_paging_rules};
use rest_common::{Api, Initialize, url, with_redirect_fix};
use stepwell_sdk::field::Members;
use stepwell_sdk::lookup::{self, DateOrder, DecimalSeparator, Records, Spelling};
use stepwell_sdk::prelude::*;

stepwell_sdk::plugin!(step());

fn step() -> Step {
    Step::new("restLookup", run)
        .lookup()
        .block("restConfig")
        .example(r#"{"apiBase": "https://catalogue.example/v1", "path": "/records", "responseFilter": "data.items"}"#)
        .rules(add_rules)
}

fn add_rules(step: Step) -> Step {
    let if_post = |rule| json!({ "if": { "required": ["method"], "properties": { "method": { "const": "POST" } } }, "then": rule });
    with_paging_rules(with_body_rules(step, "body", if_post))
}

/// Finds records in the JSON answer to one request, or in all its pages.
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
    /// Reads [every page](paging.md). Its `items` is `responseFilter` unless it is set.
    pagination: Option<Pagination>,
    /// As for `rest`.
    follow_redirects: Option<bool>,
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

impl Config {
    fn api(&self) -> Api<'_> {
        Api {
            base: &self.api_base,
            headers: &self.headers,
            query: &self.query_params,
            initialize: self.initialize.as_ref(),
            follows_redirects: self.follow_redirects,
            accepted: &[],
        }
    }

    fn draft(&self) -> Draft {
        let is_post = self.method == Some(Method::Post);
        Draft {
            method: if is_post { "POST" } else { "GET" }.to_owned(),
            url: self.api().url_of(&self.path),
            body: is_post.then(|| self.body.as_ref().map_or_else(|| "{}".to_owned(), |body| body.0.to_string())),
            headers: Vec::new(),
        }
    }

    fn answer(&self, feed: impl FnOnce(&mut Records) -> Result<lookup::Result<()>>) -> Result<Outcome> {
        let spelling = Spelling { decimal_separator: self.decimal_separator, date_order: self.date_order };
        lookup::answer(url::without_query(&http::join(&self.api_base, &self.path)), spelling, |join| {
            let mut records = Records::new(join);
            // An answer may hold only some of the records, so a field that they lack may well exist.
            Ok(feed(&mut records)?.and_then(|()| records.finish(false)))
        })
    }
}

fn run(config: Config) -> Result<Outcome> {
    let Some(mut pagination) = config.pagination.clone() else {
        return config.answer(|records| {
            let bytes = body_of(&config, send(&config, config.draft(), None)?)?;
            Ok(offer(&bytes, config.response_filter.as_deref(), records))
        });
    };
    pagination.items = pagination.items.or(config.response_filter.clone());
    let mut pager = Pager::resume(&pagination)?;
    let last = match read_page(&config, &mut pager).map_err(|failure| pager.at_page(failure))? {
        Turn::Suspended(outcome) => return Ok(outcome),
        Turn::Last(last) => last,
    };
    config
        .answer(|records| pager.each_item(&last, |item| Ok(records.offer(&serde_json::from_str(item)?, None)?)).map(Ok))
}

fn read_page(config: &Config, pager: &mut Pager) -> Result<Turn> {
    let response = send(config, pager.aim(config.draft())?, Some(pager))?;
    if call::is_dry_run() || pager.is_past_the_end(response.status()) {
        return Ok(Turn::Last(String::new()));
    }
    let (status, headers, url) = (response.status(), response.headers(), response.url());
    let bytes = body_of(config, response)?;
    let body = if status == 204 { Value::Null } else { serde_json::from_slice(&bytes).map_err(not_json)? };
    pager.turn(&mut Page { body, headers, url, has_bare_items: false })
}

fn send(config: &Config, draft: Draft, pager: Option<&Pager>) -> Result<http::Response> {
    let body = draft.body.map(|json| Body::encode(json, declared_type(&config.headers))).transpose()?;
    let mut request = config.api().request(&draft.method, &draft.url, |request| {
        let request = request.header("accept", "application/json");
        match pager.filter(|_| draft.method == "POST") {
            Some(pager) => request.header("idempotency-key", &pager.idempotency_key()),
            None => request,
        }
    })?;
    for (name, value) in &draft.headers {
        request = request.header(name, value);
    }
    if let Some(body) = body {
        request = body.add_to(request);
    }
    request.send()
}

fn body_of(config: &Config, response: http::Response) -> Result<Vec<u8>> {
    let response = response.error_for_status().map_err(|failure| match failure.code.as_str() {
        "Http404" => failure.with_fix("check `apiBase` and `path`"),
        _ => with_redirect_fix(failure, &config.draft().method, config.follow_redirects),
    })?;
    let mut bytes = response.body().read_to_end()?;
    if bytes.starts_with(b"\xef\xbb\xbf") {
        bytes.drain(..3);
    }
    Ok(bytes)
}

fn not_json(error: serde_json::Error) -> lookup::Error {
    lookup::Error::new("InvalidJson", format!("the answer is not JSON ({error}); check `apiBase` and `path`"))
}

/// Takes one JSON document, or one a line, or none.
fn offer(json: &[u8], filter: Option<&str>, records: &mut Records) -> lookup::Result<()> {
    let mut documents = serde_json::Deserializer::from_slice(json).into_iter::<Value>();
    documents.try_for_each(|document| records.offer_all(&document.map_err(not_json)?, filter))
}
