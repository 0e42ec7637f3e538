//! A dry run has no answers, so it captures text that says where each value would have come from.

use serde_json::Value;

const MARK: &str = "-from-step-";

pub fn stand_in(name: &str, step_number: usize) -> Value {
    format!("{name}{MARK}{step_number}").into()
}

pub(crate) fn is_stand_in(value: &Value) -> bool {
    value.is_string() && holds_stand_in(value)
}

/// Whether a stand-in is anywhere in the value.
pub fn holds_stand_in(value: &Value) -> bool {
    match value {
        Value::String(text) => text.contains(MARK),
        Value::Array(items) => items.iter().any(holds_stand_in),
        Value::Object(members) => members.values().any(holds_stand_in),
        _ => false,
    }
}
