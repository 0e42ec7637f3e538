//! Schemas from a registry, and Confluent's wire format: a zero byte, the schema's id in four bytes, and then the data.

use std::sync::Arc;

use serde_json::Value;
use stepwell_config::streams::{Column, TypeKind};

use super::json_schema::{JsonSchema, Node};
use super::json_values::{Rules, add_defaults};
use super::schema_text::{SchemaKind, SchemaText};
use crate::avro_schema;
use crate::datum::Flaw;
use crate::wanted::Wanted;

pub struct RegisteredSchema(pub(super) Parsed);

pub(super) enum Parsed {
    Avro(avro_schema::Schema),
    Json(JsonSchema),
}

/// What a message is read by.
#[derive(Clone)]
pub struct WriterSchema {
    pub own: Arc<RegisteredSchema>,
    /// Its subject's, if that is another. It gives the defaults of the fields that have been added since.
    pub latest: Option<Arc<RegisteredSchema>>,
}

/// With the data that follows it.
pub fn schema_id(bytes: &[u8]) -> Option<(u32, &[u8])> {
    let (id, data) = bytes.strip_prefix(&[0])?.split_first_chunk()?;
    Some((u32::from_be_bytes(*id), data))
}

pub(super) fn header(id: u32) -> Vec<u8> {
    [0].into_iter().chain(id.to_be_bytes()).collect()
}

/// The fields of its rows, if these are those of Debezium's envelope.
pub fn envelope_rows(fields: &[Column]) -> Option<&[Column]> {
    let find = |name: &str| fields.iter().find(|field| field.name == name);
    match &find("op").and(find("before")).and(find("after"))?.data_type.kind {
        TypeKind::Row(columns) => Some(columns),
        _ => None,
    }
}

impl RegisteredSchema {
    /// An error has its cause and its fix.
    pub fn parse(schema: &SchemaText) -> Result<Self, String> {
        let parsed = match &schema.kind {
            SchemaKind::Avro => {
                let references = schema.references.iter().map(|(_, text)| text.as_bytes());
                avro_schema::Schema::parse_after(references, schema.text.as_bytes()).map(Parsed::Avro)
            }
            SchemaKind::Json => JsonSchema::parse(schema).map(Parsed::Json),
            SchemaKind::Other(name) => return Err(format!("its type is {name:.40}; use Avro or JSON Schema")),
        };
        parsed.map(Self).ok_or_else(|| "it is not a valid schema; check it and its references in the registry".into())
    }

    /// The fields that would hold its data, all of which may be null. Absent unless it is a record.
    pub fn fields(&self) -> Option<Vec<Column>> {
        let kind = match &self.0 {
            Parsed::Avro(schema) => schema.field_kind(),
            Parsed::Json(schema) => schema.field_kind(),
        };
        if let TypeKind::Row(columns) = kind { Some(columns) } else { None }
    }
}

impl WriterSchema {
    /// `of_row` is asked of a record, and `of_other` of any other value. Says which of the two it has been.
    pub(super) fn read(&self, data: &[u8], of_row: Wanted, of_other: Wanted) -> Result<(Value, bool), Flaw> {
        let latest = self.latest.as_ref().map(|latest| &latest.0);
        match &self.own.0 {
            Parsed::Avro(schema) => {
                let latest = if let Some(Parsed::Avro(latest)) = latest { Some(latest) } else { None };
                let is_row = schema.is_record();
                Ok((schema.read_whole(data, if is_row { of_row } else { of_other }, latest)?, is_row))
            }
            Parsed::Json(schema) => {
                let parsed = serde_json::from_slice::<Value>(data);
                let mut value = parsed.map_err(|_| Flaw::new("it is not JSON; check its producer"))?;
                let is_row = value.is_object();
                let wanted = if is_row { of_row } else { of_other };
                Rules::default().convert(&mut value, Node::of(schema), wanted)?;
                add_defaults(&mut value, Node::of(schema), wanted)?;
                if let Some(Parsed::Json(latest)) = latest {
                    add_defaults(&mut value, Node::of(latest), wanted)?;
                }
                Ok((value, is_row))
            }
        }
    }
}
