//! The part of the connector format that all step types share.

use std::sync::LazyLock;

use serde_json::{Map, Value};

pub(crate) const ALLOWED_ORIGINS: &str = "allowedOrigins";

/// Further entries of the schema's `$defs`, a file for each topic.
const DEFINITIONS: [&str; 2] =
    [include_str!("format/connection.schema.json"), include_str!("format/security.schema.json")];

#[expect(clippy::expect_used, reason = "constants, which every test reads")]
pub(crate) static SHARED: LazyLock<Value> = LazyLock::new(|| {
    let mut schema: Value = serde_json::from_str(include_str!("format/connector.schema.json")).expect("it is JSON");
    for text in DEFINITIONS {
        for (name, definition) in serde_json::from_str::<Map<String, Value>>(text).expect("it is a JSON object") {
            schema["$defs"][name] = definition;
        }
    }
    schema
});

/// Whether the host gives this key a meaning in the part of the format named `definition`.
pub(crate) fn is_key_of(definition: &str, key: &str) -> bool {
    SHARED["$defs"][definition]["properties"].get(key).is_some()
}
