//! Health, metrics, the spec, and tokens.

use axum::extract::State;
use axum::response::IntoResponse;
use axum::{Extension, Json};
use http::{StatusCode, header};
use serde::Serialize;
use serde_json::Value;
use stepwell_service::{Caller, Check, NewToken, Overview, Page, Paging, Scope, Token};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::shared::{Created, Routes, created};
use crate::App;
use crate::answer::{Answer, Refusal};
use crate::extract::{Body, Path, Query};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(health))
        .routes(routes!(readiness))
        .routes(routes!(metrics))
        .routes(routes!(overview))
        .routes(routes!(check_up))
        .routes(routes!(openapi))
        .routes(routes!(caller))
        .routes(routes!(list_tokens, create_token))
        .routes(routes!(revoke_token))
}

/// Whether the process is up
#[utoipa::path(get, path = "/healthz", security(()), responses((status = 200, description = "It is", body = String)))]
async fn health() -> &'static str {
    "ok\n"
}

/// Whether it takes requests, and its writes commit
#[utoipa::path(get, path = "/readyz", security(()),
    responses((status = 200, description = "It does", body = String), (status = 503, description = "It is stopping, or a write has failed or is stuck", body = Refusal)))]
async fn readiness(State(service): App) -> Answer<&'static str> {
    service.readiness.check().await?;
    Ok("ok\n")
}

/// Metrics for Prometheus
#[utoipa::path(get, path = "/metrics", security(("bearer" = ["read"])), responses((status = 200, description = "Its text format", body = String)))]
async fn metrics(State(service): App) -> Answer<impl IntoResponse> {
    Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], service.metrics.text().await?))
}

/// Recent throughput, latency and backlog, and how each connector has last ended
#[utoipa::path(get, path = "/v1/overview", security(("bearer" = ["read"])), responses((status = 200, description = "As of now", body = Overview)))]
async fn overview(State(service): App) -> Answer<Json<Overview>> {
    Ok(Json(service.monitor.overview().await?))
}

#[derive(Serialize, ToSchema)]
struct Checkup {
    items: Vec<Check>,
}

/// Try the database, the credentials and the destinations
#[utoipa::path(post, path = "/v1/checkups", security(("bearer" = ["admin"])), responses((status = 200, description = "Each, with any problem", body = Checkup)))]
async fn check_up(State(service): App) -> Answer<Json<Checkup>> {
    Ok(Json(Checkup { items: service.doctor.check_up().await? }))
}

#[derive(Serialize, ToSchema)]
struct CallerView {
    scope: Scope,
}

/// What this request's token may do
#[utoipa::path(get, path = "/v1/caller", security(("bearer" = ["read"])), responses((status = 200, description = "Its scope", body = CallerView)))]
async fn caller(Extension(caller): Extension<Caller>) -> Json<CallerView> {
    Json(CallerView { scope: caller.scope })
}

/// Gives the spec, which is made from these routes and so cannot be named by them.
#[derive(Clone)]
pub struct Spec(pub fn() -> &'static Value);

/// This spec
#[utoipa::path(get, path = "/v1/openapi.json", security(("bearer" = ["read"])), responses((status = 200, description = "OpenAPI 3.1", body = Object)))]
async fn openapi(Extension(Spec(spec)): Extension<Spec>) -> Json<&'static Value> {
    Json(spec())
}

/// List tokens
#[utoipa::path(get, path = "/v1/tokens", security(("bearer" = ["admin"])), params(Paging),
    responses((status = 200, description = "Without their values", body = Page<Token>)))]
async fn list_tokens(State(service): App, Query(paging): Query<Paging>) -> Answer<Json<Page<Token>>> {
    Ok(Json(service.tokens.list(paging).await?))
}

/// Make a token
#[utoipa::path(post, path = "/v1/tokens", security(("bearer" = ["admin"])), request_body = NewToken,
    responses((status = 201, description = "Its value is shown this once", body = Token)))]
async fn create_token(State(service): App, body: Body<NewToken>) -> Answer<Created<Token>> {
    Ok(created(service.tokens.create(body.value).await?))
}

/// Revoke a token
#[utoipa::path(delete, path = "/v1/tokens/{tokenId}", security(("bearer" = ["admin"])), params(("tokenId" = String, Path)),
    responses((status = 204, description = "Revoked")))]
async fn revoke_token(State(service): App, Path(token): Path<String>) -> Answer<StatusCode> {
    service.tokens.revoke(token).await?;
    Ok(StatusCode::NO_CONTENT)
}
