//! Records to and from Kafka's messages.

mod debezium;
mod derived;
mod encoder;
mod incoming;
mod json_schema;
mod json_values;
mod outgoing;
mod registered;
mod schema_text;
#[cfg(test)]
mod tests;

use serde_json::{Map, Value};
use stepwell_config::streams::Column;

pub use derived::derived_schema;
pub use encoder::{Encoder, Encoders};
pub use incoming::{WriterSchemas, from_message};
pub use outgoing::{Message, to_messages};
pub use registered::{RegisteredSchema, WriterSchema, envelope_rows, schema_id};
pub use schema_text::{SchemaKind, SchemaText};

use crate::datum::Flaw;

type Row = Map<String, Value>;

fn pick(columns: &[Column], row: &Value) -> Row {
    columns.iter().map(|column| (column.name.clone(), row[&column.name].clone())).collect()
}

fn told(Flaw { path, cause }: Flaw) -> String {
    if path.is_empty() { cause } else { format!("field `{path}`: {cause}") }
}
