//! What an operator sets on a connector apart from its config: whether it is paused, and its `$state`.

use axum::Json;
use axum::extract::State;
use http::StatusCode;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::shared::Routes;
use crate::App;
use crate::answer::Answer;
use crate::extract::{Body, Path};

pub fn routes() -> Routes {
    let each = [routes!(pause), routes!(resume), routes!(get_state, change_state, reset_state)];
    each.into_iter().fold(Routes::new(), Routes::routes)
}

#[derive(Serialize, ToSchema)]
struct Paused {
    paused: bool,
}

/// Start no more of a connector's runs. Its events are kept.
#[utoipa::path(post, path = "/v1/connectors/{connector}/pause", security(("bearer" = ["admin"])), params(("connector" = String, Path)),
    responses((status = 200, description = "Paused", body = Paused)))]
async fn pause(State(service): App, Path(connector): Path<String>) -> Answer<Json<Paused>> {
    service.queue.set_paused(connector, true).await?;
    Ok(Json(Paused { paused: true }))
}

/// Let a paused connector's runs go on
#[utoipa::path(post, path = "/v1/connectors/{connector}/resume", security(("bearer" = ["admin"])), params(("connector" = String, Path)),
    responses((status = 200, description = "Resumed", body = Paused)))]
async fn resume(State(service): App, Path(connector): Path<String>) -> Answer<Json<Paused>> {
    service.queue.set_paused(connector, false).await?;
    Ok(Json(Paused { paused: false }))
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ConnectorState {
    #[schema(value_type = Object)]
    state: Map<String, Value>,
}

/// Get a connector's `$state`
#[utoipa::path(get, path = "/v1/connectors/{connector}/state", security(("bearer" = ["read"])), params(("connector" = String, Path)),
    responses((status = 200, description = "As its last runs have left it", body = ConnectorState)))]
async fn get_state(State(service): App, Path(connector): Path<String>) -> Answer<Json<ConnectorState>> {
    Ok(Json(ConnectorState { state: service.queue.state(&connector).await? }))
}

/// Set names in a connector's `$state`. Null removes one.
#[utoipa::path(patch, path = "/v1/connectors/{connector}/state", security(("bearer" = ["admin"])), params(("connector" = String, Path)),
    request_body = ConnectorState, responses((status = 200, description = "The whole state", body = ConnectorState)))]
async fn change_state(
    State(service): App,
    Path(connector): Path<String>,
    body: Body<ConnectorState>,
) -> Answer<Json<ConnectorState>> {
    Ok(Json(ConnectorState { state: service.queue.change_state(connector, Some(body.value.state)).await? }))
}

/// Empty a connector's `$state`
#[utoipa::path(delete, path = "/v1/connectors/{connector}/state", security(("bearer" = ["admin"])), params(("connector" = String, Path)),
    responses((status = 204, description = "Emptied")))]
async fn reset_state(State(service): App, Path(connector): Path<String>) -> Answer<StatusCode> {
    service.queue.change_state(connector, None).await?;
    Ok(StatusCode::NO_CONTENT)
}
