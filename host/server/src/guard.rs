//! What every request passes through: its token, the limit on requests under way, and its metrics and span.

use std::collections::HashMap;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Instant;

use axum::extract::{MatchedPath, Request, State};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use futures::FutureExt;
use http::{HeaderMap, Method, header};
use stepwell_service::{ErrorCode, Scope, Service};
use tokio::sync::Semaphore;
use tracing::Instrument;

use crate::answer::{Answer, Refusal, refuse};

const MOST_REQUESTS: usize = 1024;

pub struct Guard {
    service: Arc<Service>,
    /// By route and method. None for an open one.
    scopes: HashMap<String, HashMap<Method, Option<Scope>>>,
    requests: Semaphore,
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
    pub fn new(service: Arc<Service>, scopes: HashMap<String, HashMap<Method, Option<Scope>>>) -> Self {
        Self { service, scopes, requests: Semaphore::new(MOST_REQUESTS) }
    }

    async fn admit(&self, route: &str, mut request: Request, next: Next) -> Answer<Response> {
        let method = if request.method() == Method::HEAD { &Method::GET } else { request.method() };
        if route.starts_with("/v1") || ["/readyz", "/metrics"].contains(&route) {
            self.service.catch_up().await?;
        }
        // A route that does not exist, or a method that it lacks, has no handler to protect.
        let Some(needed) = self.scopes.get(route).and_then(|methods| methods.get(method)).copied().flatten() else {
            return Ok(next.run(request).await);
        };
        let caller =
            bearer_token(request.headers()).and_then(|token| self.service.authenticate(token)).ok_or_else(|| {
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
        request.extensions_mut().insert(caller);
        let _place = self.requests.try_acquire().map_err(|_| overloaded())?;
        Ok(next.run(request).await)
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
