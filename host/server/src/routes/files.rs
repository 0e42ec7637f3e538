use axum::Json;
use axum::extract::State;
use axum::response::Response;
use http::{HeaderMap, StatusCode};
use serde::Deserialize;
use stepwell_service::{AssetPath, File, FileChanges, NewFiles, Page, Paging, Stored};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::shared::{Created, IdempotencyKey, OfAsset, Routes, created};
use crate::answer::{Answer, Refusal};
use crate::extract::{Body, Path, Query, Upload};
use crate::{App, download};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(put_content))
        .routes(routes!(download_signed))
        .routes(routes!(list_files, add_files))
        .routes(routes!(download_file, upload_file, update_file, delete_file))
}

#[derive(ToSchema)]
#[schema(value_type = String, format = Binary)]
#[expect(dead_code, reason = "only for the spec")]
pub(super) struct Bytes(Vec<u8>);

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
struct OfFile {
    project: String,
    asset: String,
    /// A path, whose slashes need no encoding; or a file's id, which also finds a derived file.
    file: String,
}

impl OfFile {
    fn split(self) -> (AssetPath, String) {
        (AssetPath { project: self.project, asset: self.asset }, self.file)
    }
}

/// Store content, for a file to refer to by its hash
#[utoipa::path(post, path = "/v1/content", security(("bearer" = ["write"])),
    request_body(content = Option<Bytes>, content_type = "application/octet-stream"),
    responses((status = 201, description = "Durable", body = Stored)))]
async fn put_content(State(service): App, Upload(content): Upload) -> Answer<Created<Stored>> {
    Ok(created(service.contents.put(content).await?))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Signed {
    #[param(nullable = false)]
    expires: Option<String>,
    #[param(nullable = false)]
    signature: Option<String>,
}

/// Download content by a `presignedUrl`, whose signature stands in for a token
#[utoipa::path(get, path = "/v1/signed/{hash}", security(()), params(("hash" = String, Path), Signed), responses(
    (status = 200, description = "The content", body = Bytes, content_type = "application/octet-stream"),
    (status = 206, description = "The `Range` asked for", body = Bytes, content_type = "application/octet-stream"),
    (status = "4XX", description = "The signature is missing, wrong or expired, or the range is past the end", body = Refusal)))]
async fn download_signed(
    State(service): App,
    Path(hash): Path<String>,
    Query(signed): Query<Signed>,
    headers: HeaderMap,
) -> Answer<Response> {
    let expires = signed.expires.and_then(|seconds| seconds.parse().ok());
    download::respond(
        &service,
        service.contents.signed_download(hash, expires, &signed.signature.unwrap_or_default()).await?,
        &headers,
    )
    .await
}

/// List an asset's files and derived files
#[utoipa::path(get, path = "/v1/projects/{project}/assets/{asset}/files", security(("bearer" = ["read"])), params(OfAsset, Paging),
    responses((status = 200, description = "Oldest first", body = Page<File>)))]
async fn list_files(
    State(service): App,
    Path(path): Path<OfAsset>,
    Query(paging): Query<Paging>,
) -> Answer<Json<Page<File>>> {
    Ok(Json(service.record.list_files(path.into(), paging).await?))
}

/// Add or replace files whose content is stored
#[utoipa::path(post, path = "/v1/projects/{project}/assets/{asset}/files", security(("bearer" = ["write"])),
    params(OfAsset, IdempotencyKey), request_body = NewFiles,
    responses((status = 201, description = "Durable, with an `upload` event for each that is new or changed", body = Page<File>)))]
async fn add_files(
    State(service): App,
    Path(path): Path<OfAsset>,
    body: Body<NewFiles>,
) -> Answer<Created<Page<File>>> {
    Ok(created(service.record.add_files(path.into(), body.value, body.once).await?.into()))
}

/// Download a file
#[utoipa::path(get, path = "/v1/projects/{project}/assets/{asset}/files/{*file}", security(("bearer" = ["read"])), params(OfFile), responses(
    (status = 200, description = "The content", body = Bytes, content_type = "*/*"),
    (status = 206, description = "The `Range` asked for", body = Bytes, content_type = "*/*"),
    (status = 416, description = "The range is past the end", body = Refusal)))]
async fn download_file(State(service): App, Path(path): Path<OfFile>, headers: HeaderMap) -> Answer<Response> {
    let (asset, file) = path.split();
    download::respond(&service, service.record.file_download(asset, file).await?, &headers).await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Completion {
    /// Raises `uploadComplete`.
    #[param(nullable = false)]
    complete: Option<bool>,
}

/// Add or replace one file
#[utoipa::path(put, path = "/v1/projects/{project}/assets/{asset}/files/{*file}", security(("bearer" = ["write"])), params(OfFile, Completion),
    request_body(content = Option<Bytes>, content_type = "application/octet-stream"),
    responses((status = 200, description = "Durable, with its events", body = File)))]
async fn upload_file(
    State(service): App,
    Path(path): Path<OfFile>,
    Query(query): Query<Completion>,
    Upload(content): Upload,
) -> Answer<Json<File>> {
    let (asset, file) = path.split();
    Ok(Json(service.record.upload_file(asset, file, content, query.complete.unwrap_or(false)).await?))
}

/// Change a file's attributes
#[utoipa::path(patch, path = "/v1/projects/{project}/assets/{asset}/files/{*file}", security(("bearer" = ["write"])), params(OfFile),
    request_body = FileChanges, responses((status = 200, description = "Stored, with its `update` event", body = File)))]
async fn update_file(State(service): App, Path(path): Path<OfFile>, body: Body<FileChanges>) -> Answer<Json<File>> {
    let (asset, file) = path.split();
    Ok(Json(service.record.update_file(asset, file, body.value).await?))
}

/// Delete a file, and what has been derived from it
#[utoipa::path(delete, path = "/v1/projects/{project}/assets/{asset}/files/{*file}", security(("bearer" = ["write"])), params(OfFile),
    responses((status = 204, description = "Deleted, with a `delete` event for each")))]
async fn delete_file(State(service): App, Path(path): Path<OfFile>) -> Answer<StatusCode> {
    let (asset, file) = path.split();
    service.record.delete_file(asset, file).await?;
    Ok(StatusCode::NO_CONTENT)
}
