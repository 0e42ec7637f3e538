use axum::Json;
use axum::extract::State;
use http::StatusCode;
use stepwell_service::{Asset, AssetChanges, AssetSummary, NewAsset, Page, Paging, Verdict};
use utoipa_axum::routes;

use super::shared::{Created, IdempotencyKey, OfAsset, Routes, created};
use crate::App;
use crate::answer::Answer;
use crate::extract::{Body, Path, Query};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_assets, create_asset))
        .routes(routes!(get_asset, update_asset, delete_asset))
        .routes(routes!(judge_suggestions))
}

/// List a project's assets
#[utoipa::path(get, path = "/v1/projects/{project}/assets", security(("bearer" = ["read"])), params(("project" = String, Path), Paging),
    responses((status = 200, description = "Oldest first, without their files", body = Page<AssetSummary>)))]
async fn list_assets(
    State(service): App,
    Path(project): Path<String>,
    Query(paging): Query<Paging>,
) -> Answer<Json<Page<AssetSummary>>> {
    Ok(Json(service.record.list_assets(project, paging).await?))
}

/// Create an asset
#[utoipa::path(post, path = "/v1/projects/{project}/assets", security(("bearer" = ["write"])),
    params(("project" = String, Path), IdempotencyKey), request_body = NewAsset,
    responses((status = 201, description = "Durable, with its events and their invocations", body = Asset)))]
async fn create_asset(
    State(service): App,
    Path(project): Path<String>,
    body: Body<NewAsset>,
) -> Answer<Created<Asset>> {
    Ok(created(service.record.create_asset(project, body.value, body.once).await?))
}

/// Get an asset
#[utoipa::path(get, path = "/v1/projects/{project}/assets/{asset}", security(("bearer" = ["read"])), params(OfAsset),
    responses((status = 200, description = "With all its files", body = Asset)))]
async fn get_asset(State(service): App, Path(path): Path<OfAsset>) -> Answer<Json<Asset>> {
    Ok(Json(service.record.asset(path.into()).await?))
}

/// Change an asset
#[utoipa::path(patch, path = "/v1/projects/{project}/assets/{asset}", security(("bearer" = ["write"])), params(OfAsset),
    request_body = AssetChanges, responses((status = 200, description = "Stored, with its `update` event", body = Asset)))]
async fn update_asset(State(service): App, Path(path): Path<OfAsset>, body: Body<AssetChanges>) -> Answer<Json<Asset>> {
    Ok(Json(service.record.update_asset(path.into(), body.value).await?))
}

/// Delete an asset
#[utoipa::path(delete, path = "/v1/projects/{project}/assets/{asset}", security(("bearer" = ["write"])), params(OfAsset),
    responses((status = 204, description = "Deleted, with its `delete` event")))]
async fn delete_asset(State(service): App, Path(path): Path<OfAsset>) -> Answer<StatusCode> {
    service.record.delete_asset(path.into()).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Accept or reject the attributes that a job has suggested for an asset or one of its files
#[utoipa::path(post, path = "/v1/projects/{project}/assets/{asset}/suggestions", security(("bearer" = ["write"])), params(OfAsset),
    request_body = Verdict, responses((status = 200, description = "Stored, with an `update` event if any is accepted", body = Asset)))]
async fn judge_suggestions(State(service): App, Path(path): Path<OfAsset>, body: Body<Verdict>) -> Answer<Json<Asset>> {
    Ok(Json(service.record.judge_suggestions(path.into(), body.value).await?))
}
