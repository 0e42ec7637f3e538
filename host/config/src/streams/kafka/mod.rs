//! The properties of the `kafka` source and sink. The operator's own cluster is given by those of [`KafkaAccess`].

mod access;
mod layout;
mod start;

use std::sync::{Arc, LazyLock};

use serde_json::{Value, json};
use stepwell_contract::PropertyProblem;

pub use access::{KAFKA_SECRETS, KafkaAccess, KafkaTuning, Sasl, SaslMechanism};
pub use layout::{MessageFormat, MessageLayout};
pub use start::KafkaStart;

use super::Properties;
use crate::{PluginDescription, Role, StepType};

/// The start of the names of Kafka's own client settings.
pub(super) const PASSED_ON: &str = "properties.";

type Result<T> = std::result::Result<T, PropertyProblem>;

pub fn is_kafka(connector: &Arc<StepType>) -> bool {
    CONNECTORS.iter().any(|own| Arc::ptr_eq(own, connector))
}

#[expect(clippy::expect_used, reason = "a constant, which every test reads")]
pub(crate) static CONNECTORS: LazyLock<Vec<Arc<StepType>>> = LazyLock::new(|| {
    let described: Value = serde_json::from_str(include_str!("connectors.json")).expect("the file is JSON");
    let connector = |role: &str| {
        let mut own = described[role].clone();
        let all = [&described["shared"], &own["schema"]["properties"]].into_iter().filter_map(Value::as_object);
        own["schema"]["properties"] = all.flatten().map(|(key, field)| (key, field.clone())).collect();
        let text = json!({ "name": "stepwell", "version": "", role: [own] }).to_string();
        PluginDescription::parse_with_secrets(&text, KAFKA_SECRETS.len())
            .expect("the description is valid")
            .into_types()
    };
    ["sources", "sinks"].into_iter().flat_map(connector).map(Arc::new).collect()
});

/// One with only spaces counts as left out.
fn text<'a>(properties: &'a Properties, name: &str) -> Option<&'a str> {
    properties.get(name).map(|text| text.trim()).filter(|text| !text.is_empty())
}

fn choice<T: Copy>(properties: &Properties, name: &str, choices: &[(&str, T)]) -> Result<Option<T>> {
    let find = |written: &str| {
        let found = choices.iter().find(|(choice, _)| written.eq_ignore_ascii_case(choice));
        found.map(|(_, value)| *value).ok_or_else(|| {
            let names: Vec<&str> = choices.iter().map(|(choice, _)| *choice).collect();
            let cause = format!("`{name}` cannot be `{written:.40}`");
            PropertyProblem::new(name, cause, format!("use one of: {}", names.join(", ")))
        })
    };
    text(properties, name).map(find).transpose()
}

fn listed<'a>(properties: &'a Properties, name: &str) -> impl Iterator<Item = &'a str> {
    text(properties, name).unwrap_or_default().split(';').map(str::trim).filter(|item| !item.is_empty())
}

fn missing(name: &str, reason: &str) -> PropertyProblem {
    PropertyProblem::new(name, format!("{reason} needs `{name}`"), "add it")
}

pub fn kafka_topics(properties: &Properties, role: Role) -> Result<Vec<String>> {
    let mut topics: Vec<String> = listed(properties, "topic").map(str::to_owned).collect();
    topics.sort();
    topics.dedup();
    let is_name = |name: &String| {
        name.len() <= 249 && name.chars().all(|each| each.is_ascii_alphanumeric() || "._-".contains(each))
    };
    let problem = |cause: &str, fix: &str| Err(PropertyProblem::new("topic", cause, fix));
    match topics.len() {
        0 => Err(missing("topic", "each stream of a `kafka` connection")),
        2.. if role == Role::Sink => problem("a sink writes a stream to one topic", "use a connection for each"),
        _ if topics.iter().all(is_name) => Ok(topics),
        _ => problem("this is not a topic's name", "use letters, digits, `.`, `_` and `-`, with `;` between topics"),
    }
}

/// All that can be told without the stream. Gives the names of the client settings that have no effect.
pub(super) fn check(properties: &Properties, role: Role) -> Result<Vec<&String>> {
    KafkaAccess::read(properties)?;
    kafka_topics(properties, role)?;
    layout::formats(properties)?;
    KafkaStart::read(properties)?;
    Ok(KafkaTuning::unused(properties).collect())
}
