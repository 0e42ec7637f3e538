//! Operations on many runs at once, which go on after their request has been answered.

use axum::Json;
use axum::extract::State;
use http::StatusCode;
use serde::Deserialize;
use stepwell_service::{
    BackfillRequest, BatchOperation, BatchRequest, CancelManyRequest, Page, Paging, RetryManyRequest,
};
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::shared::{IdempotencyKey, Routes};
use crate::App;
use crate::answer::Answer;
use crate::extract::{Body, OptionalBody, Path, Query};

type Begun = Answer<(StatusCode, Json<BatchOperation>)>;

pub fn routes() -> Routes {
    let each = [
        routes!(retry_many),
        routes!(cancel_many),
        routes!(backfill),
        routes!(list_batch_operations),
        routes!(get_batch_operation),
        routes!(stop_batch_operation),
    ];
    each.into_iter().fold(Routes::new(), Routes::routes)
}

fn begun(operation: BatchOperation) -> Begun {
    Ok((StatusCode::ACCEPTED, Json(operation)))
}

/// Retry a connector's undelivered runs, oldest first
#[utoipa::path(post, path = "/v1/connectors/{connector}/retry", security(("bearer" = ["write"])),
    params(("connector" = String, Path), IdempotencyKey), request_body = Option<RetryManyRequest>,
    responses((status = 202, description = "Begun", body = BatchOperation)))]
async fn retry_many(State(service): App, Path(connector): Path<String>, body: OptionalBody<RetryManyRequest>) -> Begun {
    begun(service.queue.start_batch(&connector, BatchRequest::Retry(body.value), body.once).await?)
}

/// Cancel a connector's runs, oldest first
#[utoipa::path(post, path = "/v1/connectors/{connector}/cancel", security(("bearer" = ["write"])),
    params(("connector" = String, Path), IdempotencyKey), request_body = Option<CancelManyRequest>,
    responses((status = 202, description = "Begun", body = BatchOperation)))]
async fn cancel_many(
    State(service): App,
    Path(connector): Path<String>,
    body: OptionalBody<CancelManyRequest>,
) -> Begun {
    begun(service.queue.start_batch(&connector, BatchRequest::Cancel(body.value), body.once).await?)
}

/// Run a connector on the assets that a project has already
#[utoipa::path(post, path = "/v1/connectors/{connector}/backfill", security(("bearer" = ["admin"])),
    params(("connector" = String, Path), IdempotencyKey), request_body = BackfillRequest,
    responses((status = 202, description = "Begun", body = BatchOperation)))]
async fn backfill(State(service): App, Path(connector): Path<String>, body: Body<BackfillRequest>) -> Begun {
    begun(service.queue.start_batch(&connector, BatchRequest::Backfill(body.value), body.once).await?)
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct OfConnector {
    /// A name or an id.
    #[param(nullable = false)]
    connector: Option<String>,
}

/// List batch operations
#[utoipa::path(get, path = "/v1/batch-operations", security(("bearer" = ["read"])), params(OfConnector, Paging),
    responses((status = 200, description = "Newest first", body = Page<BatchOperation>)))]
async fn list_batch_operations(
    State(service): App,
    Query(wanted): Query<OfConnector>,
    Query(paging): Query<Paging>,
) -> Answer<Json<Page<BatchOperation>>> {
    Ok(Json(service.queue.batches(wanted.connector, paging).await?))
}

/// Get a batch operation
#[utoipa::path(get, path = "/v1/batch-operations/{operation}", security(("bearer" = ["read"])), params(("operation" = String, Path)),
    responses((status = 200, description = "With how far it has come", body = BatchOperation)))]
async fn get_batch_operation(State(service): App, Path(id): Path<String>) -> Answer<Json<BatchOperation>> {
    Ok(Json(service.queue.batch(id).await?))
}

/// Stop a batch operation. The runs that it has queued stay queued.
#[utoipa::path(post, path = "/v1/batch-operations/{operation}/stop", security(("bearer" = ["write"])), params(("operation" = String, Path)),
    responses((status = 200, description = "Stopped, unless it had ended", body = BatchOperation)))]
async fn stop_batch_operation(State(service): App, Path(id): Path<String>) -> Answer<Json<BatchOperation>> {
    Ok(Json(service.queue.stop_batch(id).await?))
}
