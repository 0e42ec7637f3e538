//! What every request passes through: its token, its query, the limit on requests under way, and its metrics and span.

use std::collections::HashMap;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Instant;

use axum::body::{Body, HttpBody};
use axum::extract::{MatchedPath, Request, State};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use futures::{FutureExt, StreamExt};
use http::{HeaderMap, Method, header};
use parking_lot::Mutex;
use stepwell_contract::Failure;
use stepwell_service::{Caller, ErrorCode, Scope, Service};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tracing::Instrument;

use crate::answer::{Answer, Refusal, refuse};
use crate::query::Parameters;

const MOST_REQUESTS: usize = 1024;

/// What the spec says of one operation.
pub struct Rules {
    /// None for an open one.
    pub scope: Option<Scope>,
    pub query: Parameters,
}

pub struct Guard {
    service: Arc<Service>,
    /// By route and method.
    rules: HashMap<String, HashMap<Method, Rules>>,
    requests: Arc<Semaphore>,
}

/// A request whose token has been accepted.
pub struct Admission {
    service: Arc<Service>,
    caller: Caller,
    requests: Arc<Semaphore>,
    permit: Mutex<Option<OwnedSemaphorePermit>>,
}

impl Admission {
    /// Takes it off the count of requests under way, while the service waits for its client.
    pub fn pause(&self) {
        *self.permit.lock() = None;
    }

    /// Waits and does not refuse, since the client may have sent a great deal by now.
    pub async fn resume(&self) {
        let permit = self.requests.clone().acquire_owned().await.ok();
        *self.permit.lock() = permit;
    }

    pub async fn revoked(&self) -> Failure {
        Failure::denied("Unauthorized", self.service.tokens.revocation_of(&self.caller).await.message)
    }
}

/// Whether it removes something, stops what keeps that from being removed, or may shorten a stream's retention.
fn frees_room(method: &Method, route: &str) -> bool {
    match *method {
        Method::DELETE => true,
        Method::POST => ["/clear", "/deactivate", "/reset-state", "/cancel"].iter().any(|end| route.ends_with(end)),
        Method::PUT => route == "/v1/streams/{stream}",
        _ => false,
    }
}

pub fn overloaded() -> Refusal {
    refuse(
        ErrorCode::Overloaded,
        "the service has too many requests under way, so nothing was stored; try again shortly",
    )
}

pub fn bearer_token(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = std::str::from_utf8(headers.get(header::AUTHORIZATION)?.as_bytes()).ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

impl Guard {
    pub fn new(service: Arc<Service>, rules: HashMap<String, HashMap<Method, Rules>>) -> Self {
        Self { service, rules, requests: Arc::new(Semaphore::new(MOST_REQUESTS)) }
    }

    async fn admit(&self, route: &str, mut request: Request, next: Next) -> Answer<Response> {
        let method = if request.method() == Method::HEAD { Method::GET } else { request.method().clone() };
        if route.starts_with("/v1") || route == "/metrics" {
            self.service.catch_up().await?;
        }
        // A route that does not exist, or a method that it lacks, has no handler to protect.
        let Some(rules) = self.rules.get(route).and_then(|methods| methods.get(&method)) else {
            return Ok(next.run(request).await);
        };
        let caller = rules.scope.map(|needed| self.authorize(request.headers(), needed)).transpose()?;
        let query = request.uri().query().unwrap_or_default();
        rules.query.check(query).map_err(|problem| refuse(ErrorCode::InvalidRequest, problem))?;
        let Some(caller) = caller else { return Ok(next.run(request).await) };

        let permit = self.requests.clone().try_acquire_owned().map_err(|_| overloaded())?;
        let admission = Arc::new(Admission {
            service: self.service.clone(),
            caller: caller.clone(),
            requests: self.requests.clone(),
            permit: Mutex::new(Some(permit)),
        });
        request.extensions_mut().insert(caller.clone());
        request.extensions_mut().insert(admission.clone());
        let answer = caller.acting(next.run(request));
        let response = if frees_room(&method, route) {
            self.service.housekeeping.freeing_room(answer, |response| response.status().is_success()).await
        } else {
            answer.await
        };
        admission.pause();
        if response.body().size_hint().exact().is_some() {
            return Ok(response);
        }
        // A download ends with its token. Its `Content-Length` tells the client that it is not whole.
        let revoked = async move { admission.revoked().await };
        Ok(response.map(|body| Body::from_stream(body.into_data_stream().take_until(revoked))))
    }

    fn authorize(&self, headers: &HeaderMap, needed: Scope) -> Answer<Caller> {
        let caller =
            bearer_token(headers).and_then(|token| self.service.tokens.authenticate(token)).ok_or_else(|| {
                refuse(
                    ErrorCode::Unauthorized,
                    "the token is missing or wrong; send `Authorization: Bearer TOKEN`, or set STEPWELL_TOKEN",
                )
            })?;
        if caller.scope < needed {
            return Err(refuse(
                ErrorCode::Forbidden,
                format!("this needs a token of scope `{}`, not `{}`", needed.name(), caller.scope.name()),
            ));
        }
        Ok(caller)
    }
}

pub async fn pass(State(guard): State<Arc<Guard>>, request: Request, next: Next) -> Response {
    let (started, matched) = (Instant::now(), request.extensions().get::<MatchedPath>().cloned());
    // Labels take only these few values, whatever a client sends.
    let route = matched.as_ref().map_or("unknown", MatchedPath::as_str);
    let method = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"]
        .into_iter()
        .find(|known| request.method() == *known)
        .unwrap_or("OTHER");
    let span = tracing::info_span!(
        "request",
        otel.name = format_args!("{method} {route}"),
        otel.kind = "server",
        status = tracing::field::Empty
    );
    let answered = AssertUnwindSafe(guard.admit(route, request, next)).catch_unwind().instrument(span.clone()).await;
    let response = answered
        .unwrap_or_else(|_| Err(refuse(ErrorCode::Internal, "the request stopped on a fault in Stepwell")))
        .into_response();
    span.record("status", response.status().as_u16());
    let metrics = &guard.service.metrics;
    metrics.http_requests.with_label_values(&[method, route, response.status().as_str()]).inc();
    metrics.http_duration.with_label_values(&[method, route]).observe(started.elapsed().as_secs_f64());
    response
}
