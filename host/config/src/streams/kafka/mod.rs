//! The properties of the `kafka` and `confluent-cloud` sources and sinks. The operator's own cluster is given by those
//! of [`KafkaAccess`].

mod access;
mod confluent;
mod connection;
mod debezium;
mod layout;
mod registry;
mod start;
mod values;

use stepwell_contract::PropertyProblem;

pub use access::{KafkaAccess, KafkaTuning, Sasl, SaslMechanism};
pub use connection::KafkaConnection;
pub use debezium::{DebeziumOptions, UnavailableValue};
pub use layout::{MessageFormat, MessageLayout};
pub use registry::{MessagePart, RegistryAccess};
pub use start::KafkaStart;
pub(super) use values::PASSED_ON;
use values::{Result, listed, missing};

use super::Properties;
use crate::{Role, StepType};

pub fn kafka_topics(properties: &Properties, role: Role) -> Result<Vec<String>> {
    let mut topics: Vec<String> = listed(properties, "topic").map(str::to_owned).collect();
    topics.sort();
    topics.dedup();
    let is_name = |name: &String| {
        name.len() <= 249 && name.chars().all(|each| each.is_ascii_alphanumeric() || "._-".contains(each))
    };
    let problem = |cause: &str, fix: &str| Err(PropertyProblem::new("topic", cause, fix));
    match topics.len() {
        0 => Err(missing("topic", "each stream of this connection")),
        2.. if role == Role::Sink => problem("a sink writes a stream to one topic", "use a connection for each"),
        _ if topics.iter().all(is_name) => Ok(topics),
        _ => problem("this is not a topic's name", "use letters, digits, `.`, `_` and `-`, with `;` between topics"),
    }
}

/// All that can be told without the stream. Gives the names of the client settings that have no effect.
pub(super) fn check<'a>(properties: &'a Properties, connector: &StepType) -> Result<Vec<&'a String>> {
    KafkaConnection::read(connector, properties)?;
    kafka_topics(properties, connector.role)?;
    DebeziumOptions::read(properties, false)?;
    KafkaStart::read(properties)?;
    Ok(KafkaTuning::unused(properties).collect())
}
