//! Starts runs by the clock.
//!
//! A schedule's run is queued in the write that moves its time on, so restarts and other hosts neither lose nor double
//! one. All its runs have one ordering key, so they never overlap.

use std::sync::Arc;

use serde_json::{Value, json};
use stepwell_config::{Event, Schedule};

use stepwell_base::{Error, Result, timestamp};
use stepwell_record::Cause;
use stepwell_resources::{Definition, Definitions};
use stepwell_store::Sql;

use crate::messages::{Message, start_run};
use crate::tables::invocations::InvocationRow;
use crate::tables::schedules::ScheduleRow;
use crate::work::Work;

/// A time that is found later than this, or after the next one, has been missed.
const GRACE_MS: i64 = 60_000;

/// The schedule that a row is for, with its trigger's index.
fn schedule_of<'a>(
    definitions: &'a Definitions,
    row: &ScheduleRow,
) -> Option<(&'a Arc<Definition>, usize, &'a Schedule)> {
    let connector =
        definitions.connectors.get(&row.connector_id).filter(|connector| connector.plan.connector.enabled)?;
    let (index, schedule) = connector.plan.connector.schedules().nth(row.number as usize)?;
    Some((connector, index, schedule))
}

/// Makes the rows agree with the connectors. One whose times are as they were keeps its next time.
pub(crate) fn reconcile_schedules(work: &Work) -> Result<()> {
    let (definitions, now) = (&work.write.definitions, work.now);
    let rows = ScheduleRow::all(work.sql)?;
    for mut row in rows.iter().cloned() {
        match schedule_of(definitions, &row) {
            None => row.delete(work.sql)?,
            Some((_, _, schedule)) if schedule.text != row.timing => {
                (row.timing, row.next_at) = (schedule.text.clone(), schedule.next(now, now));
                row.save(work.sql)?;
            }
            Some(_) => {}
        }
    }
    for connector in definitions.connectors.values().filter(|connector| connector.plan.connector.enabled) {
        for ((_, schedule), number) in connector.plan.connector.schedules().zip(0..) {
            if !rows.iter().any(|row| row.connector_id == connector.id && row.number == number) {
                let (connector_id, timing, next_at) =
                    (connector.id.clone(), schedule.text.clone(), schedule.next(now, now));
                ScheduleRow { seq: 0, connector_id, number, timing, next_at, last_run_seq: None }.insert(work.sql)?;
            }
        }
    }
    if let Some(time) = next_schedule(work)? {
        work.queue.scheduler.expect_alarm(time);
    }
    Ok(())
}

/// Those of a connector that is paused or has tripped stay due, and count as missed when it goes on.
fn active_rows(work: &Work) -> Result<Vec<ScheduleRow>> {
    let mut rows = ScheduleRow::all(work.sql)?;
    rows.retain(|row| {
        schedule_of(&work.write.definitions, row)
            .is_some_and(|(connector, ..)| !connector.is_tripped && !connector.is_paused)
    });
    Ok(rows)
}

pub(crate) fn next_schedule(work: &Work) -> Result<Option<i64>> {
    Ok(active_rows(work)?.iter().filter_map(|row| row.next_at).min())
}

pub(crate) fn start_due_schedules(work: &mut Work) -> Result<()> {
    let (definitions, now) = (work.write.definitions.clone(), work.now);
    for mut row in active_rows(work)? {
        let due = row.next_at.filter(|time| *time <= now);
        let Some((due, (connector, index, schedule))) = due.zip(schedule_of(&definitions, &row)) else { continue };
        row.next_at = schedule.next(due, now);
        let last = unended_run(work.sql, &row)?;
        let is_late = now - due > GRACE_MS || schedule.next(due, due) != row.next_at;
        let is_dropped = match last {
            Some(last) => schedule.skips_missed || last.started_at.is_none(),
            None => schedule.skips_missed && is_late,
        };
        if !is_dropped {
            start(work, connector, index, &mut row, due)?;
        }
        row.save(work.sql)?;
    }
    Ok(())
}

fn unended_run(sql: &dyn Sql, row: &ScheduleRow) -> Result<Option<InvocationRow>> {
    let Some(seq) = row.last_run_seq else { return Ok(None) };
    Ok(InvocationRow::with_seq(sql, seq)?.filter(|run| !run.status.has_ended()))
}

fn start(
    work: &mut Work,
    connector: &Definition,
    index: usize,
    row: &mut ScheduleRow,
    time: i64,
) -> Result<Option<String>> {
    let mut message = Message::new(
        Event::SCHEDULE,
        json!({ "schedule": { "time": timestamp(time) } }),
        format!("schedule/{}", row.number),
        Cause { is_users: false, trace: None, ..Cause::of_user() },
    );
    let run = start_run(work, connector, index, &mut message)?;
    row.last_run_seq = run.as_ref().map(|run| run.seq).or(row.last_run_seq);
    Ok(run.map(|run| run.id))
}

/// Starts a run of each of the connector's schedules, or of the one with this number, counted from 1. A schedule that has
/// a run waiting to start gives that one.
pub(crate) fn run_now(work: &mut Work, connector: &Definition, only: Option<i64>) -> Result<Vec<String>> {
    let (definitions, name) = (work.write.definitions.clone(), &connector.name);
    let mut rows = ScheduleRow::of_connector(work.sql, &connector.id)?;
    let count = rows.len();
    rows.retain(|row| only.is_none_or(|number| row.number + 1 == number));
    if count == 0 {
        return Err(Error::invalid(format!(
            "`{name}` has no schedule; to run its `onDemand` triggers, say which `project`"
        )));
    } else if rows.is_empty() {
        return Err(Error::invalid(format!("`schedule` must be from 1 to {count}, the number that `{name}` has")));
    }
    let mut ids = Vec::new();
    for mut row in rows {
        let Some((_, index, _)) = schedule_of(&definitions, &row) else { continue };
        match unended_run(work.sql, &row)?.filter(|last| last.started_at.is_none()) {
            Some(waiting) => ids.push(waiting.id),
            None => ids.extend(start(work, connector, index, &mut row, work.now)?),
        }
        row.save(work.sql)?;
    }
    Ok(ids)
}

/// For a connector's status.
pub(crate) fn describe_schedules(sql: &dyn Sql, connector_id: &str) -> Result<Vec<Value>> {
    let describe = |row: ScheduleRow| json!({ "times": row.timing, "nextAt": row.next_at.map(timestamp) });
    Ok(ScheduleRow::of_connector(sql, connector_id)?.into_iter().map(describe).collect())
}
