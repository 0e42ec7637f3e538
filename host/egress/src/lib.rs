//! Everything that leaves the host: which destinations a step may reach, its credentials, and the
//! HTTP, AWS and socket clients. Knows nothing of Wasm or storage.
//!
//! An [`Egress`] is shared by the process, a [`Session`] by one invocation, and a [`StepEgress`]
//! serves one try of one step.

mod address;
mod anonymous;
mod answer;
mod assertion;
mod attachments;
mod auth;
mod aws;
mod buckets;
mod catalog;
mod deadline;
mod download;
mod exchange;
mod expiring;
mod folder;
mod inspect;
mod net;
mod outbound;
mod own_request;
mod pem;
mod ranged;
mod redact;
mod redirect;
mod refresh;
mod refresh_in_memory;
mod registry;
mod script;
mod secrets;
mod send;
mod session;
mod signature;
mod socket;
mod step;
mod step_socket;
mod tls;
mod tls_secrets;
mod token;
mod token_request;
mod transport;
mod webhook_secret;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use stepwell_contract::RefreshTokens;

pub use address::AllowedHost;
pub use aws::S3;
pub use aws::operations::data_operations;
pub use buckets::Bucket;
pub use exchange::Exchange;
pub use script::{CONNECTION_CLOSED, Script};
pub use secrets::{NamedSecrets, SecretsFromEnvironment};
pub use session::Session;
pub use socket::host_and_port;
pub use step::{Access, StepEgress};
pub use step_socket::escaped;
pub use stepwell_contract::Listed;
pub use transport::install_tls_provider;

#[derive(Clone, Default)]
pub struct EgressSettings {
    /// Loopback and private destinations that steps may call all the same.
    pub allowed_hosts: Vec<AllowedHost>,
    /// A folder that stands for S3.
    pub buckets: Option<PathBuf>,
    /// The folder of a content store, which steps can read as the bucket `stepwell-content`.
    pub content_folder: Option<PathBuf>,
    /// The bucket and the root of a content store in S3. A Deadline queue that shares both is served as the host.
    pub content_in_s3: Option<(String, String)>,
    /// Whether a config that names no role may use the host's own AWS identity.
    pub allows_host_identity: bool,
    /// How long a secret's value may be reused by later invocations.
    pub secret_cache_time: Duration,
    /// Without it, a refresh token that replaces another lasts as long as the process.
    pub refresh_tokens: Option<Arc<dyn RefreshTokens>>,
    /// How long a request may make no progress.
    pub http_timeout: Duration,
    /// Requests are recorded and not sent, and no credential is fetched.
    pub is_dry_run: bool,
}

pub struct Egress {
    settings: EgressSettings,
    transport: Arc<transport::Transport>,
    aws: aws::Aws,
    named_secrets: Arc<dyn NamedSecrets>,
    secrets: expiring::Expiring<Arc<secrets::Secret>>,
    tokens: expiring::Expiring<String>,
    refresh_tokens: Arc<dyn RefreshTokens>,
    /// Objects that were lately seen among a queue's job attachments.
    attached: expiring::Expiring<()>,
    sockets: Arc<net::Pool>,
    tls_configs: net::TlsConfigs,
}

impl Egress {
    /// Cheap: each client is made when it is first needed.
    pub fn new(settings: EgressSettings, named_secrets: Arc<dyn NamedSecrets>) -> Arc<Self> {
        Self::with(settings, named_secrets, None)
    }

    /// One that opens no socket. `secrets` is also asked for those of Secrets Manager.
    pub fn scripted(script: Arc<dyn Script>, secrets: Arc<dyn NamedSecrets>) -> Arc<Self> {
        Self::with(EgressSettings::default(), secrets, Some(script))
    }

    fn with(
        settings: EgressSettings,
        named_secrets: Arc<dyn NamedSecrets>,
        script: Option<Arc<dyn Script>>,
    ) -> Arc<Self> {
        let transport =
            Arc::new(transport::Transport::new(settings.allowed_hosts.clone(), settings.http_timeout, script));
        Arc::new(Self {
            aws: aws::Aws::new(transport.clone(), settings.allows_host_identity),
            secrets: Default::default(),
            tokens: Default::default(),
            refresh_tokens: settings
                .refresh_tokens
                .clone()
                .unwrap_or_else(|| Arc::new(refresh_in_memory::InMemory::default())),
            attached: Default::default(),
            sockets: Arc::default(),
            tls_configs: Default::default(),
            named_secrets,
            transport,
            settings,
        })
    }

    pub fn for_dry_run(&self) -> Arc<Self> {
        Self::new(EgressSettings { is_dry_run: true, ..self.settings.clone() }, self.named_secrets.clone())
    }

    pub fn is_dry_run(&self) -> bool {
        self.settings.is_dry_run
    }

    pub fn has_bucket_folder(&self) -> bool {
        self.settings.buckets.is_some()
    }

    /// Assumes the role afresh, to show that it can be done.
    pub async fn check_role(&self, security: &stepwell_contract::Security) -> stepwell_contract::Result<()> {
        self.aws.assume_role(security).await.map(drop)
    }
}
