//! Field providers and connected resources.

use axum::extract::State;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use http::{StatusCode, header};
use serde::Deserialize;
use stepwell_service::{
    About, Caller, Discovery, DiscoveryReply, Error, FieldValues, Link, NewLink, Page, Paging, PassedOn, ProvidedField,
    ValueSearch,
};
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::shared::Routes;
use crate::App;
use crate::answer::{Answer, Refusal};
use crate::extract::{Body, Path, Query};

pub fn routes() -> Routes {
    [routes!(list_fields), routes!(field_values), routes!(discover), routes!(link, unlink), routes!(list_links)]
        .into_iter()
        .fold(Routes::new(), Routes::routes)
}

/// List a field provider's fields
#[utoipa::path(get, path = "/v1/connectors/{connector}/fields", security(("bearer" = ["read"])), params(("connector" = String, Path), Paging),
    responses((status = 200, description = "In the order of its mappings", body = Page<ProvidedField>)))]
async fn list_fields(
    State(service): App,
    Path(connector): Path<String>,
    Query(paging): Query<Paging>,
) -> Answer<Json<Page<ProvidedField>>> {
    Ok(Json(paging.page_of(service.choices.provided_fields(connector).await?)?))
}

/// Get a field's distinct values
#[utoipa::path(get, path = "/v1/connectors/{connector}/fields/{field}/values", security(("bearer" = ["read"])),
    params(("connector" = String, Path), ("field" = String, Path), ValueSearch, About),
    responses((status = 200, description = "Those that fit", body = FieldValues), (status = 502, description = "The source failed", body = Refusal)))]
async fn field_values(
    State(service): App,
    Extension(caller): Extension<Caller>,
    Path((connector, field)): Path<(String, String)>,
    Query(search): Query<ValueSearch>,
    Query(about): Query<About>,
) -> Answer<Json<FieldValues>> {
    Ok(Json(service.choices.field_values(connector, field, about, search, caller).await?))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct For {
    /// A key under the connector's `resources`. The default is the kind of what is named, or else `project`.
    #[param(nullable = false)]
    resource: Option<String>,
    /// A JSON object, for the `${params.x}` of the `discover`.
    #[param(nullable = false)]
    params: Option<String>,
}

/// Discover what can be linked to
#[utoipa::path(get, path = "/v1/connectors/{connector}/resources", security(("bearer" = ["read"])), params(("connector" = String, Path), For, About),
    responses(
        (status = 200, description = "From all pages. With `rawResponse` or `responseFormat`, it is the other system's answer instead, and has the header `Stepwell-Passed-On`.", body = Discovery),
        (status = 202, description = "The answer of an `async` operation whose work is not done yet"),
        (status = 502, description = "The other system failed", body = Refusal)))]
async fn discover(
    State(service): App,
    Extension(caller): Extension<Caller>,
    Path(connector): Path<String>,
    Query(wanted): Query<For>,
    Query(about): Query<About>,
) -> Answer<Response> {
    let params = serde_json::from_str(wanted.params.as_deref().unwrap_or("{}"))
        .map_err(|_| Error::invalid(r#"`params` must be a JSON object, such as {"uri": "0/1.pnts"}"#))?;
    let answer = match service.choices.discover(connector, wanted.resource, about, params, caller).await? {
        DiscoveryReply::Choices(discovery) => return Ok(Json(discovery).into_response()),
        DiscoveryReply::PassedOn(answer) => answer,
    };
    let response = Response::builder()
        .status(if answer.is_pending { StatusCode::ACCEPTED } else { StatusCode::OK })
        .header(PassedOn::HEADER, "true")
        .header(header::CONTENT_TYPE, answer.media_type)
        // It is another system's content, so a browser is told not to run it.
        .header(header::CONTENT_SECURITY_POLICY, "sandbox")
        .header(header::X_CONTENT_TYPE_OPTIONS, "nosniff");
    Ok(response.body(answer.bytes.into()).map_err(Error::internal)?)
}

/// Link a project, an asset or a file to a resource, in place of any earlier one
#[utoipa::path(put, path = "/v1/connectors/{connector}/link", security(("bearer" = ["write"])), params(("connector" = String, Path)), request_body = NewLink,
    responses((status = 200, description = "Validated and stored", body = Link), (status = 502, description = "The other system failed", body = Refusal)))]
async fn link(
    State(service): App,
    Extension(caller): Extension<Caller>,
    Path(connector): Path<String>,
    body: Body<NewLink>,
) -> Answer<Json<Link>> {
    Ok(Json(service.choices.link(connector, body.value, caller).await?))
}

/// Remove a link, and the attributes that it stored
#[utoipa::path(delete, path = "/v1/connectors/{connector}/link", security(("bearer" = ["write"])), params(("connector" = String, Path), About),
    responses((status = 204, description = "Removed")))]
async fn unlink(State(service): App, Path(connector): Path<String>, Query(about): Query<About>) -> Answer<StatusCode> {
    service.choices.unlink(connector, about).await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Checking {
    /// Ask each connector whether its resource is still there.
    #[param(nullable = false)]
    validate: Option<bool>,
}

/// Show the links of a project, an asset or a file
#[utoipa::path(get, path = "/v1/links", security(("bearer" = ["read"])), params(About, Checking, Paging),
    responses((status = 200, description = "As each `display` has it", body = Page<Link>), (status = 502, description = "Another system failed", body = Refusal)))]
async fn list_links(
    State(service): App,
    Extension(caller): Extension<Caller>,
    Query(about): Query<About>,
    Query(checking): Query<Checking>,
    Query(paging): Query<Paging>,
) -> Answer<Json<Page<Link>>> {
    Ok(Json(paging.page_of(service.choices.links(about, checking.validate == Some(true), caller).await?)?))
}
