//! Resources as documents, for `apply` and `query`.

use axum::Json;
use axum::extract::State;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use stepwell_config::ResourceKind;
use stepwell_service::{Applied, Page, Paging};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::Routes;
use crate::App;
use crate::answer::Answer;
use crate::extract::{Body, Query};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(apply)).routes(routes!(query))
}

/// `kind`, `metadata`, `spec_version` and `spec`; and from a query, `status`.
#[derive(Serialize, Deserialize, ToSchema)]
#[schema(value_type = Object)]
struct Document(Value);

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct ApplyRequest {
    documents: Vec<Document>,
    /// Check everything, and save nothing.
    #[serde(default)]
    dry_run: bool,
}

/// Save documents: all of them, or none
#[utoipa::path(post, path = "/v1/apply", security(("bearer" = ["admin"])), request_body = ApplyRequest,
    responses((status = 200, description = "What became of each", body = Applied)))]
async fn apply(State(service): App, body: Body<ApplyRequest>) -> Answer<Json<Applied>> {
    let documents = body.value.documents.into_iter().map(|document| document.0).collect();
    Ok(Json(service.apply(documents, body.value.dry_run).await?))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Wanted {
    #[param(nullable = false, inline)]
    kind: Option<ResourceKind>,
    /// A glob.
    #[param(nullable = false)]
    name: Option<String>,
}

/// List resources as documents
#[utoipa::path(get, path = "/v1/resources", security(("bearer" = ["read"])), params(Wanted, Paging),
    responses((status = 200, description = "Oldest first", body = Page<Document>)))]
async fn query(
    State(service): App,
    Query(wanted): Query<Wanted>,
    Query(paging): Query<Paging>,
) -> Answer<Json<Page<Document>>> {
    Ok(Json(
        service
            .list_resources(wanted.kind, wanted.name, paging)
            .await?
            .map(|resource| Document(resource.into_document())),
    ))
}
