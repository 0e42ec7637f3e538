//! Logs, and OpenTelemetry traces when an endpoint is set.

use std::io::{IsTerminal, Write};

use bytes::Bytes;
use clap::ValueEnum;
use opentelemetry::trace::TracerProvider;
use opentelemetry_http::{HttpClient, HttpError};
use opentelemetry_otlp::{SpanExporter, WithHttpConfig};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::trace::SdkTracerProvider;
use serde_json::{Map, Value};
use stepwell_contract::{MAX_MESSAGE_BYTES, shorten};
use tracing::Level;
use tracing_subscriber::filter::{FilterExt, Targets, filter_fn};
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{Layer, fmt};

use crate::exit::{Outcome, Stop};
use crate::log_queue;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum LogFormat {
    Json,
    Text,
}

/// Libraries are held to their errors at any level, since below that they may print what they send.
fn up_to(level: Level) -> Targets {
    Targets::new().with_target("stepwell", level).with_default(Level::ERROR)
}

/// Takes each event in one write, as the formatter makes it.
struct LogWriter;

impl Write for LogWriter {
    fn write(&mut self, line: &[u8]) -> std::io::Result<usize> {
        log_queue::write(bounded(&String::from_utf8_lossy(line)));
        Ok(line.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

/// A line of JSON stays one, with each of its texts shortened.
fn bounded(line: &str) -> String {
    if line.len() <= MAX_MESSAGE_BYTES {
        return line.to_owned();
    }
    let Ok(mut fields) = serde_json::from_str::<Map<String, Value>>(line) else { return shorten(line).into_owned() };
    for value in fields.values_mut() {
        if let Value::String(text) = value {
            *text = shorten(text).into_owned();
        }
    }
    format!("{}\n", Value::Object(fields))
}

/// The usual hook writes to standard error itself, and so would hold up the thread and the locks that it has.
fn log_panics() {
    std::panic::set_hook(Box::new(|panic| {
        let (thread, backtrace) = (std::thread::current(), std::backtrace::Backtrace::capture());
        let backtrace =
            (backtrace.status() == std::backtrace::BacktraceStatus::Captured).then(|| backtrace.to_string());
        tracing::error!(backtrace, "thread '{}' {panic}", thread.name().unwrap_or_default());
    }));
}

pub fn log_warnings() {
    let layer = fmt::layer().with_writer(|| LogWriter).with_ansi(false).without_time().with_target(false);
    tracing_subscriber::registry().with(layer.with_filter(up_to(Level::WARN))).init();
}

/// Gives the provider of traces, if there is one, to be shut down so that its last spans are sent.
pub fn start(format: Option<LogFormat>, level: Level) -> Outcome<Option<SdkTracerProvider>> {
    let format = format.unwrap_or(if std::io::stderr().is_terminal() { LogFormat::Text } else { LogFormat::Json });
    log_queue::start().map_err(Stop::failed)?;
    // Its own errors would go straight to standard error.
    let log = fmt::layer().with_writer(|| LogWriter).with_target(false).log_internal_errors(false);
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
    log_panics();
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_line_is_cut_and_stays_one_line_of_its_format() {
        let message = format!("the key `{}` is unknown; remove it", "k".repeat(100_000));
        let json = bounded(&format!("{}\n", serde_json::json!({ "level": "WARN", "message": message, "tries": 3 })));
        let fields: Value = serde_json::from_str(&json).unwrap();
        assert_eq!((&fields["level"], &fields["tries"]), (&"WARN".into(), &3.into()));
        for line in [json, bounded(&format!("WARN {message}\n"))] {
            assert!(line.len() < 400 && line.contains("` is unknown; remove it"), "{line}");
            assert_eq!(line.find('\n'), Some(line.len() - 1));
        }
    }
}
