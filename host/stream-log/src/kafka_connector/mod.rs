//! The `kafka` and `confluent-cloud` sources and sinks, which are the host's own and no plugins.

mod check;
mod discover;
mod encoders;
mod sink;
mod source;
mod transactions;
mod writer_schemas;

use std::sync::Arc;

use stepwell_config::StepType;
use stepwell_config::streams::{KafkaConnection, MessageLayout, Properties, kafka_topics};
use stepwell_contract::Result;
use stepwell_egress::NamedSecrets;
use stepwell_kafka::{Cluster, Registry};

use stepwell_resources::Binding;

pub(crate) use check::problems;
pub(crate) use discover::discover;

use crate::log::StreamLog;
use crate::task::Task;

/// A connection's properties, read with the values of their secrets.
struct Settings {
    connection: KafkaConnection,
    registry: Option<Registry>,
}

/// What one stream is read from or written to.
struct Mapped {
    topics: Vec<String>,
    layout: Arc<MessageLayout>,
}

impl Settings {
    async fn read(log: &StreamLog, connector: &StepType, properties: &Properties) -> Result<Self> {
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

    async fn of(log: &StreamLog, binding: &Binding) -> Result<Self> {
        Self::read(log, &binding.attachment.connector, &binding.attachment.properties).await
    }

    async fn connect(&self, log: &StreamLog) -> Result<Cluster> {
        Cluster::connect(&self.connection.access, Some(log.egress.clone())).await.map_err(|mut failure| {
            if self.connection.is_confluent_cloud {
                failure.message = failure.message.replace("`security.protocol`", "`cluster.api.endpoint`");
            }
            failure
        })
    }
}

impl Mapped {
    fn of(binding: &Binding) -> Result<Self> {
        let (properties, role) = (&binding.attachment.properties, binding.attachment.connector.role);
        let layout = MessageLayout::read(properties, role, &binding.columns, &binding.stream.spec)?;
        Ok(Self { topics: kafka_topics(properties, role)?, layout: Arc::new(layout) })
    }
}

pub(crate) async fn run(task: &Task, binding: &Arc<Binding>) -> Result<()> {
    if binding.is_sink() {
        return sink::write(task, binding).await;
    }
    // Each write stands on its own, so it can end anywhere.
    task.closing.run_until_cancelled(source::read(task, binding)).await.unwrap_or(Ok(()))
}
