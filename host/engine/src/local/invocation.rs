//! Drives one invocation to its end in memory, and a fan-out's children with it.

use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use parking_lot::Mutex;
use serde::Serialize;
use serde_json::{Map, Value};
use stepwell_config::FanOut;
use stepwell_contract::Failure;
use stepwell_sandbox::{Wake, WakeCause};

use super::gates::LocalGates;
use super::ids::new_id;
use crate::parts::PartsInMemory;
use crate::{
    Advance, Driver, Gates, Job, Next, Progress, RetryLimits, Runner, Signal, Sleep, Status, StepReport, StepStatus,
    Tally,
};

const MOST_WARNINGS: usize = 1000;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct InvocationReport {
    pub invocation_id: String,
    /// From 1.
    pub trigger: Option<usize>,
    pub description: Option<String>,
    pub file: Option<String>,
    pub status: Status,
    pub error: Option<Failure>,
    pub warnings: Vec<String>,
    pub steps: Vec<StepReport>,
    /// Of a fan-out's parent or child.
    #[serde(skip_serializing_if = "Map::is_empty")]
    pub context: Map<String, Value>,
}

impl InvocationReport {
    fn of(job: &Job, error: Option<Failure>, context: Map<String, Value>) -> Self {
        Self {
            invocation_id: job.id.to_string(),
            trigger: Some(job.trigger_index + 1),
            description: job.trigger().description.clone(),
            file: job.event_file().and_then(|file| file["path"].as_str()).map(str::to_owned),
            status: if error.is_some() { Status::Failed } else { Status::Succeeded },
            warnings: Vec::new(),
            steps: Vec::new(),
            error,
            context,
        }
    }
}

/// What the invocations of one local run share.
pub(super) struct Shared {
    /// The whole run's, which each step's changes are made in.
    pub record: Mutex<Value>,
    pub gates: Arc<LocalGates>,
    pub limits: RetryLimits,
}

async fn wait(job: &Job, runner: &mut Runner, sleep: &Sleep, advance: &Advance) -> Result<(), Failure> {
    let takes_callback = !advance.awaited_callbacks.is_empty();
    let at_gate = sleep.gate.as_ref().map(|hold| Duration::from_millis((hold.until - job.now_ms()).max(0) as u64));
    let delay = sleep.delay.into_iter().chain(at_gate).min();
    if let Some(rehearsal) = &job.rehearsal {
        let jobs = advance.awaited_jobs.iter().cloned().map(Wake::Job);
        let wakes: Vec<_> =
            delay.map(Wake::After).into_iter().chain(takes_callback.then_some(Wake::Callback)).chain(jobs).collect();
        match (rehearsal.wait(&wakes)?, runner.end_waits()) {
            (WakeCause::Callback(body), Some(number)) => runner.wake(&Signal::Callback(number, body)),
            (WakeCause::Job(id), _) => runner.wake(&Signal::Job(id)),
            _ => {}
        }
        return Ok(());
    }
    let delay = delay.filter(|_| !takes_callback).ok_or_else(|| {
        let message = "the step waits for a callback or an outside job, which `stepwell run` cannot receive; use `stepwell serve`";
        Failure::other("CannotWait", message)
    })?;
    tokio::time::sleep(delay).await;
    Ok(())
}

/// Puts what the steps have written into the run's record.
fn apply(job: &Job, advance: &mut Advance, record: &mut Value) {
    for changes in &mut advance.changes {
        if !job.connector.mentions("connectedResource") {
            changes.connected.clear();
        }
        changes.apply_to(record);
        changes.list_made(record);
    }
    for (name, value) in std::mem::take(&mut advance.state).into_iter().filter(|_| !job.egress.is_dry_run()) {
        record["state"][name] = value;
    }
}

/// `failure` is one that it has met before its first step.
pub(super) async fn run(
    job: Job,
    shared: &Shared,
    failure: Option<Failure>,
    context: Map<String, Value>,
) -> InvocationReport {
    let mut report = InvocationReport::of(&job, None, context);
    run_steps(&job, shared, failure, &mut report).await;
    report
}

/// Given a failure, it runs only the steps of `onFailure`.
async fn run_steps(job: &Job, shared: &Shared, failure: Option<Failure>, report: &mut InvocationReport) {
    let trigger = job.trigger();
    let parts = Arc::new(PartsInMemory::default());
    let gates = (!job.is_repeatable()).then(|| shared.gates.clone() as Arc<dyn Gates>);
    let state = shared.record.lock()["state"].clone();
    let driver = Driver { parts: parts.clone(), gates, limits: shared.limits, state };
    let mut runner = Runner::new(job.clone(), Progress::default(), driver);
    let mut steps: Vec<_> = (0..trigger.steps.len()).map(|index| StepReport::not_run(trigger, index)).collect();
    let first_shown = if failure.is_some() { trigger.main_steps().len() } else { 0 };
    let mut failure = failure;
    report.error = loop {
        if let Some(mut failure) = failure.take() {
            // A fan-out's failure is its parent's to handle.
            if report.context.contains_key("parentInvocationId") || !runner.start_on_failure(&mut failure) {
                break Some(failure);
            }
        }
        let mut advance = runner.advance().await.unwrap_or_else(|failure| Advance::to(Next::Failed(failure)));
        for (index, later) in std::mem::take(&mut advance.reports) {
            steps[index].absorb(later);
        }
        for warning in std::mem::take(&mut advance.warnings) {
            if report.warnings.len() < MOST_WARNINGS && !report.warnings.contains(&warning) {
                report.warnings.push(warning);
            }
        }
        apply(job, &mut advance, &mut shared.record.lock());
        parts.apply(std::mem::take(&mut advance.parts));
        for feedback in &advance.feedback {
            shared.gates.note(feedback);
        }
        match std::mem::take(&mut advance.next) {
            Next::Continue => {}
            Next::Succeeded => break None,
            Next::Failed(cause) => failure = Some(cause),
            Next::Wait(sleep) => {
                failure = wait(job, &mut runner, &sleep, &advance).await.err();
                for step in steps.iter_mut().filter(|step| failure.is_some() && step.status == StepStatus::Waiting) {
                    (step.status, step.error) = (StepStatus::Failed, failure.clone());
                }
            }
        }
    };
    if !runner.progress().is_at_on_failure() {
        steps.truncate(trigger.main_steps().len());
    }
    report.status = if report.error.is_some() { Status::Failed } else { Status::Succeeded };
    report.steps = steps.split_off(first_shown);
}

/// Gives the children as they end, and then the parent.
pub(super) async fn fan_out(
    parent: &Job,
    plan: &FanOut,
    items: Vec<&Value>,
    shared: &Shared,
    on_end: &mut impl FnMut(InvocationReport),
) {
    let mut common = Value::clone(&parent.record);
    // Copying a long list for each of its files would take quadratic time.
    if let Some(asset) =
        common["asset"].as_object_mut().filter(|_| !parent.connector.reads_file_lists() && items.len() > 1000)
    {
        asset.retain(|key, _| !matches!(key.as_str(), "files" | "derivedFiles"));
    }
    let child = |(position, files): (usize, &[&Value])| {
        let mut view = common.clone();
        plan.bind(&mut view, files.iter().copied().cloned().collect());
        let id = new_id(parent.rehearsal.as_deref(), "invocation").into();
        let job = Job { id, record: view.into(), session: Arc::default(), ..parent.clone() };
        (job, Tally::child_context(&parent.id, position * plan.batch_size))
    };
    let mut children = items.chunks(plan.batch_size).enumerate().map(child);
    let (mut tally, mut running) = (Tally::new(plan, items.len()), FuturesUnordered::new());
    loop {
        running
            .extend(children.by_ref().take(tally.start_more()).map(|(job, context)| run(job, shared, None, context)));
        let Some(ended) = running.next().await else { break };
        tally.note_end(ended.error.as_ref(), true);
        on_end(ended);
    }
    children.for_each(|(job, context)| on_end(InvocationReport::of(&job, Some(Tally::not_run()), context)));
    let mut report = InvocationReport::of(parent, None, tally.context(true));
    if let Some(Err(failure)) = tally.outcome() {
        run_steps(parent, shared, Some(failure), &mut report).await;
    }
    on_end(report);
}
