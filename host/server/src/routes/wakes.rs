//! What other systems send to end a wait.

use axum::Json;
use axum::extract::{Request, State};
use http::StatusCode;
use serde::Deserialize;
use serde_json::Value;
use stepwell_service::{ErrorCode, MAX_CALLBACK_BYTES, Woken};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::shared::Routes;
use crate::App;
use crate::answer::{Answer, Refusal, refuse};
use crate::body::read_whole;
use crate::extract::{Body, Path, Query};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(call_back)).routes(routes!(report_job))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
struct OfCallback {
    invocation: String,
    /// Which of the invocation's callbacks it is.
    number: String,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Signed {
    #[param(nullable = false)]
    signature: Option<String>,
}

/// End a wait by its `${invocation.callbackUrl}`, whose signature stands in for a token
#[utoipa::path(method(put, post), path = "/v1/callbacks/{invocation}/{number}", security(()), params(OfCallback, Signed), request_body = Value,
    responses((status = 202, description = "Stored"),
    (status = "4XX", description = "The signature is wrong, the body is not JSON or too large, or the URL has been used", body = Refusal),
    (status = "5XX", description = "Nothing was stored; send it again", body = Refusal)))]
async fn call_back(
    State(service): App,
    Path(path): Path<OfCallback>,
    Query(signed): Query<Signed>,
    request: Request,
) -> Answer<StatusCode> {
    // Before the body is read, since anyone may call this.
    let number = service.queue.check_callback(&path.invocation, &path.number, &signed.signature.unwrap_or_default())?;
    let too_large =
        || refuse(ErrorCode::TooLarge, "a callback's body may have at most 1 MiB; put larger results in S3");
    let whole = read_whole(&service, request, MAX_CALLBACK_BYTES, too_large).await?;
    let whole = whole.decoded(MAX_CALLBACK_BYTES, too_large).await?;
    let bytes = &whole.bytes;
    let body: Value =
        serde_json::from_slice(bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes)).map_err(|error| {
            refuse(ErrorCode::InvalidRequest, format!("the body must be JSON: {error}; the URL can still be used"))
        })?;
    service.queue.call_back(path.invocation, number, body.to_string()).await?;
    Ok(StatusCode::ACCEPTED)
}

/// An EventBridge event. Only `detail.jobId` is read.
#[derive(Deserialize, ToSchema)]
struct JobEvent {
    #[serde(default)]
    #[schema(value_type = Object)]
    detail: serde_json::Map<String, Value>,
}

/// Tell the runs that wait for an outside job to look at it now
#[utoipa::path(post, path = "/v1/job-events", security(("bearer" = ["write"])), request_body = JobEvent,
    responses((status = 202, description = "Also for a job that nothing waits for", body = Woken)))]
async fn report_job(State(service): App, body: Body<JobEvent>) -> Answer<(StatusCode, Json<Woken>)> {
    let woken = match body.value.detail.get("jobId").and_then(Value::as_str) {
        Some(job_id) => service.queue.report_job(job_id.to_owned()).await?,
        None => Woken { woken: 0 },
    };
    Ok((StatusCode::ACCEPTED, Json(woken)))
}
