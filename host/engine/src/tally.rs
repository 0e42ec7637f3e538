//! How a fan-out stands: which children may start, and what the parent comes to.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use stepwell_config::FanOut;
use stepwell_contract::Failure;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Tally {
    items: usize,
    batch_size: usize,
    concurrency: usize,
    breaker: Option<usize>,
    running: usize,
    succeeded: usize,
    failed: usize,
    failed_in_a_row: usize,
    is_stopped: bool,
    first_failure: Option<String>,
    /// A child has changed an attribute, and the asset's `update` is yet to be raised.
    pub owes_update: bool,
}

impl Tally {
    pub fn new(fan_out: &FanOut, items: usize) -> Self {
        let FanOut { batch_size, concurrency, breaker, .. } = *fan_out;
        Self { items, batch_size, concurrency, breaker, ..Self::default() }
    }

    /// For a retry, in which only the children that have succeeded still count.
    pub fn again(self, succeeded: usize) -> Self {
        Self { succeeded, running: 0, failed: 0, failed_in_a_row: 0, is_stopped: false, first_failure: None, ..self }
    }

    fn children(&self) -> usize {
        self.items.div_ceil(self.batch_size.max(1))
    }

    fn unstarted(&self) -> usize {
        self.children().saturating_sub(self.running + self.succeeded + self.failed)
    }

    /// How many more children are to start now. They count as running from here on.
    pub fn start_more(&mut self) -> usize {
        let room =
            if self.is_stopped { 0 } else { self.concurrency.saturating_sub(self.running).min(self.unstarted()) };
        self.running += room;
        room
    }

    /// `was_started` is false for a child that is cancelled before its turn.
    pub fn note_end(&mut self, failure: Option<&Failure>, was_started: bool) {
        self.running = self.running.saturating_sub(usize::from(was_started));
        let Some(failure) = failure else {
            (self.succeeded, self.failed_in_a_row) = (self.succeeded + 1, 0);
            return;
        };
        (self.failed, self.failed_in_a_row) = (self.failed + 1, self.failed_in_a_row + 1);
        self.is_stopped |= self.failed_in_a_row >= self.breaker.unwrap_or(1);
        self.first_failure.get_or_insert_with(|| failure.message.clone());
    }

    /// Absent while any child is running or still to start.
    pub fn outcome(&self) -> Option<Result<(), Failure>> {
        let is_over = self.running == 0 && (self.is_stopped || self.unstarted() == 0);
        let failure = |first: &String| {
            let (failed, children, unit) =
                (self.failed, self.children(), if self.batch_size > 1 { "batches" } else { "files" });
            let unstarted =
                Some(self.unstarted()).filter(|count| *count > 0).map(|count| format!(", and {count} did not start"));
            let message =
                format!("{failed} of {children} {unit} failed{}; the first: {first}", unstarted.unwrap_or_default());
            Err(Failure::permanent("FanOutFailed", message))
        };
        is_over.then(|| self.first_failure.as_ref().map_or(Ok(()), failure))
    }

    /// The parent's `context`. Once it has ended, children that never ran count as failed.
    pub fn context(&self, has_ended: bool) -> Map<String, Value> {
        let failed = if has_ended { self.children() - self.succeeded } else { self.failed };
        let mut counts = vec![("TotalItems", self.items)];
        if self.batch_size > 1 {
            counts.extend([("BatchSize", self.batch_size), ("TotalBatches", self.children())]);
            counts.extend([("SucceededBatches", self.succeeded), ("FailedBatches", failed)]);
        } else {
            counts.extend([("SucceededItems", self.succeeded), ("FailedItems", failed)]);
        }
        let tripped = (self.is_stopped && self.breaker.is_some()).then(|| ("CircuitBreakerTripped", true.into()));
        let values = counts.into_iter().map(|(name, count)| (name, count.into())).chain(tripped);
        values.map(|(name, value)| (format!("applyTo{name}"), value)).collect()
    }

    /// A child's `context`. `item_index` is that of its first file.
    pub fn child_context(parent_id: &str, item_index: usize) -> Map<String, Value> {
        Map::from_iter([
            ("parentInvocationId".into(), parent_id.into()),
            ("applyToItemIndex".into(), item_index.into()),
        ])
    }

    pub fn not_run() -> Failure {
        Failure::permanent("NotRun", "the fan-out stopped before this one's turn; retry the parent invocation")
    }
}
