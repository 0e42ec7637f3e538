//! The half-open state of a failure policy's circuit breaker.
//!
//! A replay does not know that the destination is back. So it leaves the breaker half-open: one replayed run,
//! the probe, goes at a time, oldest first, and the others are held. The first that succeeds or suspends lets them all go.
//! If the policy trips first, they go back to being missed, unsent.

use stepwell_contract::Status;

use stepwell_base::Result;

use crate::tables::invocations::{InvocationRow, Phase, Recovery};
use crate::tables::{connector_states, undelivered};
use crate::work::Work;

/// Half-open, with no probe under way.
const NO_PROBE: i64 = 0;

pub(crate) fn half_open_breaker(work: &mut Work, connector_id: &str) -> Result<()> {
    undelivered::hold_replayed(work.sql, connector_id)?;
    work.pending.half_open.insert(connector_id.to_owned());
    Ok(connector_states::set_probe(work.sql, connector_id, Some(NO_PROBE))?)
}

/// Says whether the run, which could otherwise start, is held.
pub(crate) fn hold_for_probe(work: &mut Work, row: &mut InvocationRow) -> Result<bool> {
    let is_replayed = matches!(row.recovery, Some(Recovery::Replayed | Recovery::Forced)) && row.started_at.is_none();
    if !is_replayed || connector_states::probe(work.sql, &row.connector_id)?.is_none_or(|probe| probe == row.seq) {
        return Ok(false);
    }
    row.phase = Phase::Held;
    row.save(work.sql)?;
    work.pending.half_open.insert(row.connector_id.clone());
    Ok(true)
}

pub(crate) fn start_probe(work: &mut Work, connector_id: &str) -> Result<()> {
    if connector_states::probe(work.sql, connector_id)? == Some(NO_PROBE)
        && let Some(mut row) = InvocationRow::oldest_held(work.sql, connector_id)?
    {
        connector_states::set_probe(work.sql, connector_id, Some(row.seq))?;
        let ready_at = row.created_at;
        work.make_due(&mut row, Some(ready_at))?;
    }
    Ok(())
}

/// For a run that was queued again and has now ended.
pub(crate) fn note_probe_end(work: &mut Work, row: &InvocationRow) -> Result<()> {
    if row.status == Status::Succeeded {
        return end_half_open(work, &row.connector_id);
    }
    if connector_states::probe(work.sql, &row.connector_id)? == Some(row.seq) {
        connector_states::set_probe(work.sql, &row.connector_id, Some(NO_PROBE))?;
        work.pending.half_open.insert(row.connector_id.clone());
    }
    Ok(())
}

pub(crate) fn end_half_open(work: &mut Work, connector_id: &str) -> Result<()> {
    if connector_states::probe(work.sql, connector_id)?.is_some() {
        connector_states::set_probe(work.sql, connector_id, None)?;
        undelivered::release_held(work.sql, connector_id)?;
        work.queue.scheduler.expect(connector_id, 0);
    }
    Ok(())
}
