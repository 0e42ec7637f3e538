//! The part of the connector format that all step types share.

use std::sync::LazyLock;

use serde_json::Value;

pub(crate) const ALLOWED_ORIGINS: &str = "allowedOrigins";

#[expect(clippy::expect_used, reason = "a constant, which every test reads")]
pub(crate) static SHARED: LazyLock<Value> =
    LazyLock::new(|| serde_json::from_str(include_str!("format.schema.json")).expect("the format's schema is JSON"));

/// Whether the host gives this key a meaning in the part of the format named `definition`.
pub(crate) fn is_key_of(definition: &str, key: &str) -> bool {
    SHARED["$defs"][definition]["properties"].get(key).is_some()
}
