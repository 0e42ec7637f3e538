//! What a run has come to since its last commit.

use std::collections::BTreeMap;
use std::time::Duration;

use serde_json::{Map, Value};
use stepwell_contract::Failure;

use crate::gates::{Feedback, Hold};
use crate::parts::PartChange;
use crate::{Changes, StepReport};

/// All of it is to be committed together with the new progress.
#[derive(Default)]
pub struct Advance {
    /// By the steps' indexes. Each is to be added to what earlier tries have reported.
    pub reports: BTreeMap<usize, StepReport>,
    pub warnings: Vec<String>,
    /// One for each step that has succeeded.
    pub changes: Vec<Changes>,
    pub parts: Vec<PartChange>,
    pub feedback: Vec<Feedback>,
    /// Each try's step type and milliseconds.
    pub timings: Vec<(String, f64)>,
    /// With `Succeeded`: the names under `$state` that the run has changed.
    pub state: Map<String, Value>,
    /// A step has suspended, to wait for more than its next turn.
    pub has_suspended: bool,
    /// A step that had suspended has been called again.
    pub has_resumed: bool,
    /// What all the suspended steps wait for, besides a time.
    pub awaited_callbacks: Vec<u32>,
    pub awaited_jobs: Vec<String>,
    pub next: Next,
    /// A step has suspended for no time.
    pub(super) has_yielded: bool,
}

#[derive(Debug, Default)]
pub enum Next {
    #[default]
    Continue,
    /// No try is under way, and none can start. Something that it awaits ends the sleep too.
    Wait(Sleep),
    Succeeded,
    /// The driver is to call [`Progress::start_on_failure`](crate::Progress::start_on_failure).
    Failed(Failure),
}

#[derive(Debug, Default)]
pub struct Sleep {
    pub delay: Option<Duration>,
    /// It is to be woken when this gate opens.
    pub gate: Option<Hold>,
    /// Of the step that is held there, or 0 if no try of it has failed.
    pub last_failed_at: i64,
}

impl Advance {
    pub fn to(next: Next) -> Self {
        Self { next, ..Self::default() }
    }

    /// Before another try starts.
    pub(super) fn must_be_stored(&self) -> bool {
        !self.timings.is_empty() || !self.parts.is_empty()
    }

    pub(super) fn report(&mut self, report: StepReport) {
        match self.reports.get_mut(&(report.number - 1)) {
            Some(earlier) => earlier.absorb(report),
            None => drop(self.reports.insert(report.number - 1, report)),
        }
    }

    pub(super) fn warn(&mut self, warning: String) {
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }
}
