//! The end of a run, and all that it sets off. Every run that has been queued ends through [`end`], exactly once.

use std::sync::Arc;

use stepwell_config::{Event, EventName};
use stepwell_contract::{Failure, Status, shorten};
use stepwell_engine::Tally;

use stepwell_base::{Notice, Result};
use stepwell_record::{Events, FileRow, living_asset};
use stepwell_resources::Definition;
use stepwell_store::Json;

use crate::cause::{caused_by_completion, caused_by_output};
use crate::failures::{cancelled, disabled};
use crate::half_open::{end_half_open, note_probe_end};
use crate::matching::raise;
use crate::overtaking::overtake;
use crate::run::{Role, plan_of, progress_of, set_progress};
use crate::tables::connector_states;
use crate::tables::invocations::{InvocationRow, Phase, Recovery};
use crate::work::Work;

/// Gives a run its one outcome.
pub(crate) fn end(work: &mut Work, row: &mut InvocationRow, status: Status, error: Option<Failure>) -> Result<()> {
    let was_started = row.phase != Phase::Behind;
    row.phase = if status == Status::NotApplicable { Phase::Missed } else { Phase::Ended };
    row.status = status;
    row.error = Json(error);
    (row.ready_at, row.gate) = (None, None);
    work.queue.part_cache.forget(row.seq);
    row.ended_at = Some(work.now);
    let is_owed = status != Status::Succeeded && row.parent_seq.is_none();
    let was_recovering = std::mem::replace(&mut row.recovery, is_owed.then_some(Recovery::Owed)).is_some();
    row.save(work.sql)?;
    let is_alone = work.lone_run == Some(row.seq);
    if status == Status::Succeeded && !is_alone {
        overtake(work.sql, row, i64::MAX)?;
    }
    if was_recovering {
        note_probe_end(work, row)?;
    }
    connector_states::add_to_backlog(work.sql, &row.connector_id, -1)?;
    tell_parent(work, row, |tally| tally.note_end(row.error.0.as_ref(), was_started))?;
    close_fan_out(work, row)?;
    if !is_alone {
        work.recheck_order(row);
        work.pending.lifecycles.insert(row.lifecycle_id.clone());
    }
    if row.is_derive_run {
        work.pending.derived.insert(row.subject_id.clone(), caused_by_completion(row));
    }
    let follows_completion = row.event.parse::<Event>().is_ok_and(|event| event.name == EventName::DerivationComplete);
    if status == Status::Succeeded
        && !follows_completion
        && let Some(file_id) = row.file_id.as_ref()
        && let Some(file) = FileRow::with_id(work.sql, file_id)?
        && let Some((project, asset)) = living_asset(work.sql, &row.subject_id)?
    {
        let events = Events::new(caused_by_completion(row), &project, Some(&asset));
        raise(work, events.on_files(vec![(file, &[EventName::DerivationComplete])]))?;
    }
    work.announce_end(row)
}

/// Says whether the run has steps of `onFailure` to run before it ends.
fn start_on_failure(work: &mut Work, row: &mut InvocationRow, failure: &mut Failure) -> Result<bool> {
    // A run whose plan cannot be read any more must still end.
    let Ok(plan) = plan_of(work.sql, &work.queue.registry, &work.write.definitions, row) else { return Ok(false) };
    let trigger = plan.connector.triggers.get(row.trigger_index as usize).filter(|_| plan.flaw.is_none());
    let Some(trigger) = trigger.filter(|trigger| trigger.failure_steps > 0) else { return Ok(false) };
    let (mut progress, last) = (progress_of(row)?, failure.clone());
    if progress.start_on_failure(trigger, failure) {
        set_progress(row, &progress)?;
        work.make_due(row, Some(row.created_at))?;
        return Ok(true);
    }
    if last.code != failure.code {
        row.warnings.0.push(format!("`onFailure` has failed too, with {}: {}", last.code, shorten(&last.message)));
    }
    Ok(false)
}

/// Ends a run whose step has failed for good, once any `onFailure` is done, and counts it against its connector's
/// failure policy.
pub(crate) fn fail(work: &mut Work, row: &mut InvocationRow, mut failure: Failure) -> Result<()> {
    let connector = work.write.definitions.connectors.get(&row.connector_id).cloned();
    let Some(connector) = connector.filter(|_| row.parent_seq.is_none()) else {
        return end(work, row, Status::Failed, Some(failure));
    };
    if start_on_failure(work, row, &mut failure)? {
        return Ok(());
    }
    if !connector.is_tripped {
        end(work, row, Status::Failed, Some(failure))?;
        return count_failure(work, connector);
    }
    if matches!(row.recovery, Some(Recovery::Retried | Recovery::Forced)) {
        return end(work, row, Status::Failed, Some(failure));
    }
    // It was under way when the policy tripped, and joins the runs that were behind it.
    let mut missed = disabled();
    missed.message += &format!(". This run's last try failed with {}: {failure}", failure.code);
    end(work, row, Status::NotApplicable, Some(missed))
}

fn count_failure(work: &mut Work, connector: Arc<Definition>) -> Result<()> {
    let connector_id = &connector.id;
    let Some(policy) = connector.plan.connector.failure_policy else { return Ok(()) };
    let failures =
        connector_states::count_failure(work.sql, connector_id, work.now, work.now - policy.window.as_millis() as i64)?;
    if failures >= i64::from(policy.max_failures) {
        connector_states::set_tripped(work.sql, connector_id, true)?;
        work.write.redefine()?;
        end_half_open(work, connector_id)?;
        work.write.after_commit(move || tracing::error!(connector = connector.name, failures, "{}", disabled()));
    }
    Ok(())
}

pub(crate) fn cancel(work: &mut Work, row: &mut InvocationRow) -> Result<()> {
    give_up(work, row, cancelled())
}

/// Ends a run, and keeps it out of replays.
pub(crate) fn give_up(work: &mut Work, row: &mut InvocationRow, reason: Failure) -> Result<()> {
    let seq = row.seq;
    let claim = row.claim;
    row.claim += 1;
    if row.started_at.is_some() {
        let scheduler = work.queue.scheduler.clone();
        work.write.after_commit(move || scheduler.cancel(seq, claim));
        work.write.notify_other_hosts(&Notice::Cancelled(seq, claim))?;
    }
    end(work, row, Status::Failed, Some(reason))?;
    if row.recovery.is_some() {
        row.recovery = Some(Recovery::Dropped);
    }
    Ok(row.save(work.sql)?)
}

/// Keeps a run that has ended undelivered out of replays. One that was missed then expires as others do.
pub(crate) fn drop_owed(work: &mut Work, row: &mut InvocationRow, reason: Failure) -> Result<()> {
    if row.status == Status::NotApplicable {
        row.phase = Phase::Ended;
        row.ended_at = Some(work.now);
        row.error = Json(Some(reason));
    }
    row.recovery = Some(Recovery::Dropped);
    work.recheck_order(row);
    Ok(row.save(work.sql)?)
}

/// Changes the tally of a child's parent, unless that has ended.
pub(crate) fn tell_parent(work: &mut Work, child: &InvocationRow, change: impl FnOnce(&mut Tally)) -> Result<()> {
    let Some(parent_seq) = child.parent_seq else { return Ok(()) };
    let Some(mut parent) = InvocationRow::with_seq(work.sql, parent_seq)? else { return Ok(()) };
    if parent.status.has_ended() {
        return Ok(());
    }
    let Some(Role::Parent(mut tally)) = Role::of(&parent) else { return Ok(()) };
    change(&mut tally);
    Role::Parent(tally).give_to(&mut parent)?;
    work.pending.parents.insert(parent.seq);
    Ok(parent.save(work.sql)?)
}

/// For a run that has just ended: if it is a parent, ends its children and raises the `update` that they owe.
fn close_fan_out(work: &mut Work, parent: &mut InvocationRow) -> Result<()> {
    let Some(Role::Parent(mut tally)) = Role::of(parent) else { return Ok(()) };
    for mut child in
        InvocationRow::children(work.sql, parent.seq)?.into_iter().filter(|child| !child.status.has_ended())
    {
        match child.phase {
            Phase::Behind => end(work, &mut child, Status::Failed, Some(Tally::not_run()))?,
            _ => cancel(work, &mut child)?,
        }
    }
    if std::mem::take(&mut tally.owes_update)
        && let Some((project, asset)) = living_asset(work.sql, &parent.subject_id)?
    {
        let events = Events::new(caused_by_output(parent, None), &project, Some(&asset));
        raise(work, events.on_subject(EventName::Update).except(&parent.connector_id))?;
    }
    Role::Parent(tally).give_to(parent)?;
    Ok(parent.save(work.sql)?)
}
