//! Builders for connectors whose steps go to the [`Api`](super::Api).

use serde_json::{Value, json};

use super::api::ORIGIN;

pub trait With {
    /// Adds the other's members.
    fn with(self, other: Value) -> Value;
}

impl With for Value {
    fn with(mut self, other: Value) -> Value {
        for (key, value) in other.as_object().unwrap() {
            self[key] = value.clone();
        }
        self
    }
}

pub fn post(path: &str) -> Value {
    json!({ "method": "POST", "path": path })
}

/// A step's `output`, which copies one field of its answer to an attribute of the asset. A type may follow a `:`.
pub fn writes(attribute: &str) -> Value {
    let field = attribute.split(':').next();
    json!({ "output": { "metadataAttributes": { "fieldMappings": [{ "source": field, "target": format!("asset.{attribute}") }] } } })
}

/// `event` is `RESOURCE.EVENT`.
pub fn on(event: &str, steps: impl IntoIterator<Item = Value>) -> Value {
    let (resource, name) = event.split_once('.').unwrap();
    json!({ "resources": [resource], "events": [name], "steps": Vec::from_iter(steps) })
}

pub fn connector(triggers: impl IntoIterator<Item = Value>) -> Value {
    let config = json!({ "restConfig": { "apiBase": ORIGIN }, "triggers": Vec::from_iter(triggers) });
    json!({ "direction": "publish", "connectorConfig": config })
}

pub fn on_create(steps: impl IntoIterator<Item = Value>) -> Value {
    connector([on("asset.create", steps)])
}

pub fn failure_policy(most: u32) -> Value {
    json!({ "failurePolicy": { "maxFailures": most, "windowMinutes": 10 } })
}

pub fn document(kind: &str, name: &str, spec: Value) -> Value {
    json!({ "kind": kind, "metadata": { "name": name }, "spec_version": "v1", "spec": spec })
}

/// A step's `responseFieldMapping`, for one field.
pub fn captures(source: &str, target: &str) -> Value {
    json!({ "responseFieldMapping": [{ "source": source, "target": target }] })
}

/// Adds settings at the top of a connector's config.
pub fn configured(mut connector: Value, settings: Value) -> Value {
    connector["connectorConfig"] = connector["connectorConfig"].take().with(settings);
    connector
}
