//! What pipelines have beyond their documents: previews, versions, snapshots and the files of custom ones.

use axum::Json;
use axum::extract::State;
use http::StatusCode;
use stepwell_service::{
    JobFile, MAX_JOB_FILE_BYTES, NewSnapshot, Page, Paging, PipelineVersion, Preview, PreviewRequest, Snapshot,
};
use utoipa_axum::routes;

use super::files::Bytes;
use super::shared::{Created, Routes, created};
use crate::App;
use crate::answer::Answer;
use crate::extract::{Body, OptionalBody, Path, Query, Upload};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(preview))
        .routes(routes!(list_versions))
        .routes(routes!(list_snapshots, take_snapshot))
        .routes(routes!(delete_snapshot))
        .routes(routes!(send_job_file))
        .routes(routes!(get_job_file))
}

/// Run a query on the records that its streams hold, and store nothing
#[utoipa::path(post, path = "/v1/previews", security(("bearer" = ["write"])), request_body = PreviewRequest,
    responses((status = 200, description = "Its rows and its schema", body = Preview)))]
async fn preview(State(service): App, body: Body<PreviewRequest>) -> Answer<Json<Preview>> {
    Ok(Json(service.pipelines.preview(body.value).await?))
}

/// List a pipeline's versions
#[utoipa::path(get, path = "/v1/pipelines/{pipeline}/versions", security(("bearer" = ["read"])), params(("pipeline" = String, Path), Paging),
    responses((status = 200, description = "Oldest first", body = Page<PipelineVersion>)))]
async fn list_versions(
    State(service): App,
    Path(pipeline): Path<String>,
    Query(paging): Query<Paging>,
) -> Answer<Json<Page<PipelineVersion>>> {
    Ok(Json(service.resources.pipeline_versions(pipeline, paging).await?))
}

/// List a pipeline's snapshots
#[utoipa::path(get, path = "/v1/pipelines/{pipeline}/snapshots", security(("bearer" = ["read"])), params(("pipeline" = String, Path), Paging),
    responses((status = 200, description = "Oldest first", body = Page<Snapshot>)))]
async fn list_snapshots(
    State(service): App,
    Path(pipeline): Path<String>,
    Query(paging): Query<Paging>,
) -> Answer<Json<Page<Snapshot>>> {
    Ok(Json(service.pipelines.snapshots(pipeline, paging).await?))
}

/// Copy a pipeline's state and positions
#[utoipa::path(post, path = "/v1/pipelines/{pipeline}/snapshots", security(("bearer" = ["admin"])), params(("pipeline" = String, Path)),
    request_body = Option<NewSnapshot>, responses((status = 201, description = "Durable", body = Snapshot)))]
async fn take_snapshot(
    State(service): App,
    Path(pipeline): Path<String>,
    body: OptionalBody<NewSnapshot>,
) -> Answer<Created<Snapshot>> {
    Ok(created(service.pipelines.take_snapshot(pipeline, body.value).await?))
}

/// Delete a snapshot
#[utoipa::path(delete, path = "/v1/pipelines/{pipeline}/snapshots/{snapshot}", security(("bearer" = ["admin"])),
    params(("pipeline" = String, Path), ("snapshot" = String, Path)), responses((status = 204, description = "Deleted")))]
async fn delete_snapshot(
    State(service): App,
    Path((pipeline, snapshot)): Path<(String, String)>,
) -> Answer<StatusCode> {
    service.pipelines.delete_snapshot(pipeline, snapshot).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Store a custom pipeline's jar, archive or config file
#[utoipa::path(post, path = "/v1/job-files", security(("bearer" = ["admin"])),
    request_body(content = Option<Bytes>, content_type = "application/octet-stream"),
    responses((status = 201, description = "Durable", body = JobFile)))]
async fn send_job_file(State(service): App, Upload(content): Upload) -> Answer<Created<JobFile>> {
    let content = service.data_folder.spool(content, MAX_JOB_FILE_BYTES).await?;
    Ok(created(service.pipelines.put_job_file(content).await?))
}

/// Ask whether such a file has been stored
#[utoipa::path(get, path = "/v1/job-files/{sha}", security(("bearer" = ["admin"])), params(("sha" = String, Path)),
    responses((status = 200, description = "It has", body = JobFile)))]
async fn get_job_file(State(service): App, Path(sha): Path<String>) -> Answer<Json<JobFile>> {
    Ok(Json(service.pipelines.job_file(sha).await?))
}
