//! From a message to a record.

use std::borrow::Cow;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use serde_json::{Value, json};
use stepwell_config::streams::{Column, MessageFormat, MessageLayout, MessagePart, TypeKind};

use super::json_schema::Node;
use super::json_values::Rules;
use super::{Row, WriterSchema, debezium, pick, schema_id, told};
use crate::wanted::Wanted;
use crate::{MAX_RECORD_BYTES, avro_datum};

/// The schemas whose ids a message's key and value start with.
#[derive(Clone, Copy, Default)]
pub struct WriterSchemas<'a> {
    pub key: Option<&'a WriterSchema>,
    pub value: Option<&'a WriterSchema>,
}

/// Reads a key or a value.
struct Decoder<'a> {
    layout: &'a MessageLayout,
    part: &'static str,
    format: MessageFormat,
    columns: &'a [Column],
}

/// Spares other JSON from being parsed twice.
fn may_be_wrapped(bytes: &[u8]) -> bool {
    let members = bytes.trim_ascii_start().strip_prefix(b"{").unwrap_or_default().trim_ascii_start();
    members.starts_with(br#""schema""#) || members.starts_with(br#""payload""#)
}

impl<'a> Decoder<'a> {
    fn of(layout: &'a MessageLayout, part: MessagePart) -> Self {
        let (format, columns) = layout.part(part);
        Self { layout, part: part.name(), format, columns }
    }

    fn wrong(&self, wanted: &str) -> String {
        format!("the {0} is not {wanted}; check `{0}.format` and the fields", self.part)
    }

    /// For a format that has no registry.
    fn wrong_without_id(&self, wanted: &str, bytes: &[u8], other_format: &str) -> String {
        if schema_id(bytes).is_none() {
            return self.wrong(wanted);
        }
        format!(
            "the {0} is not {wanted}, and may start with a schema's id; try `{0}.format: {other_format}`",
            self.part
        )
    }

    fn of_row(&self) -> Wanted<'a> {
        if self.format.is_debezium() { Wanted::Envelope(self.columns) } else { Wanted::Row(self.columns) }
    }

    /// A value that is no record can be the only field, as a key often is.
    fn of_other(&self) -> Wanted<'a> {
        if let [only] = self.columns { Wanted::of(&only.data_type) } else { Wanted::Nothing }
    }

    /// Absent if it stands for null.
    fn decode(&self, bytes: &[u8], schema: Option<&WriterSchema>) -> Result<Option<Row>, String> {
        match (self.format, self.columns) {
            _ if bytes.len() > MAX_RECORD_BYTES => {
                Err(format!("the {} is larger than the limit of 4 MiB; put large content in a file", self.part))
            }
            (MessageFormat::Raw, [only]) => {
                let text = match only.data_type.kind {
                    TypeKind::Bytes(_) => BASE64.encode(bytes),
                    _ => String::from_utf8(bytes.to_vec()).map_err(|_| self.wrong("UTF-8"))?,
                };
                Ok(Some(Row::from_iter([(only.name.clone(), text.into())])))
            }
            (MessageFormat::Avro, _) => match avro_datum::read_row(self.columns, bytes) {
                None => Err(self.wrong_without_id("Avro of these fields", bytes, "avro-confluent")),
                row => Ok(row),
            },
            _ if self.format.is_registered() => {
                let unframed = || self.wrong("in Confluent's format, which starts with a zero byte and a schema's id");
                let (schema, (_, data)) = schema.zip(schema_id(bytes)).ok_or_else(unframed)?;
                let (value, is_row) = schema.read(data, self.of_row(), self.of_other()).map_err(told)?;
                self.as_row(value, is_row)
            }
            _ => self.decode_json(bytes),
        }
    }

    fn decode_json(&self, bytes: &[u8]) -> Result<Option<Row>, String> {
        let parsed = serde_json::from_slice::<Row>(bytes);
        let mut object = parsed.map_err(|_| self.wrong_without_id("a JSON object", bytes, "json-confluent"))?;
        let is_wrapped = self.is_wrapped(&object);
        let (schema, mut value) = match is_wrapped {
            true => (object.swap_remove("schema").unwrap_or_default(), object["payload"].take()),
            false => (Value::Null, object.into()),
        };
        let has_schema = schema["type"].is_string();
        let is_guessed = !has_schema && self.layout.value_format.is_debezium();
        let is_row = value.is_object();
        if has_schema || is_guessed {
            let rules = Rules { keeps_text: true, without_schema: is_guessed.then_some(self.layout.debezium) };
            let wanted = if is_row { self.of_row() } else { self.of_other() };
            rules.convert(&mut value, Node::Connect(&schema), wanted).map_err(told)?;
        }
        match value {
            Value::Object(row) if !is_wrapped => Ok(Some(row)),
            payload => self.as_row(payload, is_row),
        }
    }

    /// In Kafka Connect's `schema` and `payload`. A stream with a field of that name may be asking for the wrapper.
    fn is_wrapped(&self, object: &Row) -> bool {
        let Some(payload) = object.get("payload") else { return false };
        let schema = object.get("schema").filter(|_| object.len() == 2);
        if self.format.is_debezium() {
            return payload.is_object() || schema.is_some();
        }
        let has_own = |schema| !matches!(Node::Connect(schema).member("payload", 0), Node::Unknown);
        schema.is_some_and(|schema| self.columns.iter().all(|column| column.name != "payload") || has_own(schema))
    }

    fn as_row(&self, value: Value, is_row: bool) -> Result<Option<Row>, String> {
        match (value, self.columns) {
            (Value::Null, _) => Ok(None),
            (Value::Object(row), _) if is_row => {
                let is_envelope = ["op", "before", "after"].iter().all(|name| row.contains_key(*name));
                let has_a_field = || self.columns.iter().any(|column| row.contains_key(&column.name));
                if is_envelope && !self.format.is_debezium() && !has_a_field() {
                    let fix = "read it into a change stream, with a `value.format` that starts with `debezium-`";
                    return Err(format!("the {} is an envelope of Debezium's, and no row; {fix}", self.part));
                }
                Ok(Some(row))
            }
            (other, [only]) if !self.format.is_debezium() => Ok(Some(Row::from_iter([(only.name.clone(), other)]))),
            _ => Err(self.wrong("a record")),
        }
    }
}

/// [`WriterSchemas::read`], for formats that have no registry.
pub fn from_message<'a>(
    layout: &MessageLayout,
    key: Option<&[u8]>,
    value: Option<&'a [u8]>,
    metadata: &Value,
) -> Result<Option<Cow<'a, [u8]>>, String> {
    WriterSchemas::default().read(layout, key, value, metadata)
}

impl WriterSchemas<'_> {
    /// Gives JSON for an [`crate::Intake`], or nothing for a message that changes no row. `metadata` is an object.
    /// An error has its cause and its fix.
    pub fn read<'a>(
        self,
        layout: &MessageLayout,
        key: Option<&[u8]>,
        value: Option<&'a [u8]>,
        metadata: &Value,
    ) -> Result<Option<Cow<'a, [u8]>>, String> {
        let is_plain = !layout.is_change && layout.value_format == MessageFormat::Json && layout.key.is_empty();
        if is_plain && !value.is_some_and(|value| may_be_wrapped(value) || schema_id(value).is_some()) {
            return Ok(value.map(Cow::Borrowed));
        }
        let decode = |part, bytes: Option<&[u8]>, schema| match bytes {
            Some(bytes) => Decoder::of(layout, part).decode(bytes, schema),
            None => Ok(None),
        };
        let key = decode(MessagePart::Key, key.filter(|_| !layout.key.is_empty()), self.key)?;
        let is_upsert = layout.is_change && !layout.value_format.is_debezium();
        let mut record = match decode(MessagePart::Value, value, self.value)? {
            Some(after) if is_upsert => json!({ "op": "u", "after": after }),
            None if is_upsert => json!({ "op": "d", "before": {} }),
            None => return Ok(None),
            Some(mut record) => {
                if layout.is_change && !debezium::settle(&mut record, layout)? {
                    return Ok(None);
                }
                record.into()
            }
        };
        let mut beside = key.map(|key| pick(&layout.key, &key.into())).unwrap_or_default();
        let of_message =
            |column: &Column| Some((column.name.clone(), metadata.get(column.metadata_key.as_ref()?)?.clone()));
        beside.extend(layout.metadata.iter().filter_map(of_message));
        if layout.is_change {
            complete(&mut record["before"], &beside);
            complete(&mut record["after"], &beside);
        } else {
            complete(&mut record, &beside);
        }
        Ok(Some(Cow::Owned(record.to_string().into())))
    }
}

fn complete(row: &mut Value, beside: &Row) {
    for (name, value) in beside {
        if row.is_object() && row[name].is_null() {
            row[name] = value.clone();
        }
    }
}
