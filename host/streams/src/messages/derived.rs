//! The schema that a sink registers for its fields. When a stream gains a field that may be null, the new schema is
//! backward compatible with the old, which is what a registry asks by default.

use std::collections::HashSet;

use serde_json::{Value, json};
use stepwell_config::streams::{Column, FieldType, MessageFormat, TypeKind, UNBOUNDED};

use super::{SchemaKind, SchemaText};

/// Names must match for two schemas to be compatible, so these are Flink's: a sink can take over its subject.
const NAMESPACE: &str = "org.apache.flink.avro.generated";
const RECORD: &str = "record";

/// What a key or a value of these fields holds.
pub(super) fn message_type(format: MessageFormat, columns: &[Column]) -> FieldType {
    if !format.is_debezium() {
        return TypeKind::Row(columns.to_vec()).required();
    }
    // An old row may have only its key.
    let as_old = |column: &Column| Column::new(&column.name, column.data_type.kind.clone().nullable());
    let envelope = vec![
        Column::new("before", TypeKind::Row(columns.iter().map(as_old).collect()).nullable()),
        Column::new("after", TypeKind::Row(columns.to_vec()).nullable()),
        Column::new("op", TypeKind::Text(UNBOUNDED).required()),
    ];
    TypeKind::Row(envelope).required()
}

pub fn derived_schema(format: MessageFormat, columns: &[Column], has_iso_times: bool) -> SchemaText {
    let whole = message_type(format, columns);
    let (kind, schema) = if format.is_avro() {
        let mut schema = avro(&whole, RECORD, &mut HashSet::new());
        schema["namespace"] = NAMESPACE.into();
        (SchemaKind::Avro, schema)
    } else {
        let mut schema = json_schema(&whole, has_iso_times);
        schema["$schema"] = "http://json-schema.org/draft-07/schema#".into();
        schema["title"] = RECORD.into();
        (SchemaKind::Json, schema)
    };
    SchemaText { kind, text: schema.to_string(), references: Vec::new() }
}

/// `name` is for a record, unless it is `taken`.
fn avro(data_type: &FieldType, name: &str, taken: &mut HashSet<String>) -> Value {
    let logical = |base: &str, name: &str| json!({ "type": base, "logicalType": name });
    let plain = match &data_type.kind {
        TypeKind::Text(_) => "string".into(),
        TypeKind::Bytes(_) => "bytes".into(),
        TypeKind::Boolean => "boolean".into(),
        TypeKind::Float => "float".into(),
        TypeKind::Double => "double".into(),
        TypeKind::Integer(..=32) | TypeKind::YearInterval => "int".into(),
        TypeKind::Integer(_) | TypeKind::DayInterval => "long".into(),
        TypeKind::Decimal { precision, scale } => {
            json!({ "type": "bytes", "logicalType": "decimal", "precision": precision, "scale": scale })
        }
        TypeKind::Date => logical("int", "date"),
        TypeKind::Time(..=3) => logical("int", "time-millis"),
        TypeKind::Time(4..=6) => logical("long", "time-micros"),
        // Avro has no type of its own for it.
        TypeKind::Time(_) => json!({ "type": "long", "connect.name": "io.debezium.time.NanoTime" }),
        TypeKind::Timestamp { digits: ..=3, .. } => logical("long", "timestamp-millis"),
        TypeKind::Timestamp { digits: 4..=6, .. } => logical("long", "timestamp-micros"),
        TypeKind::Timestamp { .. } => logical("long", "timestamp-nanos"),
        TypeKind::Array(item) => json!({ "type": "array", "items": avro(item, name, taken) }),
        TypeKind::Map(_, value) => json!({ "type": "map", "values": avro(value, name, taken) }),
        TypeKind::Row(columns) => {
            let mut name = name.to_owned();
            while !taken.insert(name.clone()) {
                name.push('_');
            }
            let mut fields = Vec::new();
            for column in columns {
                let of = avro(&column.data_type, &format!("{name}_{}", column.name), taken);
                let mut field = json!({ "name": column.name, "type": of });
                if column.data_type.is_nullable {
                    field["default"] = Value::Null;
                }
                fields.push(field);
            }
            json!({ "type": "record", "name": name, "fields": fields })
        }
    };
    if data_type.is_nullable { json!(["null", plain]) } else { plain }
}

fn json_schema(data_type: &FieldType, has_iso_times: bool) -> Value {
    let inner = |data_type| json_schema(data_type, has_iso_times);
    let plain = match &data_type.kind {
        TypeKind::Bytes(_) => json!({ "type": "string", "contentEncoding": "base64" }),
        TypeKind::Date => json!({ "type": "string", "format": "date" }),
        TypeKind::Timestamp { is_instant: true, .. } if has_iso_times => {
            json!({ "type": "string", "format": "date-time" })
        }
        TypeKind::Text(_) | TypeKind::Time(_) | TypeKind::Timestamp { .. } => json!({ "type": "string" }),
        TypeKind::Boolean => json!({ "type": "boolean" }),
        TypeKind::Float | TypeKind::Double | TypeKind::Decimal { .. } => json!({ "type": "number" }),
        TypeKind::Integer(_) | TypeKind::YearInterval | TypeKind::DayInterval => json!({ "type": "integer" }),
        TypeKind::Array(item) => json!({ "type": "array", "items": inner(item) }),
        TypeKind::Map(_, value) => json!({ "type": "object", "additionalProperties": inner(value) }),
        TypeKind::Row(columns) => {
            let properties: Value = columns.iter().map(|column| (&column.name, inner(&column.data_type))).collect();
            let required = columns.iter().filter(|column| !column.data_type.is_nullable);
            let required: Vec<_> = required.map(|column| &column.name).collect();
            // A registry refuses to add a property to an object that already takes any.
            json!({ "type": "object", "properties": properties, "required": required, "additionalProperties": false })
        }
    };
    if data_type.is_nullable { json!({ "oneOf": [{ "type": "null" }, plain] }) } else { plain }
}
