//! `TokenAuth`: fetches an access token and keeps it until it expires.

use std::time::Duration;

use serde_json::Value;
use stepwell_contract::{Expected, Failure, FailureKind, HttpResponse, Result, TokenAuth};

use crate::StepEgress;
use crate::expiring::with_margin;
use crate::inspect::{inspect, text_at};
use crate::step::Swaps;
use crate::token_request::TokenRequest;
use crate::transport::Trust;

/// For an endpoint that gives no `expires_in`. A 401 renews the token sooner.
const ASSUMED_LIFETIME: Duration = Duration::from_secs(3600);

fn endpoint_of(auth: &TokenAuth) -> &str {
    auth.endpoint.split('?').next().unwrap_or_default()
}

fn refusal(request: &TokenRequest, response: &HttpResponse, body: &Value) -> Failure {
    let kind =
        if matches!(response.status, 429 | 500 | 502..=504) { FailureKind::Retryable } else { FailureKind::Permanent };
    let fix = match body["error"].as_str() {
        Some("invalid_grant") if request.has_grant_type("refresh_token") => {
            "the refresh token has expired or was revoked, so put a new one in the secret"
        }
        Some("invalid_client") => "check the secret, and which `tokenClientAuth` the server wants",
        _ => "check `tokenEndpoint` and the secret",
    };
    // Only OAuth's error code is shown: the rest of the body may repeat what was sent.
    let code = body["error"].as_str().map(|code| format!(" ({code:.80})")).unwrap_or_default();
    let message = format!("{} answered {}{code}; {fix}", endpoint_of(&request.auth), response.status);
    Failure { retry_after: response.retry_after, ..Failure::new(kind, "TokenRefused", message) }
}

/// The access token in an endpoint's answer, and how long it may be used.
pub(crate) fn access_token_in(body: &Value, auth: &TokenAuth) -> Result<(String, Duration)> {
    let token = text_at(body, &auth.response_field).filter(|token| !token.is_empty()).ok_or_else(|| {
        let found: Vec<&str> = body.as_object().into_iter().flatten().map(|(name, _)| name.as_str()).take(20).collect();
        let message = format!(
            "{} gave no `{}`; set `tokenResponseField` to one of: {}",
            endpoint_of(auth),
            auth.response_field,
            found.join(", ")
        );
        Failure::invalid_config("TokenMissing", message)
    })?;
    let lifetime =
        text_at(body, "expires_in").and_then(|seconds| Duration::try_from_secs_f64(seconds.parse().ok()?).ok());
    Ok((token, with_margin(lifetime.unwrap_or(ASSUMED_LIFETIME))))
}

impl StepEgress {
    pub(crate) async fn token(&self, auth: &TokenAuth, swaps: &Swaps, refused: Option<&String>) -> Result<String> {
        let request = self.token_request(auth, swaps).await?;
        let fetch = async {
            match request.fields.get("refresh_token").and_then(Value::as_str) {
                Some(first) if request.has_grant_type("refresh_token") => self.refresh(&request, first, refused).await,
                _ => access_token_in(&self.ask_token_endpoint(&request).await?, auth),
            }
        };
        let token = self.egress.tokens.get(request.digest(), refused, fetch).await;
        token.map_err(|failure| self.hide_in(failure).at("no token could be fetched"))
    }

    /// Gives a JSON object.
    pub(crate) async fn ask_token_endpoint(&self, request: &TokenRequest) -> Result<Value> {
        let response = self.egress.transport.transmit_with(request.to_http()?, Trust::Checked, &request.tls).await?;
        let mut response = self.decoded(response, Expected::AsDeclared).await;
        let body: Value = serde_json::from_slice(&inspect(&mut response).await?).unwrap_or_default();
        if !(200..300).contains(&response.status) {
            return Err(refusal(request, &response, &body));
        }
        if !body.is_object() {
            let message = format!(
                "{} answered {} with {:.80} that is no JSON object; check `tokenEndpoint`",
                endpoint_of(&request.auth),
                response.status,
                response.header("content-type").unwrap_or("a body")
            );
            return Err(Failure::invalid_config("TokenMissing", message));
        }
        Ok(body)
    }
}
