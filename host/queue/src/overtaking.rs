//! Keeps an old run from undoing a newer one.
//!
//! Runs on one asset go in order, but a run that fails lets the next one pass. Sent again, it would bring back a
//! deleted item or an old value. So whenever a run finishes a step, it marks the undelivered runs before it that it has
//! got further than. The mark is stored, and outlasts the run that made it.

use stepwell_config::{Event, EventName, Resource};

use stepwell_base::Result;
use stepwell_store::Sql;

use crate::run::subject_of;
use crate::tables::invocations::InvocationRow;
use crate::tables::undelivered::Target;

/// Deleting an asset raises no event on its files, and is the last word on them too.
fn target_of(run: &InvocationRow) -> Target<'_> {
    match &run.file_id {
        Some(file_id) => Target::File(file_id),
        None if run.event.parse() == Ok(Event::new(Resource::Asset, EventName::Delete)) => Target::All,
        None => Target::Subject,
    }
}

/// The events of one write, such as `create` and `uploadComplete`, carry the same data.
fn has_newer_data(later: &InvocationRow, earlier: &InvocationRow) -> bool {
    // A file's delete brings nothing back, and may be all that removes the file over there.
    if earlier.file_id != later.file_id && earlier.event.ends_with(".delete") {
        return false;
    }
    // What a schedule or a webhook brings is no later state of the record, nor of another trigger's messages. On a project,
    // two deliveries may be about different things.
    let is_bound_message = |run: &InvocationRow| {
        run.event.parse::<Event>().is_ok_and(|event| !event.resource.is_of_the_record()) && subject_of(run).0.is_some()
    };
    if (is_bound_message(later) || is_bound_message(earlier)) && !matches!(target_of(later), Target::All) {
        let is_about_one_thing = later.subject_id != later.project_id || later.event.parse() == Ok(Event::SCHEDULE);
        return later.event == earlier.event && later.trigger_index == earlier.trigger_index && is_about_one_thing;
    }
    later.lifecycle_id != earlier.lifecycle_id || later.event == earlier.event && later.event_seq != earlier.event_seq
}

/// Marks the runs that `run` has overtaken, now that it has done this many steps.
pub(crate) fn overtake(sql: &dyn Sql, run: &InvocationRow, steps_done: i64) -> Result<()> {
    for mut earlier in run.undelivered_before(sql, target_of(run), steps_done)? {
        if has_newer_data(run, &earlier) {
            earlier.overtaken_by = Some(run.id.clone());
            earlier.save_overtaken_by(sql)?;
        }
    }
    // A fan-out has no steps of its own.
    if run.status.has_ended()
        && let Some(parent_seq) = run.parent_seq
        && let Some(parent) = InvocationRow::with_seq(sql, parent_seq)?
    {
        overtake(sql, &parent, steps_done)?;
    }
    Ok(())
}

/// The id of a later run that has overtaken this one, or is under way and about to.
pub(crate) fn overtaker_of(sql: &dyn Sql, run: &InvocationRow) -> Result<Option<String>> {
    if run.overtaken_by.is_some() {
        return Ok(run.overtaken_by.clone());
    }
    let is_on_the_same =
        |later: &InvocationRow| later.file_id == run.file_id || matches!(target_of(later), Target::All);
    let under_way = run.under_way_after(sql)?;
    Ok(under_way.into_iter().find(|later| is_on_the_same(later) && has_newer_data(later, run)).map(|later| later.id))
}
