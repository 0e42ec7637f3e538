//! Which of a record's fields go in a message's key and value, and in what format.

use stepwell_contract::PropertyProblem;

use super::registry::CONFLUENT_URL;
use super::values::{Result, choice, listed, missing, text};
use super::{DebeziumOptions, MessagePart, Properties};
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
    AvroConfluent,
    DebeziumAvroConfluent,
    JsonConfluent,
    DebeziumJsonConfluent,
}

impl MessageFormat {
    const ALL: [Self; 8] = [
        Self::Json,
        Self::Raw,
        Self::Avro,
        Self::DebeziumJson,
        Self::AvroConfluent,
        Self::DebeziumAvroConfluent,
        Self::JsonConfluent,
        Self::DebeziumJsonConfluent,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Json => "json",
            Self::Raw => "raw",
            Self::Avro => "avro",
            Self::DebeziumJson => "debezium-json",
            Self::AvroConfluent => "avro-confluent",
            Self::DebeziumAvroConfluent => "debezium-avro-confluent",
            Self::JsonConfluent => "json-confluent",
            Self::DebeziumJsonConfluent => "debezium-json-confluent",
        }
    }

    /// The same encoding, of a row with no envelope around it.
    pub fn without_envelope(self) -> Self {
        match self {
            Self::DebeziumJson => Self::Json,
            Self::DebeziumAvroConfluent => Self::AvroConfluent,
            Self::DebeziumJsonConfluent => Self::JsonConfluent,
            plain => plain,
        }
    }

    pub fn is_debezium(self) -> bool {
        self != self.without_envelope()
    }

    /// A message starts with the id of its schema in a registry.
    pub fn is_registered(self) -> bool {
        matches!(self.without_envelope(), Self::AvroConfluent | Self::JsonConfluent)
    }

    pub fn is_avro(self) -> bool {
        matches!(self.without_envelope(), Self::Avro | Self::AvroConfluent)
    }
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
    pub debezium: DebeziumOptions,
}

/// The key's and the value's, and whether the value leaves out the key's fields.
pub(super) fn formats(properties: &Properties) -> Result<(MessageFormat, MessageFormat, bool)> {
    use MessageFormat::*;
    let all = MessageFormat::ALL.map(|format| (format.name(), format));
    let older = match choice(properties, "format", &all)? {
        // As Decodable's earlier connections to Confluent Cloud have it.
        Some(Avro) if text(properties, CONFLUENT_URL).is_some() => Some(AvroConfluent),
        other => other,
    };
    let value = choice(properties, "value.format", &all)?.or(older).unwrap_or(Json);
    let key = choice(properties, "key.format", &all)?.unwrap_or(if value.is_registered() { value } else { Json });
    let except_key = choice(properties, "value.fields-include", &[("ALL", false), ("EXCEPT_KEY", true)])?;
    Ok((key.without_envelope(), value, except_key == Some(true)))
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
            debezium: DebeziumOptions::default(),
        }
    }

    /// `columns` are the connection's.
    pub fn read(properties: &Properties, role: Role, columns: &[Column], stream: &StreamSpec) -> Result<Self> {
        let (key_format, value_format, except_key) = formats(properties)?;
        let (metadata, physical): (Vec<_>, Vec<_>) =
            columns.iter().cloned().partition(|column| role == Role::Source && column.metadata_key.is_some());
        let is_upsert = stream.is_change && !value_format.is_debezium();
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
        } else if value_format.is_debezium() && !stream.is_change {
            let cause = format!("`{}` is for change streams", value_format.name());
            let fix = format!("use `{}`", value_format.without_envelope().name());
            return Err(PropertyProblem::new("value.format", cause, fix));
        }
        let value: Vec<_> = physical.into_iter().filter(|column| !except_key || !key.contains(column)).collect();
        if !key.is_empty() {
            check_fit("key.format", key_format, &key, role)?;
        }
        check_fit("value.format", value_format, &value, role)?;
        let standards = [("SQL", false), ("ISO-8601", true)];
        let standard = choice(properties, "value.json.timestamp-format.standard", &standards)?;
        Ok(Self {
            is_change: stream.is_change,
            has_iso_times: standard.unwrap_or(value_format.is_registered()),
            debezium: DebeziumOptions::read(properties, value_format == MessageFormat::DebeziumJson)?,
            key_format,
            value_format,
            key,
            value,
            metadata,
        })
    }

    pub fn part(&self, part: MessagePart) -> (MessageFormat, &[Column]) {
        match part {
            MessagePart::Key => (self.key_format, &self.key),
            MessagePart::Value => (self.value_format, &self.value),
        }
    }

    /// Those that are read or written, and whose schema is in a registry.
    pub fn registered_parts(&self) -> Vec<MessagePart> {
        let mut parts = vec![MessagePart::Key, MessagePart::Value];
        parts.retain(|part| matches!(self.part(*part), (format, [_, ..]) if format.is_registered()));
        parts
    }
}

fn check_fit(property: &str, format: MessageFormat, columns: &[Column], role: Role) -> Result<()> {
    let is_written_as_avro = format.is_avro() && role == Role::Sink;
    let is_one_text =
        matches!(columns, [only] if matches!(only.data_type.kind, TypeKind::Text(_) | TypeKind::Bytes(_)));
    let cause = match format {
        _ if columns.is_empty() => "no field is left for the value",
        MessageFormat::Raw if !is_one_text => "`raw` takes exactly one field, of text or bytes",
        _ if (format == MessageFormat::Avro || is_written_as_avro)
            && !columns.iter().all(|column| has_only_text_keys(&column.data_type)) =>
        {
            "Avro's maps take only text as keys"
        }
        _ if is_written_as_avro
            && format.is_registered()
            && let Some(name) = columns.iter().find_map(name_unfit_for_avro) =>
        {
            &format!("`{name:.60}` is no name in Avro, which takes letters, digits and `_`, and no digit first")
        }
        _ => return Ok(()),
    };
    Err(PropertyProblem::new(property, cause, format!("change `{property}`, or the connection's fields")))
}

fn name_unfit_for_avro(column: &Column) -> Option<&str> {
    let is_plain = column.name.chars().all(|each| each.is_ascii_alphanumeric() || each == '_');
    if !is_plain || column.name.starts_with(|first: char| first.is_ascii_digit()) {
        return Some(&column.name);
    }
    let mut kind = &column.data_type.kind;
    while let TypeKind::Array(inner) | TypeKind::Map(_, inner) = kind {
        kind = &inner.kind;
    }
    if let TypeKind::Row(columns) = kind { columns.iter().find_map(name_unfit_for_avro) } else { None }
}

fn has_only_text_keys(data_type: &FieldType) -> bool {
    match &data_type.kind {
        TypeKind::Array(item) => has_only_text_keys(item),
        TypeKind::Map(key, value) => matches!(key.kind, TypeKind::Text(_)) && has_only_text_keys(value),
        TypeKind::Row(columns) => columns.iter().all(|column| has_only_text_keys(&column.data_type)),
        _ => true,
    }
}
