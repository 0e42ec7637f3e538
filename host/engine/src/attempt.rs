//! One try of one step: it passes its gates, is called, and is judged by its retry policy.

use std::sync::Arc;
use std::time::{Duration, Instant};

use stepwell_config::OnError;
use stepwell_contract::{Failure, FailureKind, Result};
use stepwell_sandbox::Wake;

use crate::call::{Ended, Notes, Prepared};
use crate::frame::Frame;
use crate::gates::{Admission, Call, Feedback, Gates, Hold, Ticket};
use crate::retry::{Policy, RetryLimits};
use crate::route::Routed;
use crate::{Job, Progress, StepReport, StepStatus};

/// How soon a try whose time is up looks again, while a probe may yet show that its destination is back.
const PROBE_POLL_MS: i64 = 1000;

/// It owns all that it needs, so that several can be under way at once.
pub(crate) struct Attempt {
    pub job: Job,
    /// A copy, which goes back with the result.
    pub progress: Progress,
    pub frame: Frame,
    pub gates: Option<Arc<dyn Gates>>,
    pub limits: RetryLimits,
}

pub(crate) struct Attempted {
    pub progress: Progress,
    pub notes: Notes,
    pub feedback: Option<Feedback>,
    pub was_resumed: bool,
    pub verdict: Verdict,
}

pub(crate) enum Verdict {
    Done(Box<Routed>),
    Suspended(Vec<Wake>),
    TryAgain(Duration),
    /// Nothing was sent. It is to be tried when the gate opens, or else at this time.
    Held(Hold, Option<i64>),
    /// For good, and its `onError` lets the next step run.
    PassedOver(Failure),
    Failed(Failure),
}

impl Attempt {
    /// An `Err` is the driver's own failure, and not the step's.
    pub async fn run(mut self) -> Result<Attempted> {
        let connector = self.job.connector.clone();
        let trigger = &connector.triggers[self.job.trigger_index];
        let step = &trigger.steps[self.progress.step];
        let policy = Policy::of(step, self.limits);
        let report = StepReport::not_run(trigger, self.progress.step);
        let mut notes = Notes { report, warnings: Vec::new(), is_fatal: false, answer: None, kept: Vec::new() };
        let was_resumed = self.progress.is_suspended();

        self.job.renew_key_if_changed(&mut self.progress, &self.frame);
        let timestamp = self.progress.timestamp.clone();
        let prepared = self.job.prepare(&mut self.progress, &self.frame);
        let mut admitted = None;
        if let Ok(prepared) = &prepared
            && let Some((call, admission)) = self.ask_gates(prepared, policy).await?
        {
            match admission {
                Admission::Granted(ticket) => admitted = Some((call, ticket)),
                Admission::Held(hold) => {
                    self.progress.timestamp = timestamp;
                    let verdict = self.wait_or_give_up(hold, policy, &mut notes);
                    return Ok(Attempted { progress: self.progress, notes, feedback: None, was_resumed, verdict });
                }
            }
        }

        notes.report.tries = u32::from(!was_resumed || self.progress.failed_tries > 0);
        let started = Instant::now();
        let ended = match prepared {
            Ok(prepared) => self.job.call_and_route(prepared, &self.progress, &self.frame, &mut notes).await,
            Err(failure) => Err(failure),
        };
        let ended = ended.and_then(|ended| self.progress.check_room_to_keep(&notes.kept).map(|()| ended));
        notes.report.duration_ms = started.elapsed().as_micros() as f64 / 1000.0;
        let is_throttled = notes.report.requests.iter().any(|request| request.status == Some(429));
        let is_probe = admitted.as_ref().is_some_and(|(_, ticket)| ticket.is_probe);
        let feedback = admitted.map(|(call, ticket): (Call, Ticket)| Feedback {
            requests: notes.report.requests.len(),
            failure: ended.as_ref().err().cloned(),
            is_throttled,
            call,
            ticket,
        });
        let verdict = match ended {
            Ok(Ended::Done(mut routed)) => {
                (notes.report.status, notes.report.lookup) = (StepStatus::Succeeded, routed.lookup.take());
                Verdict::Done(routed)
            }
            Ok(Ended::Suspended(suspension)) => {
                notes.report.status = StepStatus::Waiting;
                self.progress.suspend(&suspension.state);
                Verdict::Suspended(suspension.wake_on)
            }
            Err(failure) => {
                // A probe that has failed goes straight to the back of its gate's queue. With a pause of its own, it
                // would wake just as the next probe is due, and could take that turn every time.
                let rejoins = is_probe && failure.kind == FailureKind::Retryable && failure.retry_after.is_none();
                match self.retry_or_give_up(failure, is_throttled, policy, &mut notes) {
                    Verdict::TryAgain(_) if rejoins => Verdict::TryAgain(Duration::ZERO),
                    verdict => verdict,
                }
            }
        };
        Ok(Attempted { progress: self.progress, notes, feedback, was_resumed, verdict })
    }

    async fn ask_gates(&self, prepared: &Prepared, policy: Policy) -> Result<Option<(Call, Admission)>> {
        let Some((gates, destination)) = self.gates.as_ref().zip(Call::destination_of(&prepared.call)) else {
            return Ok(None);
        };
        let step = &self.job.trigger().steps[self.progress.step];
        // Compiling after its turn was given would make its request late, and bunch it with later ones.
        if step.rate_limit.is_some()
            && let Ok(provider) = self.job.plugins.providing(&step.step_type)
        {
            let _ = self.job.plugins.sandbox.prepare(&provider.plugin).await;
        }
        let caller = format!("{}{}", self.job.id, self.frame.key_scope);
        let call = Call { destination, rate_limit: step.rate_limit.clone(), retry: policy.retry, caller };
        let admission = gates.admit(&call).await?;
        Ok(Some((call, admission)))
    }

    /// The time spent waiting for a destination that is down counts against `retry.maxSeconds`.
    fn wait_or_give_up(&mut self, hold: Hold, policy: Policy, notes: &mut Notes) -> Verdict {
        let Some((failure, retry)) = hold.outage.clone().zip(policy.retry) else { return Verdict::Held(hold, None) };
        let now = self.job.now_ms();
        let deadline = *self.progress.failing_since.get_or_insert(now) + retry.longest.as_millis() as i64;
        if now < deadline {
            return Verdict::Held(hold, Some(deadline));
        } else if hold.is_probing {
            return Verdict::Held(hold, Some(now + PROBE_POLL_MS));
        }
        self.give_up(failure.at("`retry.maxSeconds` has passed, and its destination is still down"), notes)
    }

    fn retry_or_give_up(&mut self, failure: Failure, is_throttled: bool, policy: Policy, notes: &mut Notes) -> Verdict {
        let (now, progress) = (self.job.now_ms(), &mut self.progress);
        self.job.note_sent(progress, &self.frame, &failure);
        let since = progress.failing_since.unwrap_or(now);
        (progress.failing_since, progress.last_failed_at) =
            ((failure.kind == FailureKind::Retryable).then_some(since), now);
        let failing_for = Duration::from_millis((now - since).max(0) as u64);
        let delay = policy.throttled_delay(&failure, failing_for).filter(|_| is_throttled).or_else(|| {
            progress.failed_tries += 1;
            let jitter = if self.job.is_repeatable() { 0.0 } else { fastrand::f64() };
            policy.delay(&failure, progress.failed_tries, failing_for, jitter)
        });
        let Some(delay) = delay else { return self.give_up(failure, notes) };
        (notes.report.status, notes.report.error) = (StepStatus::Waiting, Some(failure));
        Verdict::TryAgain(delay)
    }

    fn give_up(&self, failure: Failure, notes: &mut Notes) -> Verdict {
        (notes.report.status, notes.report.error) = (StepStatus::Failed, Some(failure.clone()));
        let goes_on = self.job.trigger().steps[self.progress.step].on_error == OnError::RecordAndContinue;
        if goes_on && !notes.is_fatal { Verdict::PassedOver(failure) } else { Verdict::Failed(failure) }
    }
}
