//! What the groups of routes have in common.

use std::sync::Arc;

use axum::Json;
use http::StatusCode;
use serde::Deserialize;
use stepwell_service::{AssetPath, Service};
use utoipa::IntoParams;
use utoipa_axum::router::OpenApiRouter;

pub type Routes = OpenApiRouter<Arc<Service>>;
pub type Created<T> = (StatusCode, Json<T>);

pub fn created<T>(value: T) -> Created<T> {
    (StatusCode::CREATED, Json(value))
}

/// Only for the spec: [`crate::extract::Body`] reads the header.
#[derive(IntoParams)]
#[into_params(parameter_in = Header)]
#[expect(dead_code)]
pub struct IdempotencyKey {
    /// For 24 hours, the same request under the same key gets the first answer again, and does nothing.
    #[param(rename = "Idempotency-Key", max_length = 255, nullable = false)]
    key: Option<String>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub struct OfAsset {
    project: String,
    asset: String,
}

impl From<OfAsset> for AssetPath {
    fn from(OfAsset { project, asset }: OfAsset) -> Self {
        Self { project, asset }
    }
}
