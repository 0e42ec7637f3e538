//! The metrics of every part, in Prometheus's text format.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use prometheus::core::Collector;
use prometheus::{HistogramVec, IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, TextEncoder};

use stepwell_base::{Error, Gauge, Result};
use stepwell_pipeline_tasks::pipeline_gauges;
use stepwell_queue::{Queue, connector_gauges, seconds_histogram};
use stepwell_store::{Sql, Store};
use stepwell_stream_log::stream_gauges;

/// Counted by whatever writes the process's log, which starts before any service does.
pub static DROPPED_LOG_LINES: AtomicU64 = AtomicU64::new(0);

pub struct Metrics {
    /// By method, route and status.
    pub http_requests: IntCounterVec,
    /// By method and route.
    pub http_duration: HistogramVec,
    store: Store,
    queue: Arc<Queue>,
}

fn counter(name: &str, help: &str, value: u64) -> prometheus::Result<Box<dyn Collector>> {
    let counter = IntCounter::new(name, help)?;
    counter.inc_by(value);
    Ok(Box::new(counter))
}

impl Metrics {
    pub fn new(store: Store, queue: Arc<Queue>) -> Result<Self> {
        let requests = Opts::new("stepwell_http_requests_total", "API requests answered");
        let http_requests = IntCounterVec::new(requests, &["method", "route", "status"]).map_err(Error::internal)?;
        let http_duration = seconds_histogram(
            "stepwell_http_request_duration_seconds",
            "Time to an answer's first byte",
            &["method", "route"],
        );
        Ok(Self { http_requests, http_duration: http_duration.map_err(Error::internal)?, store, queue })
    }

    pub async fn text(&self) -> Result<String> {
        let read = |sql: &dyn Sql| Ok::<_, Error>([connector_gauges(sql)?, stream_gauges(sql)?, pipeline_gauges(sql)?]);
        let stored = self.store.read(read).await?;
        self.render(stored.into_iter().flatten()).map_err(Error::internal)
    }

    fn render(&self, stored: impl Iterator<Item = Gauge>) -> prometheus::Result<String> {
        let all = prometheus::Registry::new();
        all.register(Box::new(self.http_requests.clone()))?;
        all.register(Box::new(self.http_duration.clone()))?;
        all.register(Box::new(self.queue.metrics.invocations.clone()))?;
        all.register(Box::new(self.queue.metrics.step_duration.clone()))?;
        all.register(Box::new(self.queue.metrics.queue_time.clone()))?;
        for Gauge { name, help, labels, samples } in stored {
            let gauge = IntGaugeVec::new(Opts::new(name, help), labels)?;
            for (values, value) in samples {
                gauge.with_label_values(&values).add(value);
            }
            all.register(Box::new(gauge))?;
        }
        let running = IntGauge::new("stepwell_running", "Invocations that hold a worker")?;
        running.set(self.queue.scheduler.running() as i64);
        all.register(Box::new(running))?;
        let counts = self.store.database.counts();
        all.register(counter("stepwell_writes_total", "Writes to the database", counts.writes)?)?;
        all.register(counter("stepwell_commits_total", "Commits, each of one or more writes", counts.commits)?)?;
        let exclusive = "Commits that no other host could write beside";
        all.register(counter("stepwell_exclusive_commits_total", exclusive, counts.exclusive_commits)?)?;
        let dropped = DROPPED_LOG_LINES.load(Ordering::Relaxed);
        all.register(counter("stepwell_log_lines_dropped_total", "Lines that the log did not take", dropped)?)?;
        TextEncoder::new().encode_to_string(&all.gather())
    }
}
