//! Writes keys and values in Confluent's wire format. Nothing is written that its schema does not describe.

use jsonschema::{PatternOptions, Retrieve, Uri, Validator};
use serde_json::Value;
use stepwell_config::streams::{Column, FieldType, MessageFormat};
use stepwell_contract::{Failure, Result};

use super::derived::message_type;
use super::json_schema::JsonSchema;
use super::registered::{Parsed, header};
use super::{RegisteredSchema, SchemaText, told};
use crate::datum::{Checker, Flaw};
use crate::{avro_schema, fault};

/// One is present for each part whose format has a registry.
#[derive(Default)]
pub struct Encoders {
    pub key: Option<Encoder>,
    pub value: Option<Encoder>,
}

pub struct Encoder {
    id: u32,
    /// For a schema that is no record, the one field that is written.
    only_field: Option<String>,
    encoding: Encoding,
}

enum Encoding {
    Avro(avro_schema::Schema, FieldType),
    Json(Validator),
}

/// A `$ref` leads only to what the registry has given.
impl Retrieve for JsonSchema {
    fn retrieve(&self, uri: &Uri<String>) -> Result<Value, Box<dyn std::error::Error + Send + Sync>> {
        Ok(self.reference(uri.as_str()).ok_or("it is not among the schema's references")?.clone())
    }
}

/// The first field that an object's schema needs and the connection lacks, or the other way round.
fn json_misfit(schema: &Value, columns: &[Column]) -> Option<String> {
    let mut required = schema["required"].as_array().into_iter().flatten().filter_map(Value::as_str);
    if let Some(name) = required.find(|name| columns.iter().all(|column| column.name != *name)) {
        return Some(format!("field `{name:.100}`: the schema needs it; add the field to the stream"));
    }
    let is_closed = schema["additionalProperties"] == false && schema["patternProperties"].is_null();
    let Column { name, .. } =
        columns.iter().find(|each| is_closed && schema["properties"].get(&each.name).is_none())?;
    Some(format!("field `{name}`: the schema has no such field; register a version of the schema that takes it"))
}

fn drop_nulls(value: &mut Value) {
    match value {
        Value::Object(members) => {
            members.retain(|_, member| !member.is_null());
            members.values_mut().for_each(drop_nulls);
        }
        Value::Array(items) => items.iter_mut().for_each(drop_nulls),
        _ => {}
    }
}

impl Encoder {
    /// Says why the schema with this id cannot hold these fields, and the fix.
    pub fn new(id: u32, schema: &SchemaText, format: MessageFormat, columns: &[Column]) -> Result<Self, String> {
        let only = if let ([only], false) = (columns, format.is_debezium()) { Some(only) } else { None };
        let (only, encoding) = match RegisteredSchema::parse(schema)?.0 {
            Parsed::Avro(schema) if format.is_avro() => {
                let only = only.filter(|_| !schema.is_record());
                let data_type = only.map_or_else(|| message_type(format, columns), |only| only.data_type.clone());
                schema.check_fit(&data_type).map_err(told)?;
                (only, Encoding::Avro(schema, data_type))
            }
            Parsed::Json(schema) if !format.is_avro() => {
                let only = only.filter(|_| schema.root["type"].as_str().is_some_and(|name| name != "object"));
                if let Some(cause) = json_misfit(&schema.root, columns).filter(|_| !format.is_debezium()) {
                    return Err(cause);
                }
                let options = jsonschema::options().with_pattern_options(PatternOptions::regex());
                let validator = options.with_retriever(schema.clone()).build(&schema.root).map_err(|error| {
                    format!("it is not a valid schema ({:.200}); check it in the registry", error.to_string())
                })?;
                (only, Encoding::Json(validator))
            }
            Parsed::Avro(_) => return Err("it is Avro; use `avro-confluent`, or another subject".into()),
            Parsed::Json(_) => return Err("it is JSON Schema; use `json-confluent`, or another subject".into()),
        };
        Ok(Self { id, only_field: only.map(|only| only.name.clone()), encoding })
    }

    /// Absent for a lone field that is null.
    pub(super) fn encode(&self, mut value: Value) -> Result<Option<Vec<u8>>> {
        if let Some(name) = &self.only_field {
            value = value[name].take();
        }
        if value.is_null() {
            return Ok(None);
        }
        let refused = |flaw| {
            Failure::permanent("RecordDoesNotFit", format!("a record does not fit schema {}: {}", self.id, told(flaw)))
        };
        let mut out = header(self.id);
        match &self.encoding {
            Encoding::Avro(schema, data_type) => {
                let datum = Checker::default().datum(data_type, value).map_err(|flaw| fault(flaw.cause))?;
                schema.write(data_type, &datum, &mut out).map_err(refused)?;
            }
            Encoding::Json(validator) => {
                // Many schemas let a property be left out, and not be null.
                if !validator.is_valid(&value) {
                    drop_nulls(&mut value);
                    validator.validate(&value).map_err(|error| {
                        let path = error.instance_path().as_str().trim_start_matches('/').replace('/', ".");
                        let fix = "register a version of the schema that takes it, or filter it out in a pipeline";
                        refused(Flaw { path, cause: format!("{:.200}; {fix}", error.to_string()) })
                    })?;
                }
                serde_json::to_writer(&mut out, &value).map_err(fault)?;
            }
        }
        Ok(Some(out))
    }
}
