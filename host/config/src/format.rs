//! The part of the connector format that all step types share.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock, Mutex};

use serde_json::{Map, Value, json};

use crate::source::Shape;

pub(crate) const ALLOWED_ORIGINS: &str = "allowedOrigins";

// Released plugins may have fields with these names, so the schema's `settings`, `step` and `trigger` do not list them.
/// They merge as settings do, and may stand in a step type's block.
pub(crate) const PACING_KEYS: [&str; 2] = ["retry", "rateLimit"];
pub(crate) const GROUP_KEYS: [&str; 3] = ["when", "forEach", "steps"];
pub(crate) const TRIGGER_KEYS: [&str; 4] = ["schedule", "webhook", "bind", "onFailure"];

/// Further entries of the schema's `$defs`, a file for each topic.
const DEFINITIONS: [&str; 3] = [
    include_str!("format/connection.schema.json"),
    include_str!("format/flow.schema.json"),
    include_str!("format/security.schema.json"),
];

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

/// One entry of the schema's `$defs`, compiled on first use.
#[expect(clippy::expect_used, reason = "constants, which the tests read")]
pub(crate) fn shape_of(definition: &'static str) -> Arc<Shape> {
    static COMPILED: LazyLock<Mutex<HashMap<&str, Arc<Shape>>>> = LazyLock::new(Mutex::default);
    let compile = || {
        let schema = json!({ "$ref": format!("#/$defs/{definition}"), "$defs": SHARED["$defs"] });
        Arc::new(Shape::new(&schema).expect("the format's schema is valid"))
    };
    COMPILED.lock().expect("compiling does not panic").entry(definition).or_insert_with(compile).clone()
}
