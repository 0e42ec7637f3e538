//! Takes the result of a try into the run's progress, and tells when the run is over.

use std::sync::Arc;
use std::time::Duration;

use stepwell_config::stand_in;
use stepwell_contract::Failure;
use stepwell_sandbox::Wake;

use super::{Next, Runner};
use crate::attempt::{Attempted, Verdict};
use crate::parts::PartChange;
use crate::progress::{Failed, Waits};
use crate::route::Routed;
use crate::{ItemCounts, Progress, StepReport, StepStatus};

impl Runner {
    /// For messages.
    pub(super) fn place(&self, step: usize, path: &[usize]) -> String {
        let place = format!("step {} ({})", step + 1, self.job.trigger().steps[step].step_type.name);
        let indexes: Vec<String> = path.iter().map(usize::to_string).collect();
        if path.is_empty() { place } else { format!("{place}, itemIndex {}", indexes.join("/")) }
    }

    pub(super) fn take_result(&mut self, path: &[usize], attempted: Attempted) {
        let Attempted { progress, mut notes, feedback, was_resumed, verdict } = attempted;
        let (step, now) = (progress.step, self.job.now_ms());
        let callback = std::mem::replace(self.at(path), progress).callbacks_used;
        let mut counts = ItemCounts::default();
        match verdict {
            Verdict::Held(hold, deadline) => return drop(self.held.insert(path.to_vec(), (hold, deadline))),
            Verdict::Done(routed) => {
                counts.succeeded = 1;
                self.take_output(path, *routed);
                self.leave_step(path, step + 1);
                let answer = self.job.egress.is_dry_run().then(|| stand_in("answer", step + 1).to_string());
                self.collect(path, notes.answer.or(answer), step);
            }
            Verdict::Suspended(wakes) => {
                let has_yielded = wakes == [Wake::After(Duration::ZERO)];
                self.news.has_yielded |= has_yielded;
                self.news.has_suspended |= !has_yielded;
                let is_first = self.at(path).kept.is_none() && !notes.kept.is_empty();
                let list = if is_first { self.progress.new_number() } else { 0 };
                let part = self.at(path).keep(notes.kept, || list);
                self.news.parts.extend(part);
                self.at(path).waits = Some(Waits::on(&wakes, now));
            }
            Verdict::TryAgain(delay) => {
                self.news.has_yielded |= delay.is_zero();
                self.at(path).waits = Some(Waits::on(&[Wake::After(delay)], now));
            }
            Verdict::PassedOver(failure) => {
                let place = self.place(step, path);
                self.news.warn(format!("{place}: failed, and the run went on: {failure}"));
                (counts.failed, counts.failures) = (1, vec![failure.at(place)]);
                self.leave_step(path, step + 1);
            }
            Verdict::Failed(failure) => {
                let failure = failure.at(self.place(step, path));
                counts.failures = vec![failure.clone()];
                self.at(path).failed = Some(Failed { failure, step, is_fatal: notes.is_fatal });
            }
        }
        // Only the main steps count their callbacks up, since the next number may be another item's.
        if (!path.is_empty() || self.progress.is_at_on_failure()) && self.at(path).callbacks_used != callback {
            self.at(path).callbacks_used = Progress::inner_callback(self.progress.new_number());
        }
        // This call's end may have moved a gate's time forward.
        self.held.retain(|_, (hold, _)| feedback.is_none() || hold.outage.is_some() && counts.succeeded == 0);
        let place = self.place(step, &[]);
        for warning in notes.warnings {
            self.news.warn(format!("{place}: {warning}"));
        }
        notes.report.items = (!path.is_empty()).then_some(counts);
        self.news.timings.push((notes.report.step_type.clone(), notes.report.duration_ms));
        self.news.report(notes.report);
        self.news.feedback.extend(feedback);
        self.news.has_resumed |= was_resumed;
    }

    fn take_output(&mut self, path: &[usize], routed: Routed) {
        if let Some(update) = routed.temp {
            self.update_temp(path, update);
        }
        if let Some(saved) = &mut self.progress.saved {
            for (name, value) in routed.state {
                Arc::make_mut(&mut saved.value)[&name] = value;
                saved.written.insert(name);
            }
        }
        self.at(path).has_external_id |= !routed.changes.connected.is_empty();
        let is_last = path.is_empty() && self.at(path).step + 1 == self.job.trigger().steps.len();
        if !routed.changes.is_empty() && !is_last {
            routed.changes.apply_to(Arc::make_mut(&mut self.job.record));
        }
        self.news.changes.push(routed.changes);
    }

    pub(super) fn leave_step(&mut self, path: &[usize], next: usize) {
        let kept = self.at(path).kept;
        self.news.parts.extend(kept.map(|kept| PartChange::Drop { list: kept.list }));
        self.at(path).go_to(next);
    }

    /// For a failure that no try has had, such as one in a `when`.
    pub(super) fn fail_at(&mut self, path: &[usize], step: usize, failure: Failure) {
        let failure = failure.at(self.place(step, path));
        let items = (!path.is_empty()).then(|| ItemCounts { failures: vec![failure.clone()], ..ItemCounts::default() });
        self.report_failure(step, &failure, items);
        self.at(path).failed = Some(Failed { failure, step, is_fatal: false });
    }

    pub(super) fn report_failure(&mut self, step: usize, failure: &Failure, items: Option<ItemCounts>) {
        let report = StepReport::not_run(self.job.trigger(), step);
        self.news.report(StepReport { status: StepStatus::Failed, error: Some(failure.clone()), items, ..report });
    }

    pub(super) fn ending(&mut self) -> Option<Next> {
        let (trigger, active) = (self.job.trigger(), self.progress.active());
        if let Some(handling) = &self.progress.handling {
            if let Some(failed) = &active.failed {
                self.news.warn(format!("`onFailure` has failed too, with {}: {}", failed.failure.code, failed.failure));
            }
            let is_over = active.failed.is_some() || active.step >= trigger.steps.len();
            return is_over.then(|| Next::Failed(handling.failure.clone()));
        }
        if let Some(failed) = &active.failed {
            return Some(Next::Failed(failed.failure.clone()));
        }
        if active.step < trigger.main_steps().len() {
            return None;
        }
        if let Some(saved) = &self.progress.saved {
            self.news.state = saved.written.iter().map(|name| (name.clone(), saved.value[name].clone())).collect();
        }
        Some(Next::Succeeded)
    }
}
