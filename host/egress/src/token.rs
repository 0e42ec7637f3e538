//! `TokenAuth`: fetches an access token and keeps it until it expires.

use std::time::Duration;

use serde_json::{Map, Value};
use sha2::{Digest, Sha256};
use stepwell_coding::{MediaType, Syntax};
use stepwell_contract::{Content, Failure, FailureKind, HttpRequest, Result, TokenAuth};

use crate::StepEgress;
use crate::expiring::with_margin;
use crate::inspect::{inspect, text_at};
use crate::redact::{json_escaped, percent_encoded};
use crate::step::Swaps;
use crate::transport::Trust;

/// For an endpoint that gives no `expires_in`. A 401 renews the token sooner.
const ASSUMED_LIFETIME: Duration = Duration::from_secs(3600);
const FORM: &str = "application/x-www-form-urlencoded";

/// As in a step's form: a list of plain values repeats its name, and what is nested is JSON text.
fn add_pairs(name: &str, value: &Value, pairs: &mut Vec<String>) {
    let items = value.as_array().filter(|items| !items.iter().any(|item| item.is_object() || item.is_array()));
    for item in items.map_or(std::slice::from_ref(value), Vec::as_slice) {
        let text = match item {
            Value::Null => String::new(),
            Value::String(text) => text.clone(),
            _ => item.to_string(),
        };
        pairs.push(format!("{}={}", percent_encoded(name), percent_encoded(&text)));
    }
}

impl StepEgress {
    pub(crate) async fn token(&self, auth: &TokenAuth, swaps: &Swaps, refused: Option<&String>) -> Result<String> {
        let request = self.token_request(auth, swaps).await?;
        // The whole request is the key, so a token is shared only by callers that could each fetch it.
        let body = request.body.as_ref().and_then(Content::as_bytes);
        let key = Sha256::digest(format!("{} {:?} {body:?} {}", request.url, request.headers, auth.response_field));
        let token = self.egress.tokens.get(hex::encode(key), refused, self.fetch_token(auth, request)).await;
        token.map_err(|failure| self.hide_in(failure).at("no token could be fetched"))
    }

    async fn token_request(&self, auth: &TokenAuth, swaps: &Swaps) -> Result<HttpRequest> {
        let written = Value::from(auth.body.clone()).to_string();
        let places_secret = |text: &str| swaps.0.iter().any(|(token, _)| text.contains(token));
        let mut fields: Map<String, Value> =
            serde_json::from_str(&swaps.apply(&written, json_escaped)).unwrap_or_default();
        let is_oauth = fields.contains_key("grant_type");
        // SDMA's own example names a secret and never says where its fields go.
        if !places_secret(&written)
            && !places_secret(&auth.endpoint)
            && !auth.headers.iter().any(|(_, value)| places_secret(value))
        {
            let secret = self.session.secret(&self.egress, &self.access.security).await?;
            for name in secret.fields("client_secret")?.keys() {
                let value = secret.field(name)?;
                self.session.hide_field(name, &value);
                let name = match name.as_str() {
                    "clientId" if is_oauth => "client_id",
                    "clientSecret" if is_oauth => "client_secret",
                    name => name,
                };
                fields.entry(name).or_insert(value.into());
            }
        }

        let mut request = HttpRequest::new(&auth.method, swaps.apply(&auth.endpoint, percent_encoded));
        request.set_header("accept", "application/json");
        if auth.method != "GET" {
            request.set_header("content-type", if is_oauth { FORM } else { "application/json" });
        }
        auth.headers.iter().for_each(|(name, value)| request.set_header(name, swaps.apply(value, str::to_owned)));
        let mut pairs = Vec::new();
        for (name, value) in &fields {
            add_pairs(name, value, &mut pairs);
        }
        let form = pairs.join("&");
        if auth.method == "GET" {
            request.url = format!("{}{}{form}", request.url, if request.url.contains('?') { '&' } else { '?' });
        } else {
            let body = match MediaType::parse(request.header("content-type").unwrap_or_default()).syntax {
                Syntax::Form => form,
                Syntax::Json | Syntax::PlainText => Value::from(fields).to_string(),
                _ => {
                    let message =
                        "`tokenRequestBody` goes as JSON or as a form; correct `Content-Type` in `tokenHeaders`";
                    return Err(Failure::invalid_config("InvalidBody", message));
                }
            };
            request.body = Some(Content::from_bytes(body));
        }
        Ok(request)
    }

    async fn fetch_token(&self, auth: &TokenAuth, request: HttpRequest) -> Result<(String, Duration)> {
        let response = self.egress.transport.transmit(request, Trust::Checked).await?;
        let mut response = self.decoded(response).await;
        let body: Value = serde_json::from_slice(&inspect(&mut response).await?).unwrap_or_default();
        let endpoint = auth.endpoint.split('?').next().unwrap_or_default();
        if !(200..300).contains(&response.status) {
            let kind = if matches!(response.status, 429 | 500 | 502..=504) {
                FailureKind::Retryable
            } else {
                FailureKind::Permanent
            };
            // Only OAuth's error code is shown: the rest of the body may repeat what was sent.
            let code = body["error"].as_str().map(|code| format!(" ({code:.80})")).unwrap_or_default();
            let message =
                format!("{endpoint} answered {}{code}; check `tokenEndpoint` and the secret", response.status);
            return Err(Failure { retry_after: response.retry_after, ..Failure::new(kind, "TokenRefused", message) });
        }
        if !body.is_object() {
            let message = format!(
                "{endpoint} answered {} with {:.80} that is no JSON object; check `tokenEndpoint`",
                response.status,
                response.header("content-type").unwrap_or("a body")
            );
            return Err(Failure::invalid_config("TokenMissing", message));
        }
        let token = text_at(&body, &auth.response_field).filter(|token| !token.is_empty()).ok_or_else(|| {
            let found: Vec<&str> =
                body.as_object().into_iter().flatten().map(|(name, _)| name.as_str()).take(20).collect();
            let message = format!(
                "{endpoint} gave no `{}`; set `tokenResponseField` to one of: {}",
                auth.response_field,
                found.join(", ")
            );
            Failure::invalid_config("TokenMissing", message)
        })?;
        let lifetime =
            text_at(&body, "expires_in").and_then(|seconds| Duration::try_from_secs_f64(seconds.parse().ok()?).ok());
        Ok((token, with_margin(lifetime.unwrap_or(ASSUMED_LIFETIME))))
    }
}
