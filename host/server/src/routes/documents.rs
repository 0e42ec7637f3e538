//! Resources as documents: all kinds for `apply` and `query`, and Decodable's one at a time.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use stepwell_config::ResourceKind;
use stepwell_service::{Applied, Error, Page, Paging, Resource, Saving, Service};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::collection::collection;
use super::shared::Routes;
use crate::App;
use crate::answer::Answer;
use crate::extract::{Body, Query};

pub fn routes() -> Routes {
    let kinds = [streams::routes(), connections::routes(), pipelines::routes()];
    kinds.into_iter().fold(Routes::new().routes(routes!(apply)).routes(routes!(query)), Routes::merge)
}

/// `kind`, `metadata`, `spec_version` and `spec`; and from a query, `status`.
#[derive(Serialize, Deserialize, ToSchema)]
#[schema(value_type = Object)]
pub(super) struct Document(Value);

impl From<Resource> for Document {
    fn from(resource: Resource) -> Self {
        Self(resource.into_document())
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct ApplyRequest {
    documents: Vec<Document>,
    /// Check everything, and save nothing.
    #[serde(default)]
    dry_run: bool,
    /// Make each warning an error.
    #[serde(default)]
    strict: bool,
}

/// Save documents: all of them, or none
#[utoipa::path(post, path = "/v1/apply", security(("bearer" = ["admin"])), request_body = ApplyRequest,
    responses((status = 200, description = "What became of each", body = Applied)))]
async fn apply(State(service): App, body: Body<ApplyRequest>) -> Answer<Json<Applied>> {
    let documents: Vec<Value> = body.value.documents.into_iter().map(|document| document.0).collect();
    let may_free_room = documents.iter().all(sets_retention);
    let apply = service.resources.apply(documents, body.value.dry_run, body.value.strict);
    Ok(Json(if may_free_room { service.housekeeping.freeing_room(apply, Result::is_ok).await? } else { apply.await? }))
}

fn sets_retention(document: &Value) -> bool {
    let properties = &document["spec"]["properties"];
    document["kind"] == "stream" && ["retention.ms", "retention.bytes"].iter().any(|key| !properties[key].is_null())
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
    Ok(Json(service.resources.list(wanted.kind, wanted.name, paging).await?.map(Into::into)))
}

/// The route says what kind it is.
async fn save(
    service: &Arc<Service>,
    kind: ResourceKind,
    body: &Document,
    saving: Saving,
    is_strict: bool,
) -> Answer<Resource> {
    let mut document = body.0.clone();
    if document.get("kind").is_some_and(|written| *written != kind.name()) {
        return Err(Error::invalid(format!("this route takes a {}; correct `kind`", kind.name())).into());
    }
    document["kind"] = kind.name().into();
    service.resources.save_document(document, saving, is_strict).await.map_err(|mut error| {
        error.problems.iter_mut().for_each(|problem| problem.pointer = problem.pointer.replacen("/documents/0", "", 1));
        error.into()
    })
}

collection!(
    streams,
    Stream,
    Document,
    Document,
    "/v1/streams",
    "/v1/streams/{stream}",
    "stream",
    [list_streams, create_stream, get_stream, replace_stream, delete_stream]
);
collection!(
    connections,
    Connection,
    Document,
    Document,
    "/v1/connections",
    "/v1/connections/{connection}",
    "connection",
    [list_connections, create_connection, get_connection, replace_connection, delete_connection]
);
collection!(
    pipelines,
    Pipeline,
    Document,
    Document,
    "/v1/pipelines",
    "/v1/pipelines/{pipeline}",
    "pipeline",
    [list_pipelines, create_pipeline, get_pipeline, replace_pipeline, delete_pipeline]
);
