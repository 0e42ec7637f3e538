//! What a source must be told of Debezium's settings, since the messages do not say.

use super::Properties;
use super::values::{Result, choice};

#[derive(Clone, Copy, Default)]
pub struct DebeziumOptions {
    /// In messages with no schema. Some base64 is also a number, so this cannot be told from the text.
    pub has_base64_decimals: bool,
    pub unavailable: UnavailableValue,
}

/// What becomes of the placeholder that Debezium sends for a large value which an update has not changed.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum UnavailableValue {
    #[default]
    Fail,
    Null,
    Keep,
}

impl DebeziumOptions {
    /// The first release passed the placeholder on in `debezium-json`, and an upgrade must not stop such a source.
    pub(super) fn read(properties: &Properties, is_plain_json: bool) -> Result<Self> {
        use UnavailableValue::*;
        let modes = [("string", false), ("double", false), ("precise", true)];
        let policies = [("FAIL", Fail), ("SET_NULL", Null), ("KEEP", Keep)];
        let usual = if is_plain_json { Keep } else { Fail };
        Ok(Self {
            has_base64_decimals: choice(properties, "debezium.decimal.handling.mode", &modes)? == Some(true),
            unavailable: choice(properties, "debezium.unavailable-value-policy", &policies)?.unwrap_or(usual),
        })
    }
}
