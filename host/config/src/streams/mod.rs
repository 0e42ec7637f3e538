//! Decodable's resources: streams, connections and pipelines.

mod connection;
mod execution;
mod native;
mod schema;
mod stream;
mod type_text;
mod types;

pub use connection::{ConnectionSpec, Mapping, Properties, ignores_misfits};
pub use execution::{StartPosition, check_pipeline, is_active, with_execution};
pub use native::EventSource;
pub use schema::{Schema, TIME_KEY};
pub use stream::StreamSpec;
pub use types::{Column, FieldType, TypeKind};
