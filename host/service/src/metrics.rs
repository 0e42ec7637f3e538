use std::sync::atomic::{AtomicU64, Ordering};

use prometheus::core::Collector;
use prometheus::{
    HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry, TextEncoder,
};
use stepwell_store::tables::connectors;
use stepwell_store::tables::invocations::undelivered;
use stepwell_store::tables::resources::ResourceRow;

use crate::{Error, Result, Service};

/// Counted by whatever writes the process's log, which starts before any service does.
pub static DROPPED_LOG_LINES: AtomicU64 = AtomicU64::new(0);

pub struct Metrics {
    registry: Registry,
    /// By method, route and status.
    pub http_requests: IntCounterVec,
    /// By method and route.
    pub http_duration: HistogramVec,
    pub(crate) invocations: IntCounterVec,
    pub(crate) step_duration: HistogramVec,
    pub(crate) queue_time: HistogramVec,
}

fn registered<C: Collector + Clone + 'static>(
    registry: &Registry,
    made: prometheus::Result<C>,
) -> prometheus::Result<C> {
    let collector = made?;
    registry.register(Box::new(collector.clone()))?;
    Ok(collector)
}

impl Metrics {
    pub(crate) fn new() -> prometheus::Result<Self> {
        let registry = Registry::new();
        let counter =
            |name: &str, help: &str, labels| registered(&registry, IntCounterVec::new(Opts::new(name, help), labels));
        let histogram = |name: &str, help: &str, labels| {
            let options = HistogramOpts::new(name, help).buckets(prometheus::exponential_buckets(0.001, 3.0, 13)?);
            registered(&registry, HistogramVec::new(options, labels))
        };
        Ok(Self {
            http_requests: counter(
                "stepwell_http_requests_total",
                "API requests answered",
                &["method", "route", "status"][..],
            )?,
            http_duration: histogram(
                "stepwell_http_request_duration_seconds",
                "Time to an answer's first byte",
                &["method", "route"][..],
            )?,
            invocations: counter(
                "stepwell_invocations_total",
                "Invocations that have ended",
                &["connector", "status"],
            )?,
            step_duration: histogram(
                "stepwell_step_duration_seconds",
                "Time of one try of a step",
                &["connector", "step_type"],
            )?,
            queue_time: histogram(
                "stepwell_queue_time_seconds",
                "Time from an event to the start of its run",
                &["connector"],
            )?,
            registry,
        })
    }
}

impl Service {
    /// In Prometheus's text format.
    pub async fn metrics_text(&self) -> Result<String> {
        let log = self.streams.log.clone();
        let read = move |sql: &dyn stepwell_store::Sql| {
            let (mut states, tripped) = (Vec::new(), connectors::tripped(sql)?);
            for (id, backlog) in connectors::backlogs(sql)? {
                if let Some(row) = ResourceRow::with_id(sql, &id)?.filter(|row| row.deleted_at.is_none()) {
                    states.push((row.name, backlog, tripped.contains(&id), undelivered::count_failed(sql, &id)?));
                }
            }
            Ok::<_, Error>((states, crate::streams::gauges(sql, &*log)?))
        };
        let (states, of_streams) = self.store.read(read).await?;
        let counts = self.store.database.counts();
        let render = || {
            let now = Registry::new();
            let gauge =
                |name: &str, help: &str| registered(&now, IntGaugeVec::new(Opts::new(name, help), &["connector"]));
            let backlogs = gauge("stepwell_backlog", "Invocations that have not ended")?;
            let trips = gauge("stepwell_connector_tripped", "1 if a failure policy has disabled the connector")?;
            let failures = gauge("stepwell_connector_failed", "Failed runs that a replay would send")?;
            for (name, backlog, is_tripped, failed) in &states {
                failures.with_label_values(&[name]).set(*failed);
                backlogs.with_label_values(&[name]).set(*backlog);
                trips.with_label_values(&[name]).set(i64::from(*is_tripped));
            }
            for (name, help, labels, samples) in &of_streams {
                let gauge = registered(&now, IntGaugeVec::new(Opts::new(*name, *help), labels))?;
                samples.iter().for_each(|(values, value)| gauge.with_label_values(values).add(*value));
            }
            registered(&now, IntGauge::new("stepwell_running", "Invocations that hold a worker"))?
                .set(self.scheduler.running() as i64);
            registered(&now, IntCounter::new("stepwell_writes_total", "Writes to the database"))?.inc_by(counts.writes);
            registered(&now, IntCounter::new("stepwell_commits_total", "Commits, each of one or more writes"))?
                .inc_by(counts.commits);
            registered(&now, IntCounter::new("stepwell_log_lines_dropped_total", "Lines that the log did not take"))?
                .inc_by(DROPPED_LOG_LINES.load(Ordering::Relaxed));
            TextEncoder::new().encode_to_string(&[self.metrics.registry.gather(), now.gather()].concat())
        };
        render().map_err(Error::internal)
    }
}
