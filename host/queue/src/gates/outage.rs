//! A destination that is down, for the steps of one connector that have `retry`.
//!
//! It counts as down after several failures in a row that are not all one run's. From then on one call at a time, the
//! probe, goes to it, at that step's `retry` delays. Any answer but a retryable failure lets all the runs go.

use serde::{Deserialize, Serialize};
use stepwell_contract::{Failure, FailureKind};
use stepwell_engine::{Call, Feedback, Hold};

use stepwell_base::{Result, timestamp};
use stepwell_store::Sql;

use super::alarm::wake_at;
use crate::tables::gates;
use crate::work::Work;

const PREFIX: &str = "outage ";
const FAILURES_IN_A_ROW: u32 = 5;
/// After this, a probe whose host has gone is given up.
const LONGEST_PROBE_MS: i64 = 60_000;
/// Failures that are further apart than this are not in a row.
const KEPT_MS: i64 = 3_600_000;

pub(super) fn is_name(name: &str) -> bool {
    name.starts_with(PREFIX)
}

pub(super) struct Outage {
    name: String,
    state: State,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct State {
    destination: String,
    failures: u32,
    last_failure: Option<Failure>,
    since: i64,
    first_caller: String,
    has_other_callers: bool,
    /// Those that have failed.
    probes: u32,
    /// Present once it counts as down.
    probe_at: Option<i64>,
    is_probing: bool,
}

impl Outage {
    /// Absent if the call's step has no `retry`.
    pub fn of(sql: &dyn Sql, connector_id: &str, call: &Call) -> Result<Option<Self>> {
        if call.retry.is_none() {
            return Ok(None);
        }
        let name = format!("{PREFIX}{connector_id} {}", call.destination);
        Ok(Some(Self { state: gates::state(sql, &name)?.unwrap_or_default(), name }))
    }

    pub fn named(sql: &dyn Sql, name: &str) -> Result<Option<Self>> {
        Ok(gates::state(sql, name)?.map(|state| Self { name: name.to_owned(), state }))
    }

    /// As a circuit breaker is: no call passes but a probe.
    pub fn is_open(&self) -> bool {
        self.state.probe_at.is_some()
    }

    pub fn opens_at(&self) -> i64 {
        self.state.probe_at.unwrap_or(0)
    }

    pub fn hold(&self, now: i64) -> Option<Hold> {
        let until = self.state.probe_at.filter(|time| *time > now)?;
        let (outage, is_probing) = (self.state.last_failure.clone(), self.state.is_probing);
        Some(Hold { gate: self.name.clone(), until, outage, is_probing })
    }

    pub fn problem(&self) -> Option<String> {
        let State { destination, since, last_failure, .. } = &self.state;
        let (since, code) = (timestamp(*since), &last_failure.as_ref()?.code);
        Some(format!(
            "{destination} has been down since {since}, with {code}; its runs wait, and go on when it is back"
        ))
    }

    fn save(&self, work: &mut Work) -> Result<()> {
        gates::put(work.sql, &self.name, &self.state, work.now.max(self.opens_at()) + KEPT_MS)?;
        wake_at(work, &self.name, self.state.probe_at)
    }

    pub fn start_probe(mut self, work: &mut Work) -> Result<()> {
        (self.state.probe_at, self.state.is_probing) = (Some(work.now + LONGEST_PROBE_MS), true);
        self.save(work)
    }

    pub fn take_feedback(mut self, work: &mut Work, connector_id: &str, feedback: &Feedback) -> Result<()> {
        let is_probe = feedback.ticket.is_probe && self.is_open();
        match &feedback.failure {
            // A 429 that names its time has been given that.
            Some(failure) if failure.kind == FailureKind::Retryable && feedback.pause().is_none() => {
                self.note_failure(work.now, failure, &feedback.call, is_probe);
                self.save(work)
            }
            // It has failed before it sent anything, and so shows nothing.
            Some(_) if feedback.requests == 0 && is_probe => {
                (self.state.probe_at, self.state.is_probing) = (Some(work.now), false);
                self.save(work)
            }
            Some(_) if feedback.requests == 0 => Ok(()),
            _ if self.state.failures == 0 => Ok(()),
            _ => {
                gates::release_all(work.sql, &self.name)?;
                work.queue.scheduler.expect(connector_id, 0);
                Ok(gates::remove(work.sql, &self.name)?)
            }
        }
    }

    fn note_failure(&mut self, now: i64, failure: &Failure, call: &Call, is_probe: bool) {
        let was_open = self.is_open();
        let state = &mut self.state;
        if state.failures == 0 {
            (state.destination, state.since, state.first_caller) = (call.destination.clone(), now, call.caller.clone());
        }
        state.failures = state.failures.saturating_add(1);
        state.has_other_callers |= state.first_caller != call.caller;
        state.last_failure = Some(failure.clone());
        // The calls that were under way when it went down say nothing new.
        let opens = !was_open && state.failures >= FAILURES_IN_A_ROW && state.has_other_callers;
        if let Some(retry) = call.retry.filter(|_| opens || is_probe) {
            state.probes += 1;
            let delay = retry.delay(state.probes).min(retry.longest / 2);
            (state.probe_at, state.is_probing) = (Some(now + delay.as_millis() as i64), false);
        }
    }
}
