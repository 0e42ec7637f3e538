//! Invocations, and what starts them by hand.

use axum::Json;
use axum::extract::State;
use http::StatusCode;
use serde::Deserialize;
use stepwell_service::{
    DryRun, DryRunRequest, Invocation, InvocationSearch, Page, Paging, Replayed, RetryRequest, Started, TriggerRequest,
};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::shared::{IdempotencyKey, Routes};
use crate::App;
use crate::answer::Answer;
use crate::extract::{Body, OptionalBody, Path, Query};

pub fn routes() -> Routes {
    let each = [
        routes!(list_invocations),
        routes!(get_invocation),
        routes!(retry),
        routes!(cancel),
        routes!(trigger),
        routes!(dry_run),
        routes!(enable),
        routes!(replay),
    ];
    each.into_iter().fold(Routes::new(), Routes::routes)
}

/// List invocations
#[utoipa::path(get, path = "/v1/invocations", security(("bearer" = ["read"])), params(InvocationSearch, Paging),
    responses((status = 200, description = "Newest first", body = Page<Invocation>)))]
async fn list_invocations(
    State(service): App,
    Query(search): Query<InvocationSearch>,
    Query(paging): Query<Paging>,
) -> Answer<Json<Page<Invocation>>> {
    Ok(Json(service.queue.list(search, paging).await?))
}

/// Get an invocation
#[utoipa::path(get, path = "/v1/invocations/{invocation}", security(("bearer" = ["read"])), params(("invocation" = String, Path)),
    responses((status = 200, description = "With the trace of its steps", body = Invocation)))]
async fn get_invocation(State(service): App, Path(id): Path<String>) -> Answer<Json<Invocation>> {
    Ok(Json(service.queue.get(id).await?))
}

/// Retry an invocation from the step that failed
#[utoipa::path(post, path = "/v1/invocations/{invocation}/retry", security(("bearer" = ["write"])), params(("invocation" = String, Path)),
    request_body = Option<RetryRequest>, responses((status = 200, description = "Queued again", body = Invocation)))]
async fn retry(
    State(service): App,
    Path(id): Path<String>,
    body: OptionalBody<RetryRequest>,
) -> Answer<Json<Invocation>> {
    Ok(Json(service.queue.retry(id, body.value).await?))
}

/// Cancel an invocation, or keep one that has failed or was missed out of replays
#[utoipa::path(post, path = "/v1/invocations/{invocation}/cancel", security(("bearer" = ["write"])), params(("invocation" = String, Path)),
    responses((status = 200, description = "One that had not ended is FAILED, with the code `Cancelled`", body = Invocation)))]
async fn cancel(State(service): App, Path(id): Path<String>) -> Answer<Json<Invocation>> {
    Ok(Json(service.queue.cancel(id).await?))
}

/// Run a connector's `onDemand` triggers, or without a project its schedules
#[utoipa::path(post, path = "/v1/connectors/{connector}/trigger", security(("bearer" = ["write"])),
    params(("connector" = String, Path), IdempotencyKey), request_body = TriggerRequest,
    responses((status = 202, description = "Queued", body = Started)))]
async fn trigger(
    State(service): App,
    Path(connector): Path<String>,
    body: Body<TriggerRequest>,
) -> Answer<(StatusCode, Json<Started>)> {
    Ok((StatusCode::ACCEPTED, Json(service.queue.trigger(connector, body.value, body.once).await?)))
}

/// Show the requests that a connector would send, and send and save nothing
#[utoipa::path(post, path = "/v1/dry-runs", security(("bearer" = ["admin"])), request_body = DryRunRequest,
    responses((status = 200, description = "Its runs", body = DryRun)))]
async fn dry_run(State(service): App, body: Body<DryRunRequest>) -> Answer<Json<DryRun>> {
    Ok(Json(service.choices.dry_run(body.value).await?))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct EnableRequest {
    /// Also queue again all that it has not delivered.
    #[serde(default)]
    replay: bool,
    /// With `replay`, also the runs that later ones have overtaken.
    #[serde(default)]
    force: bool,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ReplayRequest {
    /// Also the runs that later ones have overtaken.
    #[serde(default)]
    force: bool,
}

/// Enable a connector that its failure policy has disabled
#[utoipa::path(post, path = "/v1/connectors/{connector}/enable", security(("bearer" = ["admin"])), params(("connector" = String, Path)),
    request_body = Option<EnableRequest>, responses((status = 200, description = "Enabled", body = Replayed)))]
async fn enable(
    State(service): App,
    Path(connector): Path<String>,
    body: OptionalBody<EnableRequest>,
) -> Answer<Json<Replayed>> {
    Ok(Json(service.queue.enable(connector, body.value.replay, body.value.force).await?))
}

/// Queue again all that a connector has not delivered: its failed runs, and the events that it missed
#[utoipa::path(post, path = "/v1/connectors/{connector}/replay", security(("bearer" = ["admin"])), params(("connector" = String, Path)),
    request_body = Option<ReplayRequest>, responses((status = 200, description = "Queued", body = Replayed)))]
async fn replay(
    State(service): App,
    Path(connector): Path<String>,
    body: OptionalBody<ReplayRequest>,
) -> Answer<Json<Replayed>> {
    Ok(Json(service.queue.replay(connector, body.value.force).await?))
}
