//! The message for a record.

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use stepwell_sdk::prelude::*;
use stepwell_sdk::property::number;
use stepwell_sdk::{Problem, Settings, StreamField};

use crate::template::Template;
use crate::{Properties, choice};

/// What fits in a packet beside the longest topic.
const MAX_PAYLOAD_BYTES: u32 = 268_000_000;

pub struct Outgoing {
    pub topic: String,
    pub payload: Vec<u8>,
}

enum Payload {
    Json,
    /// Each has the name of a field.
    Text(String),
    Bytes(String),
}

pub struct Encoder {
    /// The `format` in which to ask the host for the records.
    pub json_style: String,
    template: Template,
    payload: Payload,
    is_change_stream: bool,
    max_bytes: usize,
}

impl Encoder {
    pub fn new(settings: &Settings<Properties>) -> Result<Self, Problem> {
        const TIMESTAMPS: &str = "json.timestamp-format.standard";
        const DECIMALS: &str = "json.encode.decimal-as-plain-number";
        let Settings { properties, fields, is_change_stream, .. } = settings;
        let template = Template::parse(&properties.topic, settings.row_fields().as_deref())?;
        let payload = match (choice("format", &properties.format, ["json", "raw"])?, fields) {
            ("raw", _) if *is_change_stream => {
                return Err(Problem::new("format", "`raw` cannot tell of a change", "use json, or an append stream"));
            }
            ("raw", Some(fields)) => raw_field(fields, &template)?,
            _ => Payload::Json,
        };
        let json_style = json!({
            TIMESTAMPS: choice(TIMESTAMPS, &properties.timestamps, ["SQL", "ISO-8601"])?,
            DECIMALS: choice(DECIMALS, &properties.plain_decimals, ["false", "true"])?,
        });
        let most = MAX_PAYLOAD_BYTES;
        Ok(Self {
            json_style: json_style.to_string(),
            template,
            payload,
            is_change_stream: *is_change_stream,
            max_bytes: number("max-message-bytes", &properties.max_message_bytes, 1..=most, most)? as usize,
        })
    }

    /// An `Err` has the cause and the fix.
    pub fn message(&self, record: &str) -> Result<Outgoing, String> {
        let unreadable = |error: &dyn std::fmt::Display| format!("the record cannot be read: {error}; correct it");
        let mut parsed = Value::Null;
        if !self.template.is_fixed() || !matches!(self.payload, Payload::Json) {
            parsed = serde_json::from_str(record).map_err(|error| unreadable(&error))?;
        }
        let row = match &parsed["after"] {
            _ if !self.is_change_stream => &parsed,
            Value::Null => &parsed["before"],
            after => after,
        };
        let text = |name: &String| row[name].as_str().unwrap_or_default();
        let payload = match &self.payload {
            Payload::Json => record.into(),
            Payload::Text(name) => text(name).into(),
            Payload::Bytes(name) => BASE64.decode(text(name)).map_err(|error| unreadable(&error))?,
        };
        if payload.len() > self.max_bytes {
            let fix = "shorten it, or raise that and the broker's limit";
            return Err(format!("the message has {} bytes, which is over `max-message-bytes`; {fix}", payload.len()));
        }
        Ok(Outgoing { topic: self.template.fill(row)?, payload })
    }
}

fn raw_field(fields: &[StreamField], template: &Template) -> Result<Payload, Problem> {
    let mut candidates = fields.iter().filter(|field| fields.len() == 1 || !template.uses(&field.name));
    if let (Some(field), None) = (candidates.next(), candidates.next()) {
        match field.data_type.split(['(', ' ']).next() {
            Some("STRING" | "VARCHAR" | "CHAR") => return Ok(Payload::Text(field.name.clone())),
            Some("BYTES" | "VARBINARY" | "BINARY") => return Ok(Payload::Bytes(field.name.clone())),
            _ => {}
        }
    }
    let fix = "give the connection a schema of that field and those in `topic`";
    Err(Problem::new("format", "`raw` publishes exactly one field, of text or bytes", fix))
}
