//! What the queue counts as it works.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use prometheus::{HistogramOpts, HistogramVec, IntCounter, IntCounterVec, Opts};
use stepwell_contract::Status;
use stepwell_resources::Definition;

const MOST_SETS_KEPT: usize = 256;

/// The runs that have succeeded or failed in some stretch of time.
#[derive(Default)]
pub struct Ended {
    pub succeeded: u64,
    pub failed: u64,
    /// From each one's event to its end, added up.
    pub latency_ms: i64,
}

pub struct QueueMetrics {
    pub invocations: IntCounterVec,
    pub step_duration: HistogramVec,
    pub queue_time: HistogramVec,
    ended: Mutex<Ended>,
    /// By the digest of a set of connectors.
    unmatched: Mutex<HashMap<u128, Arc<[IntCounter]>>>,
}

/// From a millisecond to about nine minutes.
pub fn seconds_histogram(name: &str, help: &str, labels: &[&str]) -> prometheus::Result<HistogramVec> {
    HistogramVec::new(HistogramOpts::new(name, help).buckets(prometheus::exponential_buckets(0.001, 3.0, 13)?), labels)
}

impl QueueMetrics {
    pub(crate) fn new() -> prometheus::Result<Self> {
        let invocations = Opts::new("stepwell_invocations_total", "Invocations that have ended");
        Ok(Self {
            invocations: IntCounterVec::new(invocations, &["connector", "status"])?,
            step_duration: seconds_histogram(
                "stepwell_step_duration_seconds",
                "Time of one try of a step",
                &["connector", "step_type"],
            )?,
            queue_time: seconds_histogram(
                "stepwell_queue_time_seconds",
                "Time from an event to the start of its run",
                &["connector"],
            )?,
            ended: Mutex::default(),
            unmatched: Mutex::default(),
        })
    }

    pub(crate) fn note_end(&self, connector: &str, status: Status, latency_ms: i64) {
        self.invocations.with_label_values(&[connector, status.name()]).inc();
        let mut ended = self.ended.lock();
        match status {
            Status::Succeeded => ended.succeeded += 1,
            Status::Failed => ended.failed += 1,
            _ => return,
        }
        ended.latency_ms += latency_ms;
    }

    /// Those of each connector's `NOT_APPLICABLE` invocations.
    pub(crate) fn unmatched_counters(&self, digest: u128, connectors: &[Arc<Definition>]) -> Arc<[IntCounter]> {
        let mut known = self.unmatched.lock();
        if known.len() >= MOST_SETS_KEPT {
            known.clear();
        }
        let counter = |connector: &Arc<Definition>| {
            self.invocations.with_label_values(&[&connector.name, Status::NotApplicable.name()])
        };
        known.entry(digest).or_insert_with(|| connectors.iter().map(counter).collect()).clone()
    }

    /// Since the last call.
    pub fn take_ended(&self) -> Ended {
        std::mem::take(&mut self.ended.lock())
    }
}
