//! Decodable's resources: streams, connections and pipelines.

mod connection;
mod execution;
mod kafka;
mod pipeline;
mod properties;
mod schema;
mod sockets;
mod stream;

pub use crate::columns::{Column, FieldType, TypeKind, UNBOUNDED};
pub use crate::native::EventSource;
pub use crate::native::kafka::{KAFKA_SECRETS, is_kafka};
pub use connection::{ConnectionSpec, Mapping};
pub use execution::{StartPosition, is_active, task_count, with_execution, without_execution};
pub use kafka::{
    DebeziumOptions, KafkaAccess, KafkaConnection, KafkaStart, KafkaTuning, MessageFormat, MessageLayout, MessagePart,
    RegistryAccess, Sasl, SaslMechanism, UnavailableValue, kafka_topics,
};
pub use pipeline::{check_pipeline, memory_budget, pipeline_secrets, split_arguments, time_to_live_ms};
pub use properties::{Properties, ignores_misfits};
pub use schema::{Schema, TIME_KEY};
pub use stream::StreamSpec;
