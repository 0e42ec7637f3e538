//! Makes the router and the OpenAPI spec from the same routes.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock};

use axum::Router;
use http::Method;
use serde_json::{Value, json};
use stepwell_service::{ErrorCode, Scope, Service};
use utoipa::OpenApi;
use utoipa_axum::router::OpenApiRouter;

use crate::answer::{Refusal, refuse, status_of};
use crate::guard::{self, Guard, Rules};
use crate::query::Parameters;
use crate::routes;

/// What any route that needs a token may answer.
const REFUSALS: [(ErrorCode, &str); 11] = [
    (ErrorCode::InvalidRequest, "The request is malformed, or has a query parameter that the route does not take"),
    (ErrorCode::Unauthorized, "The token is missing or wrong"),
    (ErrorCode::Forbidden, "The token's scope is too narrow"),
    (ErrorCode::NotFound, "Something that the request names does not exist"),
    (ErrorCode::Conflict, "The present state does not allow it"),
    (ErrorCode::TooLarge, "The body is too large"),
    (ErrorCode::Invalid, "The request is well formed, and a value in it is wrong"),
    (ErrorCode::Overloaded, "Nothing was stored; try again after `Retry-After`"),
    (ErrorCode::Internal, "A fault in Stepwell"),
    (ErrorCode::Unavailable, "The service is stopping, or its content store has failed"),
    (ErrorCode::DiskFull, "The disk is full; nothing was stored"),
];

#[derive(OpenApi)]
#[openapi(
    info(title = "Stepwell", description = "Wherever a route takes an id, it takes a name too."),
    components(schemas(Refusal))
)]
struct Base;

fn parts() -> (Router<Arc<Service>>, Value) {
    let (router, spec) = OpenApiRouter::with_openapi(Base::openapi()).merge(routes::all()).split_for_parts();
    (router, serde_json::to_value(spec).unwrap_or_default())
}

pub fn openapi() -> &'static Value {
    static SPEC: LazyLock<Value> = LazyLock::new(|| {
        let (_, mut spec) = parts();
        spec["components"]["securitySchemes"] = json!({ "bearer": { "type": "http", "scheme": "bearer" } });
        let paths = spec["paths"].take().as_object().cloned().unwrap_or_default();
        // OpenAPI has no way to say that a parameter may hold slashes.
        spec["paths"] = paths
            .into_iter()
            .map(|(path, item)| (path.replace("{*", "{"), with_refusals(with_distinct_ids(item))))
            .collect();
        spec
    });
    &SPEC
}

/// One handler may serve several methods, and no two operations may share an id.
fn with_distinct_ids(mut item: Value) -> Value {
    let mut seen = Vec::new();
    for (method, operation) in item.as_object_mut().into_iter().flatten() {
        let Some(id) = operation["operationId"].as_str().map(str::to_owned) else { continue };
        if seen.contains(&id) {
            operation["operationId"] = format!("{id}_by_{method}").into();
        }
        seen.push(id);
    }
    item
}

fn with_refusals(mut item: Value) -> Value {
    for operation in item
        .as_object_mut()
        .into_iter()
        .flat_map(|methods| methods.values_mut())
        .filter(|operation| scope_of(operation).is_some())
    {
        for (code, description) in REFUSALS {
            let content = json!({ "application/json": { "schema": { "$ref": "#/components/schemas/Refusal" } } });
            operation["responses"][status_of(code).as_str()] =
                json!({ "description": description, "content": content });
        }
    }
    item
}

/// A route is open only if it says so, with an empty requirement.
fn scope_of(operation: &Value) -> Option<Scope> {
    let named = operation["security"][0]["bearer"][0].as_str().and_then(Scope::named);
    (operation["security"] != json!([{}])).then(|| named.unwrap_or(Scope::Admin))
}

fn rules_of(operation: &Value) -> Rules {
    let scope = scope_of(operation);
    Rules { scope, query: Parameters::of(operation, scope.is_none()) }
}

pub fn router(service: Arc<Service>) -> Router {
    let (router, spec) = parts();
    let methods = |item: &Value| -> HashMap<Method, Rules> {
        let operations = item.as_object().into_iter().flatten();
        operations
            .filter_map(|(method, operation)| Some((method.to_uppercase().parse().ok()?, rules_of(operation))))
            .collect()
    };
    let rules =
        spec["paths"].as_object().into_iter().flatten().map(|(path, item)| (path.clone(), methods(item))).collect();
    router
        .merge(crate::console::routes())
        .fallback(async || refuse(ErrorCode::NotFound, "there is no such route; /v1/openapi.json lists them"))
        .method_not_allowed_fallback(async || {
            refuse(ErrorCode::MethodNotAllowed, "this route does not take that method; see the `Allow` header")
        })
        .layer(axum::Extension(routes::Spec(openapi)))
        .layer(axum::middleware::from_fn_with_state(Arc::new(Guard::new(service.clone(), rules)), guard::pass))
        .with_state(service)
}
