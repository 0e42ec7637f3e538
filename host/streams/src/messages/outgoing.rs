//! From records to messages.

use serde_json::{Value, json};
use stepwell_config::streams::{MessageFormat, MessageLayout, MessagePart};
use stepwell_contract::Result;

use super::{Encoders, pick};
use crate::datum::{Checker, Datum};
use crate::{JsonStyle, Records, avro_datum, fault};

type Part = Option<Vec<u8>>;

pub struct Message {
    /// Of its record. A change of a row's key makes two messages.
    pub index: usize,
    pub key: Part,
    pub value: Part,
}

/// [`Encoders::write`], for formats that have no registry.
pub fn to_messages(layout: &MessageLayout, records: &Records) -> Result<Vec<Message>> {
    Encoders::default().write(layout, records)
}

fn parse(text: &str) -> Result<Value> {
    serde_json::from_str(text).map_err(fault)
}

impl Encoders {
    pub fn write(&self, layout: &MessageLayout, records: &Records) -> Result<Vec<Message>> {
        let style = JsonStyle { is_iso: layout.has_iso_times, ..JsonStyle::PLAIN };
        if layout.is_change {
            let mut messages = Vec::new();
            for (index, text) in records.json(style, usize::MAX).iter().enumerate() {
                self.add_change(layout, index, &parse(text)?, &mut messages)?;
            }
            return Ok(messages);
        }
        let parts = |part: MessagePart| -> Result<Vec<Part>> {
            let (format, columns) = layout.part(part);
            if columns.is_empty() {
                return Ok(vec![None; records.batch.num_rows()]);
            }
            let indexes = columns.iter().map(|column| records.batch.schema_ref().index_of(&column.name));
            let batch = indexes.collect::<Result<Vec<_>, _>>().and_then(|indexes| records.batch.project(&indexes));
            let encode = |text: String| match format {
                MessageFormat::Json => Ok(Some(text.into())),
                _ => self.encode(layout, part, parse(&text)?),
            };
            Records::of(batch.map_err(fault)?).json(style, usize::MAX).into_iter().map(encode).collect()
        };
        let both = parts(MessagePart::Key)?.into_iter().zip(parts(MessagePart::Value)?);
        Ok(both.enumerate().map(|(index, (key, value))| Message { index, key, value }).collect())
    }

    /// `object` has just the part's fields, or is an envelope.
    fn encode(&self, layout: &MessageLayout, part: MessagePart, object: Value) -> Result<Part> {
        let (format, columns) = layout.part(part);
        let checked = || Checker::default().row(columns, pick(columns, &object)).map_err(|flaw| fault(flaw.cause));
        Ok(match format {
            _ if columns.is_empty() => None,
            MessageFormat::Json | MessageFormat::DebeziumJson => Some(object.to_string().into()),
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
            _ => {
                let encoder = if part == MessagePart::Key { &self.key } else { &self.value };
                encoder.as_ref().ok_or_else(|| fault("the format has no schema"))?.encode(object)?
            }
        })
    }

    fn add_change(&self, layout: &MessageLayout, index: usize, change: &Value, all: &mut Vec<Message>) -> Result<()> {
        let (before, after) = (&change["before"], &change["after"]);
        let mut add = |op: &str, before: &Value, after: &Value| {
            let side = |row: &Value| (!row.is_null()).then(|| pick(&layout.value, row));
            let value = if layout.value_format.is_debezium() {
                let envelope = json!({ "op": op, "before": side(before), "after": side(after) });
                self.encode(layout, MessagePart::Value, envelope)?
            } else if op == "d" {
                None
            } else {
                self.encode(layout, MessagePart::Value, pick(&layout.value, after).into())?
            };
            let key = pick(&layout.key, if op == "d" { before } else { after });
            all.push(Message { index, key: self.encode(layout, MessagePart::Key, key.into())?, value });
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
}
