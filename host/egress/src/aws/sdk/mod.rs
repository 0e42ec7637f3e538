//! The AWS SDK, set up as in every AWS tool: the default credential chain, the region and the endpoints.

mod deadline;
mod errors;
mod identity;
mod lambda;
mod s3;
mod transport;

use std::collections::HashMap;
use std::sync::Arc;

use aws_config::retry::RetryConfig;
use aws_config::stalled_stream_protection::StalledStreamProtectionConfig;
use aws_config::{BehaviorVersion, SdkConfig};
use aws_credential_types::Credentials;
use aws_types::service_config::ServiceConfigKey;
use parking_lot::Mutex;
use stepwell_contract::Result;
use tokio::sync::OnceCell;

use super::region;
use crate::expiring::Expiring;
use crate::transport::Transport;

pub use s3::S3;

/// Each role session has clients of its own, so old ones are cleared out at this many.
const MAX_CLIENTS: usize = 256;

#[derive(Clone)]
pub(crate) struct Sdk(Arc<Shared>);

struct Shared {
    transport: Arc<Transport>,
    allows_host_identity: bool,
    config: OnceCell<SdkConfig>,
    credentials: Expiring<Credentials>,
    s3_clients: Clients<aws_sdk_s3::Client>,
    deadline_clients: Clients<aws_sdk_deadline::Client>,
    lambda_clients: Clients<aws_sdk_lambda::Client>,
}

/// SDK clients by credentials and region, since making one costs more than a call.
struct Clients<C>(Mutex<HashMap<(String, String), (Credentials, C)>>);

impl<C: Clone> Clients<C> {
    fn get(&self, credentials: &Credentials, region: &str, make: impl FnOnce() -> C) -> C {
        let key = (credentials.access_key_id().to_owned(), region.to_owned());
        let mut clients = self.0.lock();
        if let Some((_, client)) = clients.get(&key).filter(|(made_with, _)| made_with == credentials) {
            return client.clone();
        }
        if clients.len() >= MAX_CLIENTS {
            clients.clear();
        }
        let client = make();
        clients.insert(key, (credentials.clone(), client.clone()));
        client
    }
}

impl Sdk {
    pub fn new(transport: Arc<Transport>, allows_host_identity: bool) -> Self {
        Self(Arc::new(Shared {
            transport,
            allows_host_identity,
            config: OnceCell::new(),
            credentials: Expiring::default(),
            s3_clients: Clients(Mutex::default()),
            deadline_clients: Clients(Mutex::default()),
            lambda_clients: Clients(Mutex::default()),
        }))
    }

    async fn config(&self) -> &SdkConfig {
        let load = || {
            // The engine retries whole steps, and the transport watches for stalls.
            let loader = aws_config::defaults(BehaviorVersion::latest())
                .http_client(transport::client(self.0.transport.clone()))
                .retry_config(RetryConfig::disabled())
                .stalled_stream_protection(StalledStreamProtectionConfig::disabled());
            Box::pin(loader.load())
        };
        self.0.config.get_or_init(load).await
    }

    /// The wanted region, or else the host's.
    pub async fn region(&self, wanted: Option<&str>) -> Result<String> {
        match wanted {
            Some(_) => region::checked(wanted),
            None => region::checked(self.config().await.region().map(AsRef::as_ref)),
        }
    }

    /// The endpoint that the operator has set for the service with this SDK id.
    pub async fn custom_endpoint(&self, service_id: &str) -> Option<String> {
        let config = self.config().await;
        let key = ServiceConfigKey::builder()
            .service_id(service_id)
            .env("AWS_ENDPOINT_URL")
            .profile("endpoint_url")
            .build()
            .ok()?;
        config
            .service_config()
            .and_then(|services| services.load_config(key))
            .or(config.endpoint_url().map(str::to_owned))
    }
}
