//! What is shown of an invocation. Nothing in it is secret.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use stepwell_config::Trigger;
use stepwell_contract::Failure;
use stepwell_egress::Exchange;
use stepwell_sandbox::LogLine;

pub use stepwell_contract::Status;

/// A step that polls for long keeps only this many of its last requests and log lines.
const MOST_KEPT: usize = 200;
const MOST_FAILURES: usize = 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum StepStatus {
    Succeeded,
    Failed,
    /// Suspended, or between two tries.
    Waiting,
    /// Not run, or not yet. If its `when` is the cause, it has `skippedBecause`.
    Skipped,
}

#[derive(Clone, Debug, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct StepReport {
    /// From 1.
    pub number: usize,
    pub step_type: String,
    pub description: Option<String>,
    pub status: StepStatus,
    /// A resumption is no new try.
    pub tries: u32,
    pub error: Option<Failure>,
    /// The time spent in its tries, without the waits between them.
    pub duration_ms: f64,
    pub requests: Vec<Exchange>,
    pub logs: Vec<LogLine>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lookup: Option<LookupReport>,
    /// What the step has said of itself, such as an outside job's id and link.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub details: BTreeMap<String, String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub skipped_because: Option<String>,
    /// Of a step in a `forEach`. Its requests and logs are those of the last items.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub items: Option<ItemCounts>,
    /// It is a step of `onFailure`.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub on_failure: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, utoipa::ToSchema)]
pub struct ItemCounts {
    pub total: u64,
    pub succeeded: u64,
    pub skipped: u64,
    /// Those that `onError` has passed over.
    pub failed: u64,
    /// The first twenty failures, passed over or not.
    pub failures: Vec<Failure>,
}

impl ItemCounts {
    fn add(&mut self, later: Self) {
        self.total += later.total;
        self.succeeded += later.succeeded;
        self.skipped += later.skipped;
        self.failed += later.failed;
        self.failures.extend(later.failures);
        self.failures.truncate(MOST_FAILURES);
    }
}

impl StepReport {
    pub fn not_run(trigger: &Trigger, index: usize) -> Self {
        let step = &trigger.steps[index];
        Self {
            number: index + 1,
            step_type: step.step_type.name.clone(),
            description: step.description.clone(),
            status: StepStatus::Skipped,
            tries: 0,
            error: None,
            duration_ms: 0.0,
            requests: Vec::new(),
            logs: Vec::new(),
            lookup: None,
            details: BTreeMap::new(),
            skipped_because: None,
            items: None,
            on_failure: index >= trigger.main_steps().len(),
        }
    }

    /// Drops its oldest requests and log lines until what is left takes about `limit` bytes at most.
    pub fn trim_to(&mut self, limit: usize) {
        fn keep_last<T: Serialize>(items: &mut Vec<T>, mut room: usize) {
            let fits = |item: &&T| {
                room.checked_sub(serde_json::to_vec(item).map_or(0, |json| json.len()))
                    .inspect(|left| room = *left)
                    .is_some()
            };
            let kept = items.iter().rev().take_while(fits).count();
            items.drain(..items.len() - kept);
        }
        keep_last(&mut self.requests, limit / 4 * 3);
        keep_last(&mut self.logs, limit / 4);
    }

    /// Adds a later call of the same step.
    pub fn absorb(&mut self, later: Self) {
        fn append<T>(kept: &mut Vec<T>, later: Vec<T>) {
            kept.drain(..kept.len().saturating_sub(MOST_KEPT.saturating_sub(later.len())));
            kept.extend(later);
        }
        if let Some(items) = later.items {
            self.items.get_or_insert_default().add(items);
        }
        // One item's skipping or success does not hide what has become of the others.
        let is_hidden = self.items.as_ref().is_some_and(|items| match later.status {
            StepStatus::Skipped => self.status != StepStatus::Skipped,
            StepStatus::Succeeded => items.failed > 0,
            StepStatus::Failed | StepStatus::Waiting => false,
        });
        if !is_hidden {
            (self.status, self.error, self.lookup) = (later.status, later.error, later.lookup);
            self.skipped_because = later.skipped_because;
        } else if later.status == StepStatus::Succeeded {
            (self.status, self.error) = (StepStatus::Failed, None);
        }
        self.on_failure = later.on_failure;
        (self.step_type, self.description) = (later.step_type, later.description);
        self.details.extend(later.details);
        while self.details.len() > MOST_KEPT {
            self.details.pop_last();
        }
        self.tries += later.tries;
        self.duration_ms += later.duration_ms;
        append(&mut self.requests, later.requests);
        append(&mut self.logs, later.logs);
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct LookupReport {
    pub source: String,
    pub records_read: u64,
    /// How many files, or assets, have a record.
    pub matched: usize,
    pub unmatched: usize,
    /// The paths or names of the first that have none.
    pub unmatched_examples: Vec<String>,
}
