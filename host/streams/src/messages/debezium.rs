//! What an envelope of Debezium's can say that is no row's change, or not all of one.

use serde_json::Value;
use stepwell_config::streams::{Column, MessageLayout, UnavailableValue};

use super::Row;

const PLACEHOLDER: &str = "__debezium_unavailable_value";
/// As it stands in a column of text, of bytes, of `hstore`, and in an array of UUIDs.
const PLACEHOLDER_TEXTS: [&str; 4] = [
    PLACEHOLDER,
    "X19kZWJleml1bV91bmF2YWlsYWJsZV92YWx1ZQ==",
    r#"{"__debezium_unavailable_value":"__debezium_unavailable_value"}"#,
    "b68a35a7-17ad-35b3-af2a-ae46edb4545a",
];

fn is_placeholder(value: &Value) -> bool {
    match value {
        Value::String(text) => PLACEHOLDER_TEXTS.contains(&text.as_str()),
        Value::Object(entries) => entries.contains_key(PLACEHOLDER),
        Value::Array(items) if items.len() == 1 => is_placeholder(&items[0]),
        Value::Array(numbers) => {
            numbers.iter().map(Value::as_u64).eq(PLACEHOLDER.bytes().map(|byte| Some(byte.into())))
        }
        _ => false,
    }
}

/// Says whether it changes a row. An error has its cause and its fix.
pub fn settle(envelope: &mut Row, layout: &MessageLayout) -> Result<bool, String> {
    match envelope.get("op").and_then(Value::as_str) {
        // An application has written it to the database's log.
        Some("m") => return Ok(false),
        Some("t") => {
            return Err(
                "the table has been truncated, and the message does not name the rows that are gone; empty the \
                        stream's targets, and pass over it with `parse-error-policy: IGNORE`"
                    .into(),
            );
        }
        _ if layout.debezium.unavailable == UnavailableValue::Keep => return Ok(true),
        _ => {}
    }
    for Column { name, .. } in &layout.value {
        for side in ["before", "after"] {
            let value = envelope.get_mut(side).and_then(|row| row.get_mut(name));
            let Some(value) = value.filter(|value| is_placeholder(value)) else { continue };
            if side == "after" && layout.debezium.unavailable == UnavailableValue::Fail {
                return Err(format!(
                    "field `after.{name}`: Debezium has sent its placeholder for a large value that has not changed; \
                     give the table REPLICA IDENTITY FULL, and set `debezium.unavailable-value-policy` for what is sent"
                ));
            }
            *value = Value::Null;
        }
    }
    Ok(true)
}
