//! What a Kafka connection's properties say.

use std::sync::Arc;

use stepwell_config::StepType;
use stepwell_config::streams::{KafkaConnection, MessageLayout, Properties, kafka_topics};
use stepwell_contract::Result;
use stepwell_egress::NamedSecrets;
use stepwell_kafka::{Cluster, Registry};

use stepwell_resources::Binding;

use crate::log::StreamLog;

/// A connection's properties, read with the values of their secrets.
pub(super) struct Settings {
    pub connection: KafkaConnection,
    pub registry: Option<Registry>,
}

/// What one stream is read from or written to.
pub(super) struct Mapped {
    pub topics: Vec<String>,
    pub layout: Arc<MessageLayout>,
}

impl Settings {
    pub async fn read(log: &StreamLog, connector: &StepType, properties: &Properties) -> Result<Self> {
        let (mut properties, secrets) = (properties.clone(), log.registry.secrets());
        for property in connector.secret_properties() {
            if let Some(name) = properties.get_mut(property) {
                *name = secrets.value_of(name).await?;
            }
        }
        let connection = KafkaConnection::read(connector, &properties)?;
        let registry = connection.registry.clone().map(|access| Registry::new(access, log.egress.clone()));
        Ok(Self { connection, registry })
    }

    pub async fn of(log: &StreamLog, binding: &Binding) -> Result<Self> {
        Self::read(log, &binding.attachment.connector, &binding.attachment.properties).await
    }

    pub async fn connect(&self, log: &StreamLog) -> Result<Cluster> {
        Cluster::connect(&self.connection.access, Some(log.egress.clone())).await.map_err(|mut failure| {
            if self.connection.is_confluent_cloud {
                failure.message = failure.message.replace("`security.protocol`", "`cluster.api.endpoint`");
            }
            failure
        })
    }
}

impl Mapped {
    pub fn of(binding: &Binding) -> Result<Self> {
        let (properties, role) = (&binding.attachment.properties, binding.attachment.connector.role);
        let layout = MessageLayout::read(properties, role, &binding.columns, &binding.stream.spec)?;
        Ok(Self { topics: kafka_topics(properties, role)?, layout: Arc::new(layout) })
    }
}
