//! The descriptions of the `kafka` and `confluent-cloud` sources and sinks.

use std::sync::{Arc, LazyLock};

use serde_json::{Value, json};

use crate::{PluginDescription, StepType};

pub(crate) const CONFLUENT_CLOUD: &str = "confluent-cloud";

/// The properties of a [`crate::streams::KafkaAccess`] that are secret.
pub const KAFKA_SECRETS: [&str; 2] = ["sasl.password", "tls.client.key"];

/// Whichever of the two it is.
pub fn is_kafka(connector: &Arc<StepType>) -> bool {
    CONNECTORS.iter().any(|own| Arc::ptr_eq(own, connector))
}

#[expect(clippy::expect_used, reason = "a constant, which every test reads")]
pub(crate) static CONNECTORS: LazyLock<Vec<Arc<StepType>>> = LazyLock::new(|| {
    let described: Value = serde_json::from_str(include_str!("kafka.json")).expect("the file is JSON");
    let connector = |(name, role): (&str, &str)| {
        let mut own = described[role].clone();
        let groups = [&described[name]["properties"], &described["shared"], &own["schema"]["properties"]];
        let all = groups.into_iter().filter_map(Value::as_object).flatten();
        own["schema"]["properties"] = all.map(|(key, field)| (key, field.clone())).collect();
        let cluster = described[name]["cluster"].as_str().unwrap_or_default();
        let summary = own["schema"]["description"].as_str().unwrap_or_default().replace("{cluster}", cluster);
        own["schema"]["description"] = summary.into();
        own["type"] = name.into();
        let text = json!({ "name": "stepwell", "version": "", role: [own] }).to_string();
        PluginDescription::parse(&text).expect("the description is valid").into_types()
    };
    let all = ["kafka", CONFLUENT_CLOUD].into_iter().flat_map(|name| [(name, "sources"), (name, "sinks")]);
    all.flat_map(connector).map(Arc::new).collect()
});
