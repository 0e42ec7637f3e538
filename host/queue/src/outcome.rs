//! Stores what one try of a step has come to: its trace, its output, the events that those raise, and the run's next
//! state. All of that is one write.

use stepwell_contract::{Status, shorten};
use stepwell_engine::{Advance, Changes, Next, Progress, Signal, StepReport};

use stepwell_base::{Error, Result};
use stepwell_record::{Author, TraceParent, store_output};
use stepwell_store::Json;

use crate::cause::caused_by_output;
use crate::ending::{end, fail, tell_parent};
use crate::failures::CHAIN_TOO_DEEP;
use crate::fan_out::{Children, start_fan_out};
use crate::gates::take_feedback;
use crate::half_open::end_half_open;
use crate::matching::raise;
use crate::overtaking::overtake;
use crate::run::{set_progress, subject_of};
use crate::state::change_state;
use crate::tables::invocations::InvocationRow;
use crate::tables::reporting::ReportingRun;
use crate::tables::{parts, traces};
use crate::waking::{listen, put_to_sleep};
use crate::work::Work;

const MAX_STEP_TRACE_BYTES: usize = 256 * 1024;
const NEVER_TRIMMED_BYTES: usize = MAX_STEP_TRACE_BYTES / 4;
/// A loop's trace is written again for each item, so it is kept short.
const MOST_ITEMS_TRACED: usize = 10;
const MAX_WARNINGS: usize = 50;

/// What a run has come to since its last commit.
#[derive(Default)]
pub(crate) struct Outcome {
    pub advance: Advance,
    /// Absent if it stays as it is stored.
    pub progress: Option<Progress>,
    pub trace: Option<TraceParent>,
    /// In place of a try, for a fan-out's parent.
    pub children: Option<Children>,
    /// For each of its reports, the trace to store if the step has none yet. The writing thread is spared making them.
    pub first_traces: Vec<Option<String>>,
}

impl Outcome {
    pub fn of_try(advance: Advance, progress: Progress, trace: Option<TraceParent>) -> Self {
        let first_trace = |report: &StepReport| {
            let text = report.items.is_none().then(|| serde_json::to_string(report).ok()).flatten();
            text.filter(|text| text.len() <= NEVER_TRIMMED_BYTES)
        };
        let first_traces = advance.reports.values().map(first_trace).collect();
        Self { advance, progress: Some(progress), trace, children: None, first_traces }
    }

    /// It stores nothing that its connector's next run could read.
    pub fn is_plain_success(&self) -> bool {
        let advance = &self.advance;
        matches!(advance.next, Next::Succeeded)
            && advance.state.is_empty()
            && advance.changes.iter().all(Changes::is_empty)
    }

    pub fn without_a_try(next: Next) -> Self {
        Self { advance: Advance::to(next), ..Self::default() }
    }
}

/// For a run that keeps its worker.
pub(crate) struct GoingOn {
    /// For steps that wait while others are under way.
    pub signals: Vec<Signal>,
    pub is_paused: bool,
}

pub(crate) fn store_outcome(work: &mut Work, run: ReportingRun, outcome: &Outcome) -> Result<Option<GoingOn>> {
    let ReportingRun { mut row, is_alone, last_traced_step } = run;
    work.lone_run = (is_alone && row.parent_seq.is_none() && row.fan_out.0.is_null()).then_some(row.seq);
    if let Some(children) = &outcome.children {
        start_fan_out(work, row, children)?;
        return Ok(None);
    }
    let advance = &outcome.advance;
    for (report, first) in advance.reports.values().zip(&outcome.first_traces) {
        let step = report.number as i64;
        match first {
            Some(text) if last_traced_step < Some(step) => traces::add_first(work.sql, row.seq, step, work.now, text)?,
            _ => store_report(work, &row, report)?,
        }
    }
    for feedback in &advance.feedback {
        take_feedback(work, &row.connector_id, feedback)?;
    }
    let mut has_cut_chain = false;
    for changes in &advance.changes {
        has_cut_chain |= store_changes(work, &row, changes, outcome.trace.clone())?;
    }
    let cut_short = has_cut_chain.then(|| CHAIN_TOO_DEEP.to_owned());
    for warning in advance.warnings.iter().map(|warning| shorten(warning).into_owned()).chain(cut_short) {
        if row.warnings.0.len() < MAX_WARNINGS && !row.warnings.0.contains(&warning) {
            row.warnings.0.push(warning);
        }
    }
    match (&outcome.progress, &advance.next) {
        (Some(progress), Next::Succeeded) => row.steps_done = progress.step as i64,
        (Some(progress), _) => set_progress(&mut row, progress)?,
        (None, _) => {}
    }
    for change in advance.parts.iter().filter(|_| !matches!(advance.next, Next::Succeeded)) {
        parts::apply(work.sql, row.seq, change)?;
    }
    if advance.has_suspended && !advance.has_resumed {
        end_half_open(work, &row.connector_id)?;
    }
    let signals = listen(work, &row, advance)?;
    match &advance.next {
        Next::Continue => {
            row.save(work.sql)?;
            if work.lone_run != Some(row.seq) {
                overtake(work.sql, &row, row.steps_done)?;
            }
            let is_paused = work.write.definitions.connectors.get(&row.connector_id).is_some_and(|own| own.is_paused);
            return Ok(Some(GoingOn { signals, is_paused }));
        }
        Next::Wait(sleep) => {
            if advance.has_suspended && row.file_id.is_some() && row.parent_seq.is_none() && !row.is_non_blocking {
                row.is_non_blocking = true;
                work.recheck_order(&row);
            }
            row.status = if advance.awaited_callbacks.is_empty() { Status::InProgress } else { Status::Waiting };
            put_to_sleep(work, &mut row, sleep, &signals)?;
        }
        Next::Succeeded => {
            if !advance.state.is_empty() {
                change_state(work.sql, &row.connector_id, &advance.state)?;
            }
            // `$temp` is of no more use, and may be large.
            if outcome.progress.as_ref().is_none_or(Progress::has_parts) {
                parts::clear(work.sql, row.seq)?;
            }
            row.progress = Json::default();
            end(work, &mut row, Status::Succeeded, None)?;
        }
        Next::Failed(failure) => fail(work, &mut row, failure.clone())?,
    }
    Ok(None)
}

fn store_report(work: &Work, run: &InvocationRow, report: &StepReport) -> Result<()> {
    let step = report.number as i64;
    let mut whole = report.clone();
    if let Some(mut earlier) = traces::of_step::<StepReport>(work.sql, run.seq, step)? {
        earlier.absorb(whole);
        whole = earlier;
    }
    if whole.items.is_some() {
        whole.requests.drain(..whole.requests.len().saturating_sub(MOST_ITEMS_TRACED));
        whole.logs.drain(..whole.logs.len().saturating_sub(MOST_ITEMS_TRACED));
    }
    whole.trim_to(if whole.items.is_some() { MAX_STEP_TRACE_BYTES / 4 } else { MAX_STEP_TRACE_BYTES });
    Ok(traces::put(work.sql, run.seq, step, work.now, &whole)?)
}

/// Says whether the limit on a chain's depth has kept an event from starting a run.
fn store_changes(work: &mut Work, run: &InvocationRow, changes: &Changes, trace: Option<TraceParent>) -> Result<bool> {
    for (stream, records) in &changes.published {
        work.queue.log.publish(&work.write, stream, records, run.hops + 1, &run.id)?;
    }
    if changes.is_empty() {
        return Ok(false);
    }
    if subject_of(run).0.is_none() {
        return Err(Error::invalid(
            "this run has no asset to route output to; give its trigger a `bind`, or remove its `output`",
        ));
    }
    let author = Author {
        connector_id: &run.connector_id,
        invocation_id: &run.id,
        project_id: &run.project_id,
        subject_id: &run.subject_id,
        file_id: run.file_id.as_deref(),
        cause: caused_by_output(run, trace),
        defers_update: run.parent_seq.is_some(),
    };
    let stored = store_output(&work.write, &author, changes)?;
    if stored.owes_update {
        tell_parent(work, run, |tally| tally.owes_update = true)?;
    }
    let mut has_cut_chain = false;
    for events in stored.events {
        has_cut_chain |= raise(work, events)?;
    }
    Ok(has_cut_chain)
}
