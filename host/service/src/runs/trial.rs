//! The half-open state of a failure policy's circuit breaker.
//!
//! A replay does not know that the destination is back. So it puts the connector on trial: one replayed run, the
//! probe, goes at a time, oldest first, and the others are held. The first that succeeds or suspends lets them all go.
//! If the policy trips first, they go back to being missed, unsent.

use stepwell_contract::Status;
use stepwell_store::tables::connectors;
use stepwell_store::tables::invocations::{InvocationRow, Phase, Recovery, undelivered};

use crate::Result;
use crate::work::Work;

/// On trial, with no probe under way.
const NO_PROBE: i64 = 0;

impl Work<'_> {
    pub(super) fn begin_trial(&mut self, connector_id: &str) -> Result<()> {
        undelivered::hold_replayed(self.sql, connector_id)?;
        self.agenda.trials.insert(connector_id.to_owned());
        Ok(connectors::set_probe(self.sql, connector_id, Some(NO_PROBE))?)
    }

    /// Says whether the run, whose turn has come, is held.
    pub(super) fn hold_for_trial(&mut self, row: &mut InvocationRow) -> Result<bool> {
        let is_replayed =
            matches!(row.recovery, Some(Recovery::Replayed | Recovery::Forced)) && row.started_at.is_none();
        if !is_replayed || connectors::probe(self.sql, &row.connector_id)?.is_none_or(|probe| probe == row.seq) {
            return Ok(false);
        }
        row.phase = Phase::Held;
        row.save(self.sql)?;
        self.agenda.trials.insert(row.connector_id.clone());
        Ok(true)
    }

    pub(super) fn start_probe(&mut self, connector_id: &str) -> Result<()> {
        if connectors::probe(self.sql, connector_id)? == Some(NO_PROBE)
            && let Some(mut row) = InvocationRow::oldest_held(self.sql, connector_id)?
        {
            connectors::set_probe(self.sql, connector_id, Some(row.seq))?;
            let ready_at = row.created_at;
            self.make_due(&mut row, Some(ready_at))?;
        }
        Ok(())
    }

    /// For a run that was queued again and has now ended.
    pub(super) fn note_probe_end(&mut self, row: &InvocationRow) -> Result<()> {
        if row.status == Status::Succeeded {
            return self.end_trial(&row.connector_id);
        }
        if connectors::probe(self.sql, &row.connector_id)? == Some(row.seq) {
            connectors::set_probe(self.sql, &row.connector_id, Some(NO_PROBE))?;
            self.agenda.trials.insert(row.connector_id.clone());
        }
        Ok(())
    }

    pub(super) fn end_trial(&mut self, connector_id: &str) -> Result<()> {
        if connectors::probe(self.sql, connector_id)?.is_some() {
            connectors::set_probe(self.sql, connector_id, None)?;
            undelivered::release_held(self.sql, connector_id)?;
            self.service.scheduler.expect(connector_id, 0);
        }
        Ok(())
    }
}
