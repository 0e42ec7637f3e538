//! Logs, and OpenTelemetry traces when an endpoint is set.

use std::io::IsTerminal;

use bytes::Bytes;
use clap::ValueEnum;
use opentelemetry::trace::TracerProvider;
use opentelemetry_http::{HttpClient, HttpError};
use opentelemetry_otlp::{SpanExporter, WithHttpConfig};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::trace::SdkTracerProvider;
use tracing::Level;
use tracing_subscriber::filter::{FilterExt, Targets, filter_fn};
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{Layer, fmt};

use crate::exit::{Outcome, Stop};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum LogFormat {
    Json,
    Text,
}

/// Libraries are held to their errors at any level, since below that they may print what they send.
fn up_to(level: Level) -> Targets {
    Targets::new().with_target("stepwell", level).with_default(Level::ERROR)
}

pub fn log_warnings() {
    let layer = fmt::layer().with_writer(std::io::stderr).with_ansi(false).without_time().with_target(false);
    tracing_subscriber::registry().with(layer.with_filter(up_to(Level::WARN))).init();
}

/// Gives the provider of traces, if there is one, to be shut down so that its last spans are sent.
pub fn start(format: Option<LogFormat>, level: Level) -> Outcome<Option<SdkTracerProvider>> {
    let format = format.unwrap_or(if std::io::stderr().is_terminal() { LogFormat::Text } else { LogFormat::Json });
    // A full disk under the log must not be reported to that same log.
    let log = fmt::layer().with_writer(std::io::stderr).with_target(false).log_internal_errors(false);
    let log = match format {
        LogFormat::Json => log.json().flatten_event(true).boxed(),
        LogFormat::Text => log.with_ansi(crate::files::wants_colour(std::io::stderr())).boxed(),
    };
    // Spans are for traces alone, so that they cost nothing without an endpoint.
    let log = log.with_filter(up_to(level).and(filter_fn(|metadata| metadata.is_event())));

    let has_endpoint = ["OTEL_EXPORTER_OTLP_ENDPOINT", "OTEL_EXPORTER_OTLP_TRACES_ENDPOINT"]
        .iter()
        .any(|name| std::env::var_os(name).is_some_and(|value| !value.is_empty()));
    let provider = has_endpoint.then(provider).transpose()?;
    let traces = provider.as_ref().map(|provider| {
        let layer = tracing_opentelemetry::layer()
            .with_tracer(provider.tracer("stepwell"))
            .with_location(false)
            .with_threads(false);
        layer.with_filter(Targets::new().with_target("stepwell", Level::INFO))
    });
    tracing_subscriber::registry().with(log).with(traces).init();
    Ok(provider)
}

fn provider() -> Outcome<SdkTracerProvider> {
    let client =
        reqwest::Client::builder().timeout(std::time::Duration::from_secs(10)).build().map_err(Stop::failed)?;
    let exporter = SpanExporter::builder()
        .with_http()
        .with_http_client(OnRuntime(client, tokio::runtime::Handle::current()))
        .build();
    let exporter =
        exporter.map_err(|error| Stop::invalid(format!("OTEL_EXPORTER_OTLP_ENDPOINT cannot be used: {error}")))?;
    let name = std::env::var("OTEL_SERVICE_NAME").unwrap_or_else(|_| "stepwell".into());
    Ok(SdkTracerProvider::builder()
        .with_batch_exporter(exporter)
        .with_resource(Resource::builder().with_service_name(name).build())
        .build())
}

/// The exporter has a thread of its own, with no runtime to send on.
#[derive(Debug)]
struct OnRuntime(reqwest::Client, tokio::runtime::Handle);

#[async_trait::async_trait]
impl HttpClient for OnRuntime {
    async fn send_bytes(&self, request: http::Request<Bytes>) -> Result<http::Response<Bytes>, HttpError> {
        let (client, request) = (self.0.clone(), request.try_into()?);
        let send = async move {
            let response = client.execute(request).await?;
            Ok(http::Response::builder().status(response.status()).body(response.bytes().await?)?)
        };
        self.1.spawn(send).await?
    }
}
