//! The queue's rules: order for each asset, `dependsOn`, failure policies, and what the end of a run sets off.

use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};
use stepwell_config::{Event, EventName};
use stepwell_contract::{Failure, Status};
use stepwell_store::Json;
use stepwell_store::tables::assets::{AssetRow, FileRow};
use stepwell_store::tables::invocations::{self, InvocationRow, Phase, Recovery, Upstream};
use stepwell_store::tables::resources::ResourceRow;
use stepwell_store::tables::{connectors, wakes};

use super::overtaking::overtaken;
use super::waking::{progress_of, set_progress};
use super::{Cause, Events};
use crate::Result;
use crate::resources::Definition;
use crate::streams::Reports;
use crate::work::Work;

/// What a write has left to look at. It is worked off last, when all the write's invocations are in place.
#[derive(Default)]
pub(crate) struct Agenda {
    /// A subject and a connector whose next run may be free to start.
    lines: IndexSet<(String, String)>,
    /// Fan-outs that may have room for a child, or be over.
    pub(super) parents: IndexSet<i64>,
    /// Lifecycles in which a run has ended.
    lifecycles: IndexSet<String>,
    /// Connectors on trial that may need their next probe.
    pub(super) trials: IndexSet<String>,
    /// Assets on which a derive run has ended.
    derived: IndexMap<String, Cause>,
    pub reports: Reports,
    /// Of the record, in the events of files.
    pub(super) copied_bytes: usize,
}

pub(super) fn disabled() -> Failure {
    let fix = "once the cause is fixed, run `stepwell connector enable NAME --replay`";
    Failure::permanent("ConnectorDisabled", format!("its failure policy had disabled the connector; {fix}"))
}

impl Work<'_> {
    /// Gives the connector's backlog with this run in it.
    pub(super) fn enqueue(&mut self, mut row: InvocationRow) -> Result<i64> {
        row.insert(self.sql)?;
        self.look_at_line(&row);
        Ok(connectors::add_to_backlog(self.sql, &row.connector_id, 1)?)
    }

    /// Puts a run that has ended back in its place in line, to start over at the step that failed.
    pub(super) fn requeue(&mut self, row: &mut InvocationRow) -> Result<()> {
        wakes::forget_jobs(self.sql, row.seq)?;
        let mut progress = progress_of(row)?;
        progress.restart_step();
        set_progress(row, &progress)?;
        (row.status, row.phase, row.error, row.ended_at) = (Status::Queued, Phase::Behind, Json(None), None);
        (row.claim, row.lets_others_pass) = (row.claim + 1, false);
        row.save(self.sql)?;
        if row.parent_seq.is_none() {
            row.go_first(self.sql)?;
        }
        connectors::add_to_backlog(self.sql, &row.connector_id, 1)?;
        self.look_at_line(row);
        Ok(())
    }

    /// Records an invocation that is `NOT_APPLICABLE` from the start.
    pub(super) fn add_unrun(&mut self, mut row: InvocationRow, phase: Phase, reason: Option<Failure>) -> Result<()> {
        (row.status, row.phase, row.error, row.ended_at) = (Status::NotApplicable, phase, Json(reason), Some(self.now));
        row.recovery = (phase == Phase::Missed).then_some(Recovery::Owed);
        row.insert(self.sql)?;
        self.announce_end(&row)
    }

    pub(super) fn look_at_line(&mut self, row: &InvocationRow) {
        self.agenda.lines.insert((row.subject_id.clone(), row.connector_id.clone()));
    }

    /// Saves a run as due at a time, or as asleep without one.
    pub(super) fn make_due(&mut self, row: &mut InvocationRow, ready_at: Option<i64>) -> Result<()> {
        (row.phase, row.ready_at) = (Phase::Due, ready_at);
        ready_at.into_iter().for_each(|ready_at| self.service.scheduler.expect(&row.connector_id, ready_at));
        Ok(row.save(self.sql)?)
    }

    /// Gives a run its one outcome.
    pub(super) fn end(&mut self, row: &mut InvocationRow, status: Status, error: Option<Failure>) -> Result<()> {
        let was_started = row.phase != Phase::Behind;
        row.phase = if status == Status::NotApplicable { Phase::Missed } else { Phase::Ended };
        (row.status, row.error, row.ready_at, row.ended_at) = (status, Json(error), None, Some(self.now));
        let is_owed = status != Status::Succeeded && row.parent_seq.is_none();
        let was_recovering = std::mem::replace(&mut row.recovery, is_owed.then_some(Recovery::Owed)).is_some();
        row.save(self.sql)?;
        if status == Status::Succeeded {
            self.overtake(row, i64::MAX)?;
        }
        if was_recovering {
            self.note_probe_end(row)?;
        }
        connectors::add_to_backlog(self.sql, &row.connector_id, -1)?;
        self.tell_parent(row, |tally| tally.note_end(row.error.0.as_ref(), was_started))?;
        self.close_fan_out(row)?;
        self.look_at_line(row);
        self.agenda.lifecycles.insert(row.lifecycle_id.clone());
        if row.is_derive_run {
            self.agenda.derived.insert(row.subject_id.clone(), Cause::of_completion(row));
        }
        let follows_completion =
            row.event.parse::<Event>().is_ok_and(|event| event.name == EventName::DerivationComplete);
        if let Some(file_id) = row.file_id.as_ref().filter(|_| status == Status::Succeeded && !follows_completion)
            && let Some(file) = FileRow::with_id(self.sql, file_id)?
            && let Some((project, asset)) = self.living_asset(&row.subject_id)?
        {
            Events::new(self, Cause::of_completion(row), &project, Some(&asset))
                .on_file(&file, &[EventName::DerivationComplete])?;
        }
        self.announce_end(row)
    }

    fn announce_end(&mut self, row: &InvocationRow) -> Result<()> {
        let connector = match self.definitions.connectors.get(&row.connector_id) {
            Some(connector) => connector.name.clone(),
            None => ResourceRow::name_of(self.sql, &row.connector_id)?,
        };
        self.report_end(row, &connector);
        let (invocation, event, status, error) =
            (row.id.clone(), row.event.clone(), row.status.name(), row.error.0.clone());
        let (was_run, outcome, latency_ms) = (row.started_at.is_some(), row.status, self.now - row.created_at);
        self.after_commit(move |service| {
            service.activity.note_end(outcome, latency_ms);
            service.metrics.invocations.with_label_values(&[&connector, status]).inc();
            match error {
                Some(error) => {
                    tracing::warn!(invocation, connector, event, status, code = error.code, "invocation ended: {error}")
                }
                None if was_run => tracing::info!(invocation, connector, event, status, "invocation ended"),
                None => {}
            }
        });
        Ok(())
    }

    /// Ends a run whose step has failed for good, and counts it against its connector's failure policy.
    pub(super) fn fail(&mut self, row: &mut InvocationRow, failure: Failure) -> Result<()> {
        let connector = self.definitions.connectors.get(&row.connector_id).cloned();
        let Some(connector) = connector.filter(|_| row.parent_seq.is_none()) else {
            return self.end(row, Status::Failed, Some(failure));
        };
        if !connector.is_tripped {
            self.end(row, Status::Failed, Some(failure))?;
            return self.count_failure(connector);
        } else if matches!(row.recovery, Some(Recovery::Retried | Recovery::Forced)) {
            return self.end(row, Status::Failed, Some(failure));
        }
        // It was under way when the policy tripped, and joins the runs that were behind it.
        let mut missed = disabled();
        missed.message += &format!(". This run's last try failed with {}: {failure}", failure.code);
        self.end(row, Status::NotApplicable, Some(missed))
    }

    fn count_failure(&mut self, connector: Arc<Definition>) -> Result<()> {
        let connector_id = &connector.id;
        let Some(policy) = connector.plan.connector.failure_policy else { return Ok(()) };
        let failures =
            connectors::count_failure(self.sql, connector_id, self.now, self.now - policy.window.as_millis() as i64)?;
        if failures >= i64::from(policy.max_failures) {
            connectors::set_tripped(self.sql, connector_id, true)?;
            self.redefine()?;
            self.end_trial(connector_id)?;
            self.after_commit(move |_| tracing::error!(connector = connector.name, failures, "{}", disabled()));
        }
        Ok(())
    }

    pub(super) fn living_asset(&self, asset_id: &str) -> Result<Option<(ResourceRow, AssetRow)>> {
        let Some(asset) = AssetRow::with_id(self.sql, asset_id)?.filter(|asset| asset.deleted_at.is_none()) else {
            return Ok(None);
        };
        Ok(ResourceRow::with_id(self.sql, &asset.project_id)?.map(|project| (project, asset)))
    }

    pub(crate) fn settle(&mut self) -> Result<()> {
        loop {
            if let Some(parent_seq) = self.agenda.parents.pop() {
                self.go_on_with_fan_out(parent_seq)?;
            } else if let Some((subject_id, connector_id)) = self.agenda.lines.pop() {
                let first = InvocationRow::first_in_line(self.sql, &subject_id, &connector_id)?
                    .filter(|first| first.phase == Phase::Behind);
                if let Some(first) = first
                    && !first.must_wait(self.sql)?
                {
                    self.release(first)?;
                }
            } else if let Some(lifecycle_id) = self.agenda.lifecycles.pop() {
                InvocationRow::depending_in(self.sql, &lifecycle_id)?
                    .into_iter()
                    .try_for_each(|row| self.release(row))?;
            } else if let Some(connector_id) = self.agenda.trials.pop() {
                self.start_probe(&connector_id)?;
            } else if let Some((asset_id, cause)) = self.agenda.derived.pop() {
                if !invocations::is_deriving(self.sql, &asset_id)?
                    && let Some((project, asset)) = self.living_asset(&asset_id)?
                {
                    Events::new(self, cause, &project, Some(&asset)).only(EventName::DerivationComplete)?;
                }
            } else {
                return self.store_reports();
            }
        }
    }

    /// Lets a run whose turn has come start, unless its dependencies say otherwise.
    fn release(&mut self, mut row: InvocationRow) -> Result<()> {
        if let Some(later_id) = row.overtaken_by.clone().filter(|_| row.recovery != Some(Recovery::Forced)) {
            return self.end(&mut row, Status::Failed, Some(overtaken(&later_id)));
        }
        let mut is_pending = false;
        for upstream_id in row.depends_on.0.clone() {
            match invocations::upstream(self.sql, &row.lifecycle_id, &upstream_id)? {
                Upstream::Done => {}
                Upstream::Pending => is_pending = true,
                Upstream::Failed => {
                    let name = ResourceRow::name_of(self.sql, &upstream_id)?;
                    let message = format!(
                        "the connector `{name}`, which this one depends on, did not succeed; retry its run, and then this one"
                    );
                    return self.end(
                        &mut row,
                        Status::DependencyBlocked,
                        Some(Failure::permanent("DependencyFailed", message)),
                    );
                }
            }
        }
        if is_pending {
            (row.status, row.phase) = (Status::Waiting, Phase::Depending);
            return Ok(row.save(self.sql)?);
        }
        row.status = Status::Queued;
        if self.hold_for_trial(&mut row)? {
            return Ok(());
        }
        // One that is queued again goes ahead of newer ones.
        let ready_at = if row.recovery.is_some() { row.created_at } else { self.now };
        self.make_due(&mut row, Some(ready_at))
    }
}
