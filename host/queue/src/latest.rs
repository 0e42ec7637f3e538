//! Moves a run that has ended to its connector's latest version.
//!
//! Triggers and steps have no names, and their positions shift. So a trigger is found by what it says, and a run goes on
//! from a step only if those before it are still the ones that it has done.

use std::collections::HashMap;
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use serde_json::Value;

use stepwell_config::{Connector, Event, Step, Trigger};
use stepwell_contract::Status;

use stepwell_base::{Error, Result};
use stepwell_record::own_files;
use stepwell_resources::Definition;
use stepwell_store::Json;

use crate::matching::upstream_ids;
use crate::run::{Role, Snapshot, progress_of, set_progress};
use crate::tables::invocations::InvocationRow;
use crate::tables::{invocations, traces};
use crate::work::Work;

/// Why a run cannot move.
#[derive(Debug, PartialEq)]
pub(crate) enum Obstacle {
    NoTrigger,
    /// The latest version would not have started it.
    FilteredOut,
    UnclearTrigger,
    FanOutChanged,
    /// The number of the first finished step that is no longer where it was.
    StepChanged(usize),
    NoStepLeft,
    NoSuchStep(usize),
    /// It has stopped in a loop, and the loops and groups are no longer where they were.
    GroupsChanged,
    /// The number of the first step of the loop that `--from-step` points into.
    InsideLoop(usize),
}

impl Obstacle {
    pub fn explain(&self, run: &InvocationRow) -> String {
        const FROM_STEP: &str = "say where to go on with `--latest --from-step N`, or retry it without `--latest`";
        const OLD: &str = "retry it without `--latest`, or cancel it";
        let event = &run.event;
        match self {
            Self::NoTrigger => format!("the connector no longer has a trigger for `{event}`; {OLD}"),
            Self::FilteredOut => format!("the trigger's `filter` no longer passes this event; {OLD}"),
            Self::UnclearTrigger => format!(
                "the triggers for `{event}` have changed so that it is unclear which is this run's; give it its old \
                 `filter` and `description`, or {OLD}"
            ),
            Self::FanOutChanged => format!("the trigger's `applyTo` has come or gone; trigger a new run, or {OLD}"),
            Self::StepChanged(number) => format!(
                "the steps before the failed one have changed: step {number} is not the one that this run has done; {FROM_STEP}"
            ),
            Self::NoStepLeft => format!("the steps have changed, and the one that failed is gone; {FROM_STEP}"),
            Self::GroupsChanged => {
                format!("the run has stopped in a `forEach`, and the groups of steps have changed; {FROM_STEP}")
            }
            Self::InsideLoop(first) => format!(
                "that step is inside a `forEach`; use `--from-step {first}` to start the loop over, or leave it out to go on \
                 with the items that are not done"
            ),
            Self::NoSuchStep(most) => format!("`--from-step` must be from 1 to {most}, the trigger's number of steps"),
        }
    }
}

struct Version {
    connector: Arc<Connector>,
    /// As they are written.
    triggers: Vec<Value>,
}

/// The latest version, and the earlier ones that have been read so far, by number and plugin set.
pub(crate) struct Versions {
    latest: Arc<Definition>,
    read: HashMap<(i64, Option<i64>), Rc<Version>>,
}

impl Versions {
    pub fn new(latest: Arc<Definition>) -> Self {
        Self { latest, read: HashMap::new() }
    }

    fn get(&mut self, work: &Work, version: i64, plugin_set: Option<i64>) -> Result<Rc<Version>> {
        if let Some(known) = self.read.get(&(version, plugin_set)) {
            return Ok(known.clone());
        }
        let registry = &work.queue.registry;
        let (spec, plan) =
            registry.read_version(work.sql, (&self.latest.id, version), plugin_set, &work.write.definitions)?;
        let connector = plan.connector.clone();
        let triggers = spec.get("connectorConfig").unwrap_or(&spec)["triggers"].as_array().cloned().unwrap_or_default();
        Ok(self.read.entry((version, plugin_set)).or_insert(Rc::new(Version { connector, triggers })).clone())
    }
}

impl Version {
    /// The triggers for the same event as `like`, each with its index.
    fn listening(&self, event: Event, like: Option<&Trigger>) -> Vec<(usize, &Value)> {
        let stream_of = |trigger: &Trigger| trigger.on_stream.as_ref().map(|on| on.stream.clone());
        let listens = |index: &usize| {
            let trigger = self.connector.triggers.get(*index);
            trigger.is_some_and(|trigger| trigger.listens_to(event) && stream_of(trigger) == like.and_then(stream_of))
        };
        self.triggers.iter().enumerate().filter(|(index, _)| listens(index)).collect()
    }
}

/// Which of the `new` triggers the `old` one at `own` has become.
fn successor(own: usize, old: &[(usize, &Value)], new: &[(usize, &Value)]) -> Result<usize, Obstacle> {
    let Some((_, written)) = old.iter().find(|(index, _)| *index == own) else { return Err(Obstacle::NoTrigger) };
    let unchanged: Vec<usize> = new.iter().filter(|(_, each)| each == written).map(|(index, _)| *index).collect();
    if let Some(first) = unchanged.first() {
        return Ok(if unchanged.contains(&own) { own } else { *first });
    }
    let changed = |these: &[(usize, &Value)], those: &[(usize, &Value)], keys: &[&str]| -> Vec<usize> {
        let is_alike = |each: &Value| keys.iter().all(|key| each[key] == written[key]);
        let is_in_both = |each: &Value| those.iter().any(|(_, other)| *other == each);
        these.iter().filter(|(_, each)| !is_in_both(each) && is_alike(each)).map(|(index, _)| *index).collect()
    };
    for keys in [&[][..], &["steps"], &["filter"], &["description"], &["filter", "description"]] {
        if let ([_], [only]) = (&changed(old, new, keys)[..], &changed(new, old, keys)[..]) {
            return Ok(*only);
        }
    }
    match changed(new, old, &[]) {
        added if added.is_empty() => Err(Obstacle::NoTrigger),
        // Each was edited where it stands.
        added if added == changed(old, new, &[]) => Ok(own),
        _ => Err(Obstacle::UnclearTrigger),
    }
}

/// Whether a run that has done `done` of the `old` steps can go on with the `new` ones.
fn check_steps(old: &[Step], new: &[Step], done: usize) -> Result<(), Obstacle> {
    let identity = |steps: &[Step], index: usize| steps.get(index).map(|step| step.outline.identity);
    match (0..done).find(|index| identity(old, *index).is_none() || identity(old, *index) != identity(new, *index)) {
        Some(index) => Err(Obstacle::StepChanged(index + 1)),
        None if done >= new.len() => Err(Obstacle::NoStepLeft),
        None => Ok(()),
    }
}

/// The run, and those of its children that a retry would run again.
pub(crate) fn with_open_children(work: &Work, run: &InvocationRow) -> Result<Vec<InvocationRow>> {
    let mut all = vec![run.clone()];
    if matches!(Role::of(run), Some(Role::Parent(_))) {
        let children = InvocationRow::children(work.sql, run.seq)?;
        all.extend(children.into_iter().filter(|child| child.status != Status::Succeeded));
    }
    Ok(all)
}

/// Saves nothing if there is an obstacle. `from_step` counts from 1, and takes the place of the check of the steps.
pub(crate) fn move_to_latest(
    work: &Work,
    run: &mut InvocationRow,
    versions: &mut Versions,
    from_step: Option<usize>,
) -> Result<Result<(), Obstacle>> {
    let old = versions.get(work, run.connector_version, run.plugin_set)?;
    let new = versions.get(work, versions.latest.version, None)?;
    let event = run.event.parse().map_err(Error::internal)?;
    let own = run.trigger_index as usize;
    let old_trigger = old.connector.triggers.get(own);
    let index = match successor(own, &old.listening(event, old_trigger), &new.listening(event, old_trigger)) {
        Ok(index) => index,
        Err(obstacle) => return Ok(Err(obstacle)),
    };
    let old_steps = old_trigger.map_or(&[][..], Trigger::main_steps);
    let trigger = &new.connector.triggers[index];
    if old.triggers[own]["filter"] != new.triggers[index]["filter"] && !still_passes(work, run, trigger)? {
        return Ok(Err(Obstacle::FilteredOut));
    }
    let has_children = Role::of(run).is_some();
    if trigger.fan_out.is_some() != has_children && (has_children || run.steps_done > 0) {
        return Ok(Err(Obstacle::FanOutChanged));
    }
    let mut rows = with_open_children(work, run)?;
    let is_in_loop = rows.iter().any(|row| progress_of(row).is_ok_and(|progress| progress.is_in_loop()));
    let checked = match from_step {
        Some(number) => check_step_number(number, trigger),
        None if is_in_loop && old_trigger.map(shape_of) != Some(shape_of(trigger)) => Err(Obstacle::GroupsChanged),
        None => rows.iter().try_for_each(|row| check_steps(old_steps, trigger.main_steps(), row.steps_done as usize)),
    };
    if checked.is_err() {
        return Ok(checked);
    }
    for row in &mut rows {
        let mut progress = progress_of(row)?;
        let request = |steps: &[Step], index: usize| steps.get(index).map(|step| step.outline.request);
        progress.note_new_version(|index| request(old_steps, index) != request(&trigger.steps, index));
        set_progress(row, &progress)?;
        row.connector_version = versions.latest.version;
        row.trigger_index = index as i64;
        row.plugin_set = None;
        if row.parent_seq.is_none() {
            row.depends_on = Json(upstream_ids(&work.write.definitions, trigger));
        }
        row.save_trigger(work.sql)?;
        row.save(work.sql)?;
    }
    *run = rows.swap_remove(0);
    Ok(Ok(()))
}

/// Makes a run go on from a step of the version that it has, counted from 1.
pub(crate) fn move_to_step(work: &Work, run: &mut InvocationRow, versions: &mut Versions, number: usize) -> Result<()> {
    let version = versions.get(work, run.connector_version, run.plugin_set)?;
    let trigger = version.connector.triggers.get(run.trigger_index as usize);
    let trigger = trigger.ok_or_else(|| Error::internal("a run's trigger is gone"))?;
    check_step_number(number, trigger).map_err(|obstacle| Error::invalid(obstacle.explain(run)))?;
    let mut rows = with_open_children(work, run)?;
    for row in &mut rows {
        // A fan-out's steps are its children's.
        if trigger.fan_out.is_some() && row.parent_seq.is_none() {
            continue;
        }
        let mut progress = progress_of(row)?;
        // A loop that starts over counts its items anew.
        let kept = number - usize::from(trigger.loops_around(number - 1).next().is_some());
        traces::clear_after(work.sql, row.seq, progress.step.min(kept) as i64)?;
        progress.restart_at(number - 1);
        set_progress(row, &progress)?;
        row.save(work.sql)?;
    }
    *run = rows.swap_remove(0);
    Ok(())
}

fn still_passes(work: &Work, run: &InvocationRow, trigger: &Trigger) -> Result<bool> {
    let snapshot: Snapshot = invocations::snapshot(work.sql, run.event_seq)?;
    if snapshot.unbound.is_some() {
        return Ok(trigger.filter.passes_message(&snapshot.record));
    }
    let (change_of, mut record) = (snapshot.change_of(), snapshot.record);
    if trigger.filter.tests_files() && run.file_id.is_none() && record["asset"].is_object() {
        record["asset"]["files"] = own_files(work.sql, &run.subject_id, &run.lifecycle_id)?;
    }
    Ok(trigger.filter.matches(&record, &change_of))
}

fn check_step_number(number: usize, trigger: &Trigger) -> Result<(), Obstacle> {
    let most = trigger.main_steps().len();
    if !(1..=most).contains(&number) {
        return Err(Obstacle::NoSuchStep(most));
    }
    match trigger.loops_around(number - 1).next().map(|outermost| outermost.steps.start + 1) {
        Some(first) if first != number => Err(Obstacle::InsideLoop(first)),
        _ => Ok(()),
    }
}

/// What the progress of a loop's items refers to.
fn shape_of(trigger: &Trigger) -> Vec<(Range<usize>, Option<bool>)> {
    let main = trigger.groups.iter().filter(|group| group.steps.start < trigger.main_steps().len());
    main.map(|group| (group.steps.clone(), group.for_each.as_ref().map(|each| each.collect.is_some()))).collect()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// A trigger is written as its filter's letter, and then its steps.
    fn find(own: usize, old: &[&str], new: &[&str]) -> Result<usize, Obstacle> {
        let read = |all: &[&str]| -> Vec<Value> {
            all.iter().map(|text| json!({ "filter": text[..1], "steps": text[1..] })).collect()
        };
        let old = read(old);
        let new = read(new);
        successor(own, &old.iter().enumerate().collect::<Vec<_>>(), &new.iter().enumerate().collect::<Vec<_>>())
    }

    #[test]
    fn a_trigger_is_found_wherever_it_has_moved_and_whatever_was_edited() {
        assert_eq!(find(0, &["a1"], &["b2", "a1"]), Ok(1));
        assert_eq!(find(0, &["a1"], &["b9"]), Ok(0));
        assert_eq!(find(0, &["a1", "b2"], &["b2", "a9"]), Ok(1));
        assert_eq!(find(0, &["a1"], &["b2", "a9"]), Ok(1));
        assert_eq!(find(0, &["a1", "b2"], &["d2", "c1"]), Ok(1));
        assert_eq!(find(1, &["a1", "b2"], &["b8", "a9"]), Ok(0));
        assert_eq!(find(1, &["a1", "a2"], &["a8", "a9"]), Ok(1));
    }

    #[test]
    fn another_trigger_is_not_taken_for_one_that_is_gone() {
        assert_eq!(find(0, &["a1", "b2"], &["b2"]), Err(Obstacle::NoTrigger));
        assert_eq!(find(0, &["a1"], &[]), Err(Obstacle::NoTrigger));
        assert_eq!(find(0, &["a1", "b2"], &["b9"]), Err(Obstacle::UnclearTrigger));
        assert_eq!(find(0, &["a1"], &["a8", "a9"]), Err(Obstacle::UnclearTrigger));
    }
}
