//! Webhooks from other systems.

use axum::Json;
use axum::extract::{Request, State};
use http::StatusCode;
use stepwell_service::{Delivered, Delivery, MAX_WEBHOOK_BYTES, webhook_too_large};
use utoipa_axum::routes;

use super::shared::Routes;
use crate::App;
use crate::answer::{Answer, Refusal};
use crate::body::read_whole;
use crate::extract::Path;

pub fn routes() -> Routes {
    Routes::new().routes(routes!(deliver))
}

/// Start a connector's `webhook` triggers, whose signature or token stands in for the API's
#[utoipa::path(post, path = "/v1/hooks/{connector}", security(()), params(("connector" = String, Path)), request_body = Value,
    responses((status = 202, description = "Stored, now or by an earlier delivery with the same id", body = Delivered),
    (status = "4XX", description = "There is no such webhook, the signature is wrong, or the body cannot be read", body = Refusal),
    (status = "5XX", description = "Nothing was stored; send it again", body = Refusal)))]
async fn deliver(
    State(service): App,
    Path(connector): Path<String>,
    request: Request,
) -> Answer<(StatusCode, Json<Delivered>)> {
    // Before the body is read, since anyone may call this.
    service.queue.connector_with_webhook(&connector)?;
    let whole = read_whole(&service, request, MAX_WEBHOOK_BYTES, || webhook_too_large().into()).await?;
    let text = |(name, value): (&http::HeaderName, &http::HeaderValue)| {
        (name.as_str().to_owned(), String::from_utf8_lossy(value.as_bytes()).into_owned())
    };
    let delivery = Delivery {
        headers: whole.parts.headers.iter().map(text).collect(),
        query: whole.parts.uri.query().unwrap_or_default().to_owned(),
        body: whole.bytes.into(),
    };
    Ok((StatusCode::ACCEPTED, Json(service.queue.deliver(&connector, delivery).await?)))
}
