//! The connector format as a JSON Schema: the part that all steps share, joined with each plugin's.

use std::sync::LazyLock;

use serde_json::{Map, Value, json};

use crate::Catalog;

pub(crate) const ALLOWED_ORIGINS: &str = "allowedOrigins";

#[expect(clippy::expect_used, reason = "a constant, which every test reads")]
pub(crate) static SHARED: LazyLock<Value> =
    LazyLock::new(|| serde_json::from_str(include_str!("format.schema.json")).expect("the format's schema is JSON"));

/// Whether the host gives this key a meaning in the part of the format named `definition`.
pub(crate) fn is_key_of(definition: &str, key: &str) -> bool {
    SHARED["$defs"][definition]["properties"].get(key).is_some()
}

/// The whole format for editors, with the keys of the catalog's step types.
pub fn connector_schema(catalog: &Catalog) -> Value {
    let (mut settings, origins) = (Map::new(), json!({ "$ref": "#/$defs/origins" }));
    for step_type in catalog.step_types() {
        for (key, schema) in step_type.fields() {
            offer(&mut settings, key, schema);
        }
        for block in &step_type.blocks {
            let empty = || {
                let shared = json!({ "securityConfig": { "$ref": "#/$defs/security" }, ALLOWED_ORIGINS: origins });
                json!({ "type": "object", "properties": shared })
            };
            if let Some(Value::Object(fields)) = settings.entry(block).or_insert_with(empty).get_mut("properties") {
                step_type.fields().for_each(|(key, schema)| offer(fields, key, schema));
            }
        }
        if let Some(block) = step_type.own_block().and_then(|name| settings.get_mut(name)) {
            block["allOf"] = json!([{ "$ref": "#/$defs/settings" }]);
        }
    }
    // It is not among the host's own `settings`, whose names no plugin may give to a field.
    settings.entry(ALLOWED_ORIGINS).or_insert(origins);
    let mut schema = SHARED.clone();
    // The trigger's own entry says only that it is a step.
    schema["$defs"]["trigger"]["properties"]
        .as_object_mut()
        .into_iter()
        .for_each(|keys| keys.retain(|key, _| key != "deadlineJob" || !settings.contains_key(key)));
    if let Some(Value::Object(shared)) = schema.pointer_mut("/$defs/settings/properties") {
        shared["stepType"]["examples"] = catalog.step_types().map(|step_type| step_type.name.as_str()).collect();
        for (key, schema) in settings {
            shared.entry(key).or_insert(schema);
        }
    }
    schema
}

/// Two step types may give one key different meanings, and a `${}` may stand for any value.
fn offer(fields: &mut Map<String, Value>, key: &str, schema: &Value) {
    let first = || json!({ "description": schema["description"].as_str().unwrap_or(key), "anyOf": [{ "type": "string", "pattern": "\\$\\{" }] });
    if let Some(Value::Array(choices)) = fields.entry(key).or_insert_with(first).get_mut("anyOf")
        && !choices.contains(schema)
    {
        choices.push(schema.clone());
    }
}
