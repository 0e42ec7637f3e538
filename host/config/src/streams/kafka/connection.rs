//! What a `kafka` or a `confluent-cloud` connection talks to. The two differ only in their properties' names.

use super::layout::formats;
use super::values::{Result, choice, text};
use super::{KafkaAccess, MessageFormat, Properties, RegistryAccess, confluent};
use crate::StepType;
use crate::native::kafka::CONFLUENT_CLOUD;

pub struct KafkaConnection {
    pub access: KafkaAccess,
    pub is_confluent_cloud: bool,
    /// What the cluster is expected to call itself.
    pub cluster_id: Option<String>,
    pub value_format: MessageFormat,
    /// Present if a format needs it.
    pub registry: Option<RegistryAccess>,
    /// Present for a sink that is exactly once.
    pub transactional_id_prefix: Option<String>,
}

impl KafkaConnection {
    pub fn read(connector: &StepType, properties: &Properties) -> Result<Self> {
        let is_confluent_cloud = connector.name == CONFLUENT_CLOUD;
        let access = if is_confluent_cloud { confluent::access(properties)? } else { KafkaAccess::read(properties)? };
        let (key_format, value_format, _) = formats(properties)?;
        let registry = match key_format.is_registered() || value_format.is_registered() {
            true if is_confluent_cloud => Some(RegistryAccess::of_confluent(properties)?),
            true => Some(RegistryAccess::of_kafka(properties, access.sasl.as_ref())?),
            false => None,
        };
        let guarantees = [("at-least-once", false), ("exactly-once", true), ("none", false)];
        let is_exactly_once = choice(properties, "sink.delivery-guarantee", &guarantees)? == Some(true);
        let prefix = text(properties, "sink.transactional-id-prefix").unwrap_or("stepwell.");
        Ok(Self {
            cluster_id: text(properties, "cluster.id").filter(|_| is_confluent_cloud).map(str::to_owned),
            transactional_id_prefix: is_exactly_once.then(|| prefix.to_owned()),
            access,
            is_confluent_cloud,
            value_format,
            registry,
        })
    }
}
