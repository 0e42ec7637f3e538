//! Connecting to a cluster, and saying what has gone wrong with it.

use std::sync::Arc;
use std::time::Duration;

use krafka::auth::{AuthConfig, TlsConfig};
use krafka::error::ErrorCode;
use krafka::{Kafka, KrafkaError};
use stepwell_config::streams::{KafkaAccess, KafkaTuning, Sasl, SaslMechanism};
use stepwell_contract::{Failure, Result};
use stepwell_egress::Egress;

use super::gate::Gate;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub struct Cluster {
    pub(crate) client: Kafka,
    pub(crate) tuning: KafkaTuning,
    pub(crate) timeout: Duration,
    gate: Option<Arc<Gate>>,
}

fn security(access: &KafkaAccess) -> AuthConfig {
    let mut tls = match &access.broker_certificate {
        Some(pem) => TlsConfig::new().with_ca_cert_pem(pem.clone()),
        None => TlsConfig::new().with_native_roots(),
    };
    if let Some((chain, key)) = access.client_identity.clone() {
        tls = tls.with_client_cert_pem(chain, key.into_bytes());
    }
    let Some(Sasl { mechanism, username, password }) = &access.sasl else {
        return if access.uses_tls { AuthConfig::ssl(tls) } else { AuthConfig::plaintext() };
    };
    let sasl = match mechanism {
        SaslMechanism::Plain => AuthConfig::sasl_plain(username, password),
        SaslMechanism::ScramSha256 => AuthConfig::sasl_scram_sha256(username, password),
        SaslMechanism::ScramSha512 => AuthConfig::sasl_scram_sha512(username, password),
    };
    if access.uses_tls { sasl.with_tls(tls) } else { sasl }
}

fn failure_of(error: KrafkaError, gate: Option<&Gate>) -> Failure {
    let (code, fix) = match &error {
        KrafkaError::Auth { .. } => ("KafkaRefused", "check `security.protocol`, the certificates and the credentials"),
        KrafkaError::UnknownTopic { .. } | KrafkaError::Broker { code: ErrorCode::UnknownTopicOrPartition, .. } => {
            ("NoSuchTopic", "create it, or correct its name")
        }
        KrafkaError::Broker {
            code:
                ErrorCode::TopicAuthorizationFailed
                | ErrorCode::GroupAuthorizationFailed
                | ErrorCode::TransactionalIdAuthorizationFailed,
            ..
        } => ("KafkaDenied", "give the user the permission that `stepwell connection check` names"),
        // Within a transaction, the broker's code is only in the text.
        _ if error.to_string().contains("TooLarge") => {
            ("KafkaFailed", "raise the topic's `max.message.bytes`, or filter such records out in a pipeline")
        }
        KrafkaError::NoOffset { .. } => (
            "RecordsExpired",
            "Kafka no longer has the records that were to be read next, so deactivate this and reset its state",
        ),
        // The client knows only that its proxy has said no.
        _ if let Some(failure) = gate.and_then(Gate::take_failure) => return failure,
        _ => ("KafkaFailed", "check the brokers, their addresses and `security.protocol`"),
    };
    Failure::retryable(code, format!("Kafka: {:.500}; {fix}", error.to_string()))
}

impl Cluster {
    /// With `rules`, every broker is held to the address rules, also those that the cluster itself names.
    pub async fn connect(access: &KafkaAccess, rules: Option<Arc<Egress>>) -> Result<Self> {
        let timeout = Duration::from_millis(access.tuning.request_timeout_ms.into());
        let mut builder = Kafka::builder(&access.servers)
            .client_id(&access.tuning.client_id)
            .security(security(access))
            .request_timeout(timeout)
            .connect_timeout(timeout.min(CONNECT_TIMEOUT));
        let mut gate = None;
        if let Some(rules) = rules {
            builder = builder.proxy(gate.insert(Arc::new(Gate::open(rules).await?)).as_proxy());
        }
        let client = builder.connect().await.map_err(|error| failure_of(error, gate.as_deref()))?;
        Ok(Self { client, tuning: access.tuning.clone(), timeout, gate })
    }

    /// The same connections, with another `isolation.level`.
    pub(crate) fn reading_uncommitted(&self, reads_uncommitted: bool) -> Self {
        Self { tuning: KafkaTuning { reads_uncommitted, ..self.tuning.clone() }, ..self.clone() }
    }

    pub(crate) fn explain<T>(&self, result: krafka::Result<T>) -> Result<T> {
        result.map_err(|error| failure_of(error, self.gate.as_deref()))
    }
}
