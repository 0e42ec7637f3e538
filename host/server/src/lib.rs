//! The HTTP API: a thin way into the service.
//!
//! Each route's annotation is its entry in the OpenAPI spec, and the spec is what decides its scope and its query.

mod answer;
mod body;
mod console;
mod download;
mod extract;
mod guard;
mod listen;
mod peers;
mod query;
mod routes;
mod spec;

pub use listen::{Tls, serve};
pub use spec::openapi;

type App = axum::extract::State<std::sync::Arc<stepwell_service::Service>>;
