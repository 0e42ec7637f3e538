//! Stores what one try of a step has come to: its trace, its output, the events that those raise, and the run's next
//! state. All of that is one write.

use stepwell_contract::{Status, shorten};
use stepwell_engine::{Changes, Next, Progress, StepReport};

use stepwell_base::{Error, Result};
use stepwell_record::{Author, TraceParent, store_output};
use stepwell_store::Json;

use crate::cause::caused_by_output;
use crate::ending::{end, fail, tell_parent};
use crate::failures::CHAIN_TOO_DEEP;
use crate::fan_out::{Children, start_fan_out};
use crate::half_open::end_half_open;
use crate::matching::raise;
use crate::overtaking::overtake;
use crate::run::{set_progress, stream_of};
use crate::tables::invocations::InvocationRow;
use crate::tables::{traces, wakes};
use crate::waking::put_to_sleep;
use crate::work::Work;

const MAX_STEP_TRACE_BYTES: usize = 256 * 1024;
const MAX_WARNINGS: usize = 50;

/// What one try has come to.
pub(crate) struct Outcome {
    pub report: Option<StepReport>,
    pub warnings: Vec<String>,
    pub changes: Changes,
    pub next: Next,
    /// Absent if it stays as it is stored.
    pub progress: Option<Progress>,
    /// The step has suspended, and is not merely waiting to be tried again.
    pub is_suspended: bool,
    /// The step had suspended before this try.
    pub was_resumed: bool,
    pub trace: Option<TraceParent>,
    /// In place of a try, for a fan-out's parent.
    pub children: Option<Children>,
}

impl Outcome {
    pub fn without_a_try(next: Next) -> Self {
        Self {
            report: None,
            warnings: Vec::new(),
            changes: Changes::default(),
            next,
            progress: None,
            is_suspended: false,
            was_resumed: false,
            trace: None,
            children: None,
        }
    }
}

/// Says whether the run goes straight on to its next step.
pub(crate) fn store_outcome(work: &mut Work, mut row: InvocationRow, outcome: &Outcome) -> Result<bool> {
    if let Some(children) = &outcome.children {
        start_fan_out(work, row, children)?;
        return Ok(false);
    }
    if let Some(report) = &outcome.report {
        let step = report.number as i64;
        let mut whole = report.clone();
        if let Some(mut earlier) = traces::of_step::<StepReport>(work.sql, row.seq, step)? {
            earlier.absorb(whole);
            whole = earlier;
        }
        whole.trim_to(MAX_STEP_TRACE_BYTES);
        traces::put(work.sql, row.seq, step, work.now, &whole)?;
    }
    let cut_short = store_changes(work, &row, outcome)?.then(|| CHAIN_TOO_DEEP.to_owned());
    for warning in outcome.warnings.iter().map(|warning| shorten(warning).into_owned()).chain(cut_short) {
        if row.warnings.0.len() < MAX_WARNINGS && !row.warnings.0.contains(&warning) {
            row.warnings.0.push(warning);
        }
    }
    if let Some(progress) = &outcome.progress {
        set_progress(&mut row, progress)?;
    }
    let reported = if outcome.was_resumed { wakes::forget_jobs(work.sql, row.seq)? } else { Vec::new() };
    match &outcome.next {
        Next::Continue => {
            row.save(work.sql)?;
            overtake(work.sql, &row, row.steps_done)?;
        }
        Next::Wait(wake_on) => {
            if outcome.is_suspended && !outcome.was_resumed {
                end_half_open(work, &row.connector_id)?;
            }
            if outcome.is_suspended && row.file_id.is_some() && row.parent_seq.is_none() && !row.is_non_blocking {
                row.is_non_blocking = true;
                work.recheck_order(&row);
            }
            put_to_sleep(work, &mut row, wake_on, &reported)?;
        }
        Next::Succeeded => {
            // `$temp` is of no more use, and may be large.
            row.progress = Json::default();
            end(work, &mut row, Status::Succeeded, None)?;
        }
        Next::Failed(failure) => fail(work, &mut row, failure.clone())?,
    }
    Ok(matches!(outcome.next, Next::Continue))
}

/// Says whether the limit on a chain's depth has kept an event from starting a run.
fn store_changes(work: &mut Work, run: &InvocationRow, outcome: &Outcome) -> Result<bool> {
    for (stream, records) in &outcome.changes.published {
        work.queue.log.publish(&work.write, stream, records, run.hops + 1, &run.id)?;
    }
    if outcome.changes.is_empty() {
        return Ok(false);
    }
    if stream_of(run).is_some() {
        return Err(Error::invalid("a run on a stream's record has no asset to route output to; remove its `output`"));
    }
    let author = Author {
        connector_id: &run.connector_id,
        invocation_id: &run.id,
        project_id: &run.project_id,
        subject_id: &run.subject_id,
        file_id: run.file_id.as_deref(),
        cause: caused_by_output(run, outcome.trace.clone()),
        defers_update: run.parent_seq.is_some(),
    };
    let stored = store_output(&work.write, &author, &outcome.changes)?;
    if stored.owes_update {
        tell_parent(work, run, |tally| tally.owes_update = true)?;
    }
    let mut has_cut_chain = false;
    for events in stored.events {
        has_cut_chain |= raise(work, events)?;
    }
    Ok(has_cut_chain)
}
