//! The five routes that every kind of resource has.

use serde::Deserialize;
use utoipa::IntoParams;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Checking {
    /// Make each warning an error.
    #[serde(default)]
    pub strict: bool,
}

/// The module that uses it has a `save`, which takes a `$new`.
macro_rules! collection {
    ($module:ident, $kind:ident, $view:ident, $new:ident, $all:literal, $one:literal, $name:literal, [$list:ident, $create:ident, $get:ident, $replace:ident, $delete:ident]) => {
        mod $module {
            use http::StatusCode;
            use stepwell_service::{Page, Paging};

            use super::*;
            use crate::extract::{Path, Query};
            use crate::routes::collection::Checking;
            use crate::routes::shared::{Created, IdempotencyKey, created};

            pub fn routes() -> Routes {
                Routes::new().routes(routes!($list, $create)).routes(routes!($get, $replace, $delete))
            }

            /// List them
            #[utoipa::path(get, path = $all, security(("bearer" = ["read"])), params(Paging),
                responses((status = 200, description = "Oldest first", body = Page<$view>)))]
            async fn $list(State(service): App, Query(paging): Query<Paging>) -> Answer<Json<Page<$view>>> {
                Ok(Json(service.resources.list(Some(ResourceKind::$kind), None, paging).await?.map(Into::into)))
            }

            /// Create one
            #[utoipa::path(post, path = $all, security(("bearer" = ["admin"])), params(IdempotencyKey, Checking), request_body = $new,
                responses((status = 201, description = "Created", body = $view)))]
            async fn $create(State(service): App, Query(checking): Query<Checking>, body: Body<$new>) -> Answer<Created<$view>> {
                let saving = Saving::New(body.once);
                Ok(created(save(&service, ResourceKind::$kind, &body.value, saving, checking.strict).await?.into()))
            }

            /// Get one
            #[utoipa::path(get, path = $one, security(("bearer" = ["read"])), params(($name = String, Path)),
                responses((status = 200, description = "As it is now", body = $view)))]
            async fn $get(State(service): App, Path(name): Path<String>) -> Answer<Json<$view>> {
                Ok(Json(service.resources.get(ResourceKind::$kind, name).await?.into()))
            }

            /// Replace one
            #[utoipa::path(put, path = $one, security(("bearer" = ["admin"])), params(($name = String, Path), Checking), request_body = $new,
                responses((status = 200, description = "Saved", body = $view)))]
            async fn $replace(
                State(service): App,
                Path(name): Path<String>,
                Query(checking): Query<Checking>,
                body: Body<$new>,
            ) -> Answer<Json<$view>> {
                let saving = Saving::InPlaceOf(name);
                Ok(Json(save(&service, ResourceKind::$kind, &body.value, saving, checking.strict).await?.into()))
            }

            /// Delete one that nothing uses
            #[utoipa::path(delete, path = $one, security(("bearer" = ["admin"])), params(($name = String, Path)),
                responses((status = 204, description = "Deleted")))]
            async fn $delete(State(service): App, Path(name): Path<String>) -> Answer<StatusCode> {
                service.resources.delete(ResourceKind::$kind, name).await?;
                Ok(StatusCode::NO_CONTENT)
            }
        }
    };
}

pub(super) use collection;
