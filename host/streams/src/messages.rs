//! Records to and from Kafka's messages.

use std::borrow::Cow;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use serde_json::{Map, Value, json};
use stepwell_config::streams::{Column, MessageFormat, MessageLayout, TypeKind};
use stepwell_contract::Result;

use crate::datum::{Checker, Datum};
use crate::{JsonStyle, MAX_RECORD_BYTES, Records, avro_datum, fault};

type Part = Option<Vec<u8>>;
type Row = Map<String, Value>;

pub struct Message {
    /// Of its record. A change of a row's key makes two messages.
    pub index: usize,
    pub key: Part,
    pub value: Part,
}

fn pick(columns: &[Column], row: &Value) -> Row {
    columns.iter().map(|column| (column.name.clone(), row[&column.name].clone())).collect()
}

fn encode(format: MessageFormat, columns: &[Column], row: &Value) -> Result<Part> {
    let checked = || Checker::default().row(columns, pick(columns, row)).map_err(|flaw| fault(flaw.cause));
    Ok(match format {
        _ if columns.is_empty() => None,
        MessageFormat::Json | MessageFormat::DebeziumJson => Some(Value::from(pick(columns, row)).to_string().into()),
        MessageFormat::Raw => {
            if let [Datum::Bytes(bytes)] = checked()?.items() {
                Some(bytes.clone())
            } else {
                None
            }
        }
        MessageFormat::Avro => {
            let mut bytes = Vec::new();
            avro_datum::write_row(columns, &checked()?, &mut bytes);
            Some(bytes)
        }
    })
}

pub fn to_messages(layout: &MessageLayout, records: &Records) -> Result<Vec<Message>> {
    let style = JsonStyle { is_iso: layout.has_iso_times, ..JsonStyle::PLAIN };
    let parse = |text: &str| serde_json::from_str::<Value>(text).map_err(fault);
    if layout.is_change {
        let mut messages = Vec::new();
        for (index, text) in records.json(style, usize::MAX).iter().enumerate() {
            add_change(layout, index, &parse(text)?, &mut messages)?;
        }
        return Ok(messages);
    }
    let parts = |format: MessageFormat, columns: &[Column]| -> Result<Vec<Part>> {
        if columns.is_empty() {
            return Ok(vec![None; records.batch.num_rows()]);
        }
        let indexes = columns.iter().map(|column| records.batch.schema_ref().index_of(&column.name));
        let batch = indexes.collect::<Result<Vec<_>, _>>().and_then(|indexes| records.batch.project(&indexes));
        let part = |text: String| {
            if format == MessageFormat::Json { Ok(Some(text.into())) } else { encode(format, columns, &parse(&text)?) }
        };
        Records::of(batch.map_err(fault)?).json(style, usize::MAX).into_iter().map(part).collect()
    };
    let both = parts(layout.key_format, &layout.key)?.into_iter().zip(parts(layout.value_format, &layout.value)?);
    Ok(both.enumerate().map(|(index, (key, value))| Message { index, key, value }).collect())
}

fn add_change(layout: &MessageLayout, index: usize, change: &Value, messages: &mut Vec<Message>) -> Result<()> {
    let (before, after) = (&change["before"], &change["after"]);
    let mut add = |op: &str, before: &Value, after: &Value| {
        let side = |row: &Value| (!row.is_null()).then(|| pick(&layout.value, row));
        let value = match layout.value_format {
            MessageFormat::DebeziumJson => {
                Some(json!({ "op": op, "before": side(before), "after": side(after) }).to_string().into())
            }
            _ if op == "d" => None,
            format => encode(format, &layout.value, after)?,
        };
        let key = encode(layout.key_format, &layout.key, if op == "d" { before } else { after })?;
        messages.push(Message { index, key, value });
        Ok(())
    };
    match change["op"].as_str().unwrap_or_default() {
        // Each key's partition must see its own half.
        "u" if !before.is_null() && pick(&layout.key, before) != pick(&layout.key, after) => {
            add("d", before, &Value::Null).and_then(|()| add("c", &Value::Null, after))
        }
        op => add(op, before, after),
    }
}

fn decode(format: MessageFormat, columns: &[Column], bytes: &[u8], part: &str) -> Result<Row, String> {
    let wrong = |wanted: &str| format!("the {part} is not {wanted}; check `{part}.format` and the fields");
    match (format, columns) {
        _ if bytes.len() > MAX_RECORD_BYTES => {
            Err(format!("the {part} is larger than the limit of 4 MiB; put large content in a file"))
        }
        (MessageFormat::Raw, [only]) => {
            let text = match only.data_type.kind {
                TypeKind::Bytes(_) => BASE64.encode(bytes),
                _ => String::from_utf8(bytes.to_vec()).map_err(|_| wrong("UTF-8"))?,
            };
            Ok(Row::from_iter([(only.name.clone(), text.into())]))
        }
        (MessageFormat::Avro, _) => avro_datum::read_row(columns, bytes).ok_or_else(|| wrong("Avro of these fields")),
        _ => match serde_json::from_slice::<Row>(bytes).map_err(|_| wrong("a JSON object"))? {
            // Kafka Connect's wrapper.
            mut wrapped
                if wrapped.len() == 2
                    && wrapped.contains_key("schema")
                    && columns.iter().all(|column| column.name != "payload") =>
            {
                Ok(if let Some(Value::Object(payload)) = wrapped.get_mut("payload") {
                    std::mem::take(payload)
                } else {
                    wrapped
                })
            }
            row => Ok(row),
        },
    }
}

/// Gives JSON for an [`crate::Intake`], or nothing for a message that only marks a key as gone. `metadata` is an object.
/// An error has its cause and its fix.
pub fn from_message<'a>(
    layout: &MessageLayout,
    key: Option<&[u8]>,
    value: Option<&'a [u8]>,
    metadata: &Value,
) -> Result<Option<Cow<'a, [u8]>>, String> {
    if !layout.is_change && layout.value_format == MessageFormat::Json && layout.key.is_empty() {
        return Ok(value.map(Cow::Borrowed));
    }
    let mut beside = match key.filter(|_| !layout.key.is_empty()) {
        Some(key) => pick(&layout.key, &decode(layout.key_format, &layout.key, key, "key")?.into()),
        None => Row::new(),
    };
    let of_message =
        |column: &Column| Some((column.name.clone(), metadata.get(column.metadata_key.as_ref()?)?.clone()));
    beside.extend(layout.metadata.iter().filter_map(of_message));
    let complete = |row: &mut Value| {
        for (name, value) in beside.iter().filter(|_| row.is_object()).collect::<Vec<_>>() {
            if row[name].is_null() {
                row[name] = value.clone();
            }
        }
    };
    let is_debezium = layout.value_format == MessageFormat::DebeziumJson;
    let mut record = match value.map(|value| decode(layout.value_format, &layout.value, value, "value")).transpose()? {
        Some(after) if layout.is_change && !is_debezium => json!({ "op": "u", "after": after }),
        Some(record) => record.into(),
        None if layout.is_change && !is_debezium => json!({ "op": "d", "before": {} }),
        None => return Ok(None),
    };
    if layout.is_change {
        ["before", "after"].into_iter().for_each(|side| complete(&mut record[side]));
    } else {
        complete(&mut record);
    }
    Ok(Some(Cow::Owned(record.to_string().into())))
}
