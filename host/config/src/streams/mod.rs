//! Decodable's resources: streams, connections and pipelines.

mod connection;
mod execution;
mod native;
mod pipeline;
mod schema;
mod stream;
mod type_text;
mod types;

pub use connection::{ConnectionSpec, Mapping, Properties, ignores_misfits};
pub use execution::{StartPosition, is_active, with_execution, without_execution};
pub use native::EventSource;
pub use pipeline::{CUSTOM_PIPELINE, check_pipeline, memory_budget, time_to_live_ms};
pub use schema::{Schema, TIME_KEY};
pub use stream::StreamSpec;
pub use types::{Column, FieldType, TypeKind, UNBOUNDED};
