//! `stepwell serve`.

use std::io::Write;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use rustix::process::{Resource, getrlimit, setrlimit};
use stepwell_contract::Clock;
use stepwell_server::Tls;
use stepwell_service::{ContentLocation, Deployment, Service, Settings};
use tokio::net::TcpListener;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio_util::sync::CancellationToken;

use crate::backup::StorageOptions;
use crate::clusters::ClusterOptions;
use crate::exit::{Outcome, Stop};
use crate::options::{EgressOptions, HostIdentity, LimitOptions, PluginOptions, RoleOptions, seconds};
use crate::telemetry::{self, LogFormat};

/// How long the last commits and traces may take after the drain. A writer that is stuck does not keep the process.
const LONGEST_CLOSE: Duration = Duration::from_secs(10);

/// Run the service
#[derive(Args)]
#[command(after_help = "Example:\n  stepwell serve --data ./data --buckets ./buckets\n\n\
    STEPWELL_TOKEN sets the administrator's token; without it, the first start makes one.\n\
    STEPWELL_MASTER_KEY (64 hex digits) seals secrets; without it, DIR/master.key does.\n\
    OTEL_EXPORTER_OTLP_ENDPOINT turns on traces.")]
pub struct Serve {
    #[command(flatten)]
    storage: StorageOptions,
    /// With --database, how long a host that is silent keeps its work
    #[arg(long, value_name = "N", default_value_t = 20, value_parser = clap::value_parser!(u64).range(2..=3600))]
    lease_seconds: u64,
    /// The address to listen on
    #[arg(long, value_name = "ADDR", env = "STEPWELL_LISTEN", default_value = "127.0.0.1:8080")]
    listen: String,
    /// Keep files' content in S3, not in the data folder
    #[arg(long, value_name = "s3://BUCKET/ROOT", env = "STEPWELL_CONTENT")]
    content: Option<ContentLocation>,
    /// How others reach the service, for files' URLs [default: the address it listens on]
    #[arg(long, value_name = "URL", env = "STEPWELL_PUBLIC_URL", value_parser = crate::client::base_url)]
    public_url: Option<String>,
    /// Serve HTTPS with this certificate chain
    #[arg(long, value_name = "FILE.pem", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's private key
    #[arg(long, value_name = "FILE.pem", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// How many invocations run at once
    #[arg(long, value_name = "N", default_value_t = 128, value_parser = clap::value_parser!(u32).range(1..=4096))]
    concurrency: u32,
    /// How many invocations of one connector run at once
    #[arg(long, value_name = "N", default_value_t = 16, value_parser = clap::value_parser!(u32).range(1..=4096))]
    connector_concurrency: u32,
    /// How many invocations one connector may have waiting before writes that add to them get a 429
    #[arg(long, value_name = "N", default_value_t = 100_000, value_parser = clap::value_parser!(i64).range(1..))]
    max_backlog: i64,
    /// How long a step that sets neither `retry` nor `retryCount` is tried again [default: three retries]
    #[arg(long, value_name = "N", env = "STEPWELL_DEFAULT_RETRY_SECONDS", value_parser = seconds)]
    default_retry_seconds: Option<Duration>,
    /// How long runs under way may take to finish after SIGTERM
    #[arg(long, value_name = "N", default_value = "30", value_parser = seconds)]
    drain_seconds: Duration,
    /// How long steps' requests, answers and logs are kept
    #[arg(long, value_name = "N", default_value = "7", value_parser = days)]
    trace_retention_days: Duration,
    /// How long ended invocations are kept
    #[arg(long, value_name = "N", default_value = "90", value_parser = days)]
    invocation_retention_days: Duration,
    /// How long a stream with no `retention.ms` keeps its records
    #[arg(long, value_name = "N", default_value = "7", value_parser = days)]
    stream_retention_days: Duration,
    /// How long a sink or a pipeline that keeps failing holds its streams' records past their retention
    #[arg(long, value_name = "N", default_value = "7", value_parser = days)]
    failed_reader_days: Duration,
    /// How many streams, or partitions of them, the active sources and sinks may have in all
    #[arg(long, value_name = "N", default_value_t = 64, value_parser = clap::value_parser!(u32).range(1..=4096))]
    max_connection_tasks: u32,
    /// [default: text at a terminal, else json]
    #[arg(long, value_name = "FORMAT", env = "STEPWELL_LOG_FORMAT")]
    log_format: Option<LogFormat>,
    /// error, warn, info or debug
    #[arg(long, value_name = "LEVEL", env = "STEPWELL_LOG_LEVEL", default_value = "info")]
    log_level: tracing::Level,
    #[command(flatten)]
    clusters: ClusterOptions,
    #[command(flatten)]
    egress: EgressOptions,
    #[command(flatten)]
    plugins: PluginOptions,
    #[command(flatten)]
    roles: RoleOptions,
    #[command(flatten)]
    limits: LimitOptions,
}

fn days(text: &str) -> Result<Duration, String> {
    seconds(text).map(|count| count * 86_400).map_err(|_| "write a number of days, such as 30 or 0.5".into())
}

fn from_environment(name: &str) -> Option<String> {
    std::env::var(name).ok().map(|value| value.trim().to_owned()).filter(|value| !value.is_empty())
}

struct Signals {
    terminate: Signal,
    interrupt: Signal,
    /// Caught and never read, so that a write past a limit on file size fails and does not end the process.
    _file_too_large: Signal,
}

impl Signals {
    fn catch() -> std::io::Result<Self> {
        let file_too_large = SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw());
        Ok(Self {
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
            _file_too_large: signal(file_too_large)?,
        })
    }

    async fn stop(&mut self) {
        tokio::select! {
            _ = self.terminate.recv() => {}
            _ = self.interrupt.recv() => {}
        }
    }
}

impl Serve {
    pub async fn execute(self) -> Outcome {
        stepwell_egress::install_tls_provider();
        let traces = telemetry::start(self.log_format, self.log_level)?;
        let mut signals = Signals::catch().map_err(Stop::failed)?;
        // The usual soft limit of 1024 is fewer than the connections that are accepted.
        let files = getrlimit(Resource::Nofile);
        let _ = setrlimit(Resource::Nofile, rustix::process::Rlimit { current: files.maximum, ..files });

        let tls = self
            .tls_cert
            .as_ref()
            .zip(self.tls_key.as_ref())
            .map(|(chain, key)| Tls::load(chain, key))
            .transpose()
            .map_err(Stop::invalid)?;
        let (listener, address) = self.bind().await?;
        let url = format!("{}://{address}", if tls.is_some() { "https" } else { "http" });
        if tls.is_none() && !address.ip().is_loopback() {
            tracing::warn!("tokens reach {address} unencrypted; use --tls-cert, or put a proxy with TLS in front");
        }
        let instances = self.concurrency + self.max_connection_tasks + stepwell_service::QUERY_INSTANCES;
        let plugins = self.plugins.load(self.limits.limits(), instances).await?;
        let settings = self.settings(&url)?;
        plugins.sandbox.keep_scratch_files_in(&settings.data);
        let egress = self.egress.settings(HostIdentity::Deny, false);
        let service = tokio::select! {
            started = Service::start(settings, egress, plugins) => started.map_err(Stop::failed)?,
            () = signals.stop() => return Ok(()),
        };

        let stop = CancellationToken::new();
        let server = tokio::spawn(stepwell_server::serve(listener, tls, service.clone(), stop.clone()));
        // Standard output may be full or closed, as standard error may.
        let announcement = format!("listening on {url}\n");
        tokio::task::spawn_blocking(move || std::io::stdout().write_all(announcement.as_bytes()));
        tracing::info!(version = env!("CARGO_PKG_VERSION"), url, "ready");

        signals.stop().await;
        tracing::info!("stopping: finishing what is under way; a second signal stops at once");
        let deadline = tokio::time::Instant::now() + self.drain_seconds;
        service.begin_drain();
        stop.cancel();
        let drain = async {
            let _ = tokio::time::timeout_at(deadline, server).await;
            service.close(deadline.into_std()).await;
            let _ = tokio::task::spawn_blocking(move || traces.map(|traces| traces.shutdown())).await;
        };
        tokio::select! {
            () = drain => tracing::info!("stopped"),
            () = tokio::time::sleep_until(deadline + LONGEST_CLOSE) => {
                tracing::warn!("stopping with writes that have not committed; none of them was acknowledged");
            }
            () = signals.stop() => {}
        }
        Ok(())
    }

    async fn bind(&self) -> Outcome<(TcpListener, SocketAddr)> {
        let bound = TcpListener::bind(&self.listen).await.and_then(|listener| Ok((listener.local_addr()?, listener)));
        bound.map(|(address, listener)| (listener, address)).map_err(|error| {
            let message = format!("cannot listen on {}: {error}; choose another HOST:PORT with --listen", self.listen);
            if error.kind() == std::io::ErrorKind::InvalidInput {
                Stop::Invalid(message)
            } else {
                Stop::Failed(message)
            }
        })
    }

    fn settings(&self, url: &str) -> Outcome<Settings> {
        let Deployment { data, database } = self.storage.deployment()?;
        Ok(Settings {
            data,
            database,
            lease: Duration::from_secs(self.lease_seconds),
            content: self.content.clone(),
            public_url: self.public_url.clone().unwrap_or_else(|| url.to_owned()),
            admin_token: from_environment("STEPWELL_TOKEN"),
            master_key: from_environment("STEPWELL_MASTER_KEY"),
            prefixes: self.roles.prefixes(),
            concurrency: self.concurrency as usize,
            connector_concurrency: self.connector_concurrency as usize,
            max_backlog: self.max_backlog,
            default_retry: self.default_retry_seconds,
            trace_retention: self.trace_retention_days,
            invocation_retention: self.invocation_retention_days,
            stream_retention: self.stream_retention_days,
            failed_reader_hold: self.failed_reader_days,
            connection_tasks: self.max_connection_tasks as usize,
            sql_engine: crate::options::sql_engine(),
            kafka: self.clusters.kafka()?,
            flink: self.clusters.flink()?,
            clock: Clock::default(),
            network: None,
        })
    }
}
