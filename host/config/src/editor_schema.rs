//! The connector format as one JSON Schema: the part that all steps share, joined with each plugin's.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde_json::{Map, Value, json};

use crate::StepType;
use crate::claims::Claims;
use crate::format::{ALLOWED_ORIGINS, GROUP_KEYS, PACING_KEYS, SHARED, TRIGGER_KEYS};

pub(crate) fn join(step_types: &BTreeMap<String, Arc<StepType>>, claims: &Claims) -> Value {
    let (mut settings, origins) = (Map::new(), json!({ "$ref": "#/$defs/origins" }));
    for step_type in step_types.values() {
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
    add_newer_keys(step_types, &mut settings, &mut schema);
    for name in claims.trigger_steps.iter().filter(|name| !settings.contains_key(*name)) {
        schema["$defs"]["trigger"]["properties"][name] = json!({ "$ref": "#/$defs/settings" });
    }
    if let Some(name) = claims.default_requests.first() {
        for request in ["discover", "validate"] {
            schema["$defs"]["connection"]["properties"][request]["properties"]["type"]["default"] = json!(name);
        }
    }
    if let Some(Value::Object(shared)) = schema.pointer_mut("/$defs/settings/properties") {
        shared["stepType"]["examples"] = step_types.values().map(|step_type| step_type.name.as_str()).collect();
        for (key, schema) in settings {
            shared.entry(key).or_insert(schema);
        }
    }
    schema
}

/// Adds the host's keys that a plugin's field may share a name with. Such a key takes any object here, since what it means
/// depends on the step, where it is checked.
fn add_newer_keys(step_types: &BTreeMap<String, Arc<StepType>>, settings: &mut Map<String, Value>, schema: &mut Value) {
    let places: [(&str, &[&str]); 5] = [
        ("settings", &PACING_KEYS),
        ("step", &GROUP_KEYS),
        ("trigger", &TRIGGER_KEYS),
        ("connector", &["onFailure"]),
        ("header", &["ordering"]),
    ];
    let own = |key: &str| json!({ "$ref": format!("#/$defs/{key}") });
    let or_own = |fields: &mut Map<String, Value>, key: &str| match fields.get_mut(key) {
        Some(field) => *field = json!({ "anyOf": [field, own(key), { "additionalProperties": {} }] }),
        None => drop(fields.insert(key.to_owned(), own(key))),
    };
    for (part, keys) in places {
        for key in keys {
            match settings.contains_key(*key) {
                true => or_own(settings, key),
                false => schema["$defs"][part]["properties"][key] = own(key),
            }
        }
    }
    let blocks: BTreeSet<&String> = step_types.values().flat_map(|step_type| &step_type.blocks).collect();
    for block in blocks {
        if let Some(Value::Object(fields)) = settings.get_mut(block).and_then(|block| block.get_mut("properties")) {
            for key in PACING_KEYS {
                or_own(fields, key);
            }
        }
    }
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
