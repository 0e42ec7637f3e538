//! Plugins. One is installed by applying a `kind: plugin` that names a component's digest.

use axum::Json;
use axum::extract::State;
use http::StatusCode;
use serde::Deserialize;
use stepwell_config::{PluginSource, ResourceKind};
use stepwell_contract::MAX_COMPONENT_BYTES;
use stepwell_service::{Inspection, Page, Paging, PluginView};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::files::Bytes;
use super::shared::{Created, Routes, created};
use crate::App;
use crate::answer::Answer;
use crate::extract::{Body, OptionalBody, Path, Query, Upload};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(send_component))
        .routes(routes!(fetch_component))
        .routes(routes!(list_plugins))
        .routes(routes!(get_plugin, delete_plugin))
        .routes(routes!(roll_back_plugin))
}

/// Send a component, to be compiled and kept for a day or until a plugin names its digest
#[utoipa::path(post, path = "/v1/components", security(("bearer" = ["admin"])),
    request_body(content = Option<Bytes>, content_type = "application/octet-stream"),
    responses((status = 201, description = "Compiled", body = Inspection)))]
async fn send_component(State(service): App, Upload(content): Upload) -> Answer<Created<Inspection>> {
    let content = service.data_folder.spool(content, MAX_COMPONENT_BYTES).await?;
    Ok(created(service.resources.take_component(content).await?))
}

/// Have a component fetched, and then compiled and kept in the same way
#[utoipa::path(post, path = "/v1/components/fetch", security(("bearer" = ["admin"])), request_body = PluginSource,
    responses((status = 201, description = "Compiled", body = Inspection)))]
async fn fetch_component(State(service): App, body: Body<PluginSource>) -> Answer<Created<Inspection>> {
    Ok(created(service.resources.fetch_component(body.value).await?))
}

/// List plugins, built-in and installed
#[utoipa::path(get, path = "/v1/plugins", security(("bearer" = ["read"])), params(Paging),
    responses((status = 200, description = "By name. Without `limit`, all of them", body = Page<PluginView>)))]
async fn list_plugins(State(service): App, Query(paging): Query<Paging>) -> Answer<Json<Page<PluginView>>> {
    Ok(Json(paging.page_of(service.resources.plugins().await?)?))
}

/// Get a plugin, with its step types and its earlier versions
#[utoipa::path(get, path = "/v1/plugins/{plugin}", security(("bearer" = ["read"])), params(("plugin" = String, Path)),
    responses((status = 200, description = "As it is now", body = PluginView)))]
async fn get_plugin(State(service): App, Path(plugin): Path<String>) -> Answer<Json<PluginView>> {
    Ok(Json(service.resources.plugin(&plugin).await?))
}

/// Remove an installed plugin that no connector needs
#[utoipa::path(delete, path = "/v1/plugins/{plugin}", security(("bearer" = ["admin"])), params(("plugin" = String, Path)),
    responses((status = 204, description = "Deleted")))]
async fn delete_plugin(State(service): App, Path(plugin): Path<String>) -> Answer<StatusCode> {
    service.resources.delete(ResourceKind::Plugin, plugin).await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Rollback {
    /// A version, or the start of a digest. Without it, the one before the present one.
    to: Option<String>,
}

/// Go back to an earlier version. Runs under way finish on the one that they started with.
#[utoipa::path(post, path = "/v1/plugins/{plugin}/rollback", security(("bearer" = ["admin"])),
    params(("plugin" = String, Path)), request_body = Option<Rollback>,
    responses((status = 200, description = "As it is now", body = PluginView)))]
async fn roll_back_plugin(
    State(service): App,
    Path(plugin): Path<String>,
    body: OptionalBody<Rollback>,
) -> Answer<Json<PluginView>> {
    Ok(Json(service.resources.roll_back(plugin, body.value.to).await?))
}
