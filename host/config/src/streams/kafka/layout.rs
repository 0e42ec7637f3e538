//! Which of a record's fields go in a message's key and value, and in what format.

use stepwell_contract::PropertyProblem;

use super::Properties;
use super::values::{Result, choice, listed, missing};
use crate::Role;
use crate::streams::{Column, FieldType, StreamSpec, TypeKind};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum MessageFormat {
    Json,
    /// The bytes of one field.
    Raw,
    /// One datum with no header, of the schema that Flink derives from the fields.
    Avro,
    DebeziumJson,
}

#[derive(Clone)]
pub struct MessageLayout {
    pub key_format: MessageFormat,
    pub value_format: MessageFormat,
    /// Empty if messages have no key, or it is not read.
    pub key: Vec<Column>,
    pub value: Vec<Column>,
    /// A source's metadata fields.
    pub metadata: Vec<Column>,
    /// Unless its format is Debezium's, a message is then a key's latest row, and one with no value deletes it.
    pub is_change: bool,
    pub has_iso_times: bool,
}

/// The key's and the value's, and whether the value leaves out the key's fields.
pub(super) fn formats(properties: &Properties) -> Result<(MessageFormat, MessageFormat, bool)> {
    use MessageFormat::*;
    let all = [("json", Json), ("raw", Raw), ("avro", Avro), ("debezium-json", DebeziumJson)];
    let value = choice(properties, "value.format", &all)?.or(choice(properties, "format", &all)?);
    // Debezium's keys are plain JSON.
    let key = choice(properties, "key.format", &all)?.filter(|format| *format != DebeziumJson);
    let except_key = choice(properties, "value.fields-include", &[("ALL", false), ("EXCEPT_KEY", true)])?;
    Ok((key.unwrap_or(Json), value.unwrap_or(Json), except_key == Some(true)))
}

impl MessageLayout {
    /// Of the topic that a stream is kept in.
    pub fn of_stream(stream: &StreamSpec) -> Self {
        Self {
            key_format: MessageFormat::Json,
            value_format: if stream.is_change { MessageFormat::DebeziumJson } else { MessageFormat::Json },
            key: stream.key.iter().filter_map(|name| stream.schema.column(name)).cloned().collect(),
            value: stream.schema.columns.clone(),
            metadata: Vec::new(),
            is_change: stream.is_change,
            has_iso_times: false,
        }
    }

    /// `columns` are the connection's.
    pub fn read(properties: &Properties, role: Role, columns: &[Column], stream: &StreamSpec) -> Result<Self> {
        let (key_format, value_format, except_key) = formats(properties)?;
        let (metadata, physical): (Vec<_>, Vec<_>) =
            columns.iter().cloned().partition(|column| role == Role::Source && column.metadata_key.is_some());
        let is_upsert = stream.is_change && value_format != MessageFormat::DebeziumJson;
        let mut names: Vec<&str> = listed(properties, "key.fields").collect();
        if names.is_empty() && (role == Role::Sink || is_upsert) {
            names = stream.key.iter().map(String::as_str).collect();
        }
        let find = |name: &&str| {
            let cause = format!("the key's field `{name:.60}` is not among its physical fields");
            let found = physical.iter().find(|column| column.name == *name).cloned();
            found.ok_or_else(|| PropertyProblem::new("key.fields", cause, "list those, with `;` between them"))
        };
        let key = names.iter().map(find).collect::<Result<Vec<_>>>()?;
        if except_key && key.is_empty() {
            return Err(missing("key.fields", "EXCEPT_KEY"));
        } else if value_format == MessageFormat::DebeziumJson && !stream.is_change {
            return Err(PropertyProblem::new("value.format", "`debezium-json` is for change streams", "use `json`"));
        }
        let value: Vec<_> = physical.into_iter().filter(|column| !except_key || !key.contains(column)).collect();
        (!key.is_empty()).then(|| check_fit("key.format", key_format, &key)).transpose()?;
        check_fit("value.format", value_format, &value)?;
        let standards = [("SQL", false), ("ISO-8601", true)];
        let has_iso_times = choice(properties, "value.json.timestamp-format.standard", &standards)? == Some(true);
        Ok(Self { key_format, value_format, key, value, metadata, is_change: stream.is_change, has_iso_times })
    }
}

fn check_fit(property: &str, format: MessageFormat, columns: &[Column]) -> Result<()> {
    let is_one_text =
        matches!(columns, [only] if matches!(only.data_type.kind, TypeKind::Text(_) | TypeKind::Bytes(_)));
    let cause = match format {
        _ if columns.is_empty() => "no field is left for the value",
        MessageFormat::Raw if !is_one_text => "`raw` takes exactly one field, of text or bytes",
        MessageFormat::Avro if !columns.iter().all(|column| has_only_text_keys(&column.data_type)) => {
            "Avro's maps take only text as keys"
        }
        _ => return Ok(()),
    };
    Err(PropertyProblem::new(property, cause, format!("change `{property}`, or the connection's fields")))
}

fn has_only_text_keys(data_type: &FieldType) -> bool {
    match &data_type.kind {
        TypeKind::Array(item) => has_only_text_keys(item),
        TypeKind::Map(key, value) => matches!(key.kind, TypeKind::Text(_)) && has_only_text_keys(value),
        TypeKind::Row(columns) => columns.iter().all(|column| has_only_text_keys(&column.data_type)),
        _ => true,
    }
}
