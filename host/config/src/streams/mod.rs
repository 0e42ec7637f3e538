//! Decodable's resources: streams, connections and pipelines.

mod connection;
mod execution;
pub(crate) mod kafka;
mod native;
mod pipeline;
mod schema;
mod stream;
mod type_text;
mod types;

pub use connection::{ConnectionSpec, Mapping, Properties, ignores_misfits};
pub use execution::{StartPosition, is_active, task_count, with_execution, without_execution};
pub use kafka::{
    KAFKA_SECRETS, KafkaAccess, KafkaStart, KafkaTuning, MessageFormat, MessageLayout, Sasl, SaslMechanism, is_kafka,
    kafka_topics,
};
pub use native::EventSource;
pub use pipeline::{check_pipeline, memory_budget, pipeline_secrets, split_arguments, time_to_live_ms};
pub use schema::{Schema, TIME_KEY};
pub use stream::StreamSpec;
pub use types::{Column, FieldType, TypeKind, UNBOUNDED};
