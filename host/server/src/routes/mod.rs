mod assets;
mod choices;
mod collection;
mod documents;
mod files;
mod operations;
mod pipelines;
mod plugins;
mod resources;
mod runs;
mod streams;
mod wakes;

use std::sync::Arc;

use axum::Json;
use http::StatusCode;
use serde::Deserialize;
use stepwell_service::{AssetPath, Service};
use utoipa::IntoParams;
use utoipa_axum::router::OpenApiRouter;

type Routes = OpenApiRouter<Arc<Service>>;
type Created<T> = (StatusCode, Json<T>);

pub fn all() -> Routes {
    let groups = [
        operations::routes(),
        documents::routes(),
        resources::routes(),
        plugins::routes(),
        assets::routes(),
        files::routes(),
        runs::routes(),
        choices::routes(),
        wakes::routes(),
        streams::routes(),
        pipelines::routes(),
    ];
    groups.into_iter().fold(Routes::new(), Routes::merge)
}

fn created<T>(value: T) -> Created<T> {
    (StatusCode::CREATED, Json(value))
}

/// Only for the spec: [`crate::extract::Body`] reads the header.
#[derive(IntoParams)]
#[into_params(parameter_in = Header)]
#[expect(dead_code)]
struct IdempotencyKey {
    /// For 24 hours, the same request under the same key gets the first answer again, and does nothing.
    #[param(rename = "Idempotency-Key", max_length = 255, nullable = false)]
    key: Option<String>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
struct OfAsset {
    project: String,
    asset: String,
}

impl From<OfAsset> for AssetPath {
    fn from(OfAsset { project, asset }: OfAsset) -> Self {
        Self { project, asset }
    }
}
