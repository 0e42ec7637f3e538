//! Drives one invocation to its end in memory, and a fan-out's children with it.

use std::sync::Arc;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use parking_lot::Mutex;
use serde::Serialize;
use serde_json::{Map, Value};
use stepwell_config::FanOut;
use stepwell_contract::Failure;
use stepwell_sandbox::{Wake, WakeCause};

use super::ids::new_id;
use crate::{Job, Next, Progress, Status, StepReport, StepStatus, Tally};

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

async fn wait(job: &Job, wakes: &[Wake]) -> Result<WakeCause, Failure> {
    if let Some(rehearsal) = &job.rehearsal {
        return rehearsal.wait(wakes);
    }
    let delay = Wake::soonest(wakes).filter(|_| !wakes.contains(&Wake::Callback)).ok_or_else(|| {
        let message = "the step waits for a callback or an outside job, which `stepwell run` cannot receive; use `stepwell serve`";
        Failure::other("CannotWait", message)
    })?;
    tokio::time::sleep(delay).await;
    Ok(WakeCause::Time)
}

/// `record` is the whole run's, which each step's changes are made in.
pub(super) async fn run(mut job: Job, record: &Mutex<Value>, context: Map<String, Value>) -> InvocationReport {
    let steps = job.trigger().steps.iter().enumerate();
    let mut steps: Vec<StepReport> = steps.map(|(index, step)| StepReport::not_run(index, step)).collect();
    let (mut progress, mut warnings) = (Progress::default(), Vec::new());
    let error = loop {
        let step = &mut steps[progress.step];
        let mut advance = job.advance(&mut progress).await;
        // A pause before a retry must not displace what woke the step.
        let has_suspended = advance.report.has_suspended();
        step.absorb(advance.report);
        warnings.extend(advance.warnings);
        if !job.connector.mentions("connectedResource") {
            advance.changes.connected.clear();
        }
        advance.changes.apply_to(&mut record.lock());
        advance.changes.list_made(&mut record.lock());
        match advance.next {
            Next::Continue => {}
            Next::Succeeded => break None,
            Next::Failed(failure) => break Some(failure),
            Next::Wait(wakes) => match wait(&job, &wakes).await {
                Ok(cause) if has_suspended => progress.wake(cause),
                Ok(_) => {}
                Err(failure) => {
                    (step.status, step.error) = (StepStatus::Failed, Some(failure));
                    break step.error.clone();
                }
            },
        }
    };
    InvocationReport { steps, warnings, ..InvocationReport::of(&job, error, context) }
}

/// Gives the children as they end, and then the parent.
pub(super) async fn fan_out(
    parent: &Job,
    plan: &FanOut,
    items: Vec<&Value>,
    record: &Mutex<Value>,
    on_end: &mut impl FnMut(InvocationReport),
) {
    let mut shared = Value::clone(&parent.record);
    // Copying a long list for each of its files would take quadratic time.
    if let Some(asset) =
        shared["asset"].as_object_mut().filter(|_| !parent.connector.reads_file_lists() && items.len() > 1000)
    {
        asset.retain(|key, _| !matches!(key.as_str(), "files" | "derivedFiles"));
    }
    let child = |(position, files): (usize, &[&Value])| {
        let mut view = shared.clone();
        plan.bind(&mut view, files.iter().copied().cloned().collect());
        let id = new_id(parent.rehearsal.as_deref(), "invocation").into();
        let job = Job { id, record: view.into(), session: Arc::default(), ..parent.clone() };
        (job, Tally::child_context(&parent.id, position * plan.batch_size))
    };
    let mut children = items.chunks(plan.batch_size).enumerate().map(child);
    let (mut tally, mut running) = (Tally::new(plan, items.len()), FuturesUnordered::new());
    loop {
        running.extend(children.by_ref().take(tally.start_more()).map(|(job, context)| run(job, record, context)));
        let Some(ended) = running.next().await else { break };
        tally.note_end(ended.error.as_ref(), true);
        on_end(ended);
    }
    children.for_each(|(job, context)| on_end(InvocationReport::of(&job, Some(Tally::not_run()), context)));
    on_end(InvocationReport::of(parent, tally.outcome().and_then(Result::err), tally.context(true)));
}
