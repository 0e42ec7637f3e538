//! Moves a run past all that needs no try: it tests each `when`, and starts, fills and ends loops.

use std::sync::Arc;

use futures::FutureExt;
use futures::future::BoxFuture;
use serde_json::Value;
use stepwell_config::{ForEach, Group};
use stepwell_contract::{Failure, Result};

use super::values::ITEMS_IN_A_PART;
use super::{Path, Runner};
use crate::parts::{PartChange, parse_part};
use crate::progress::{Item, Loop};
use crate::temp::TempUpdate;
use crate::{ItemCounts, Progress, StepReport};

const MAX_ITEMS: usize = 1_000_000;
/// A long run of items whose steps are all skipped is committed in pieces, so that it can be cancelled.
const MOST_ITEMS_BETWEEN_COMMITS: usize = 1000;

impl Runner {
    /// Gives false if it has stopped early, and has more to do after a commit.
    pub(super) async fn settle(&mut self) -> Result<bool> {
        let trigger = self.job.trigger();
        if trigger.groups.is_empty() {
            return Ok(true);
        }
        let end = if self.progress.is_at_on_failure() { trigger.steps.len() } else { trigger.main_steps().len() };
        let mut allowed = MOST_ITEMS_BETWEEN_COMMITS;
        self.settle_line(Path::new(), end, &mut allowed).await?;
        Ok(allowed > 0)
    }

    /// Goes on until the progress at `path` is at a step to try, at a loop with items under way, or at `end`.
    fn settle_line<'a>(&'a mut self, path: Path, end: usize, allowed: &'a mut usize) -> BoxFuture<'a, Result<()>> {
        async move {
            let connector = self.job.connector.clone();
            let trigger = &connector.triggers[self.job.trigger_index];
            while !self.under_way.contains(&path) {
                let progress = self.at(&path);
                let is_looping = progress.looping.is_some();
                let group = trigger.groups_at(progress.step).nth(progress.entered);
                let Some(group) = group.filter(|_| progress.failed.is_none() && progress.step < end) else { break };
                match &group.for_each {
                    Some(for_each) if is_looping => {
                        if !self.go_round(&path, group, for_each, allowed).await? {
                            break;
                        }
                    }
                    _ => self.enter(&path, group).await?,
                }
            }
            Ok(())
        }
        .boxed()
    }

    async fn enter(&mut self, path: &[usize], group: &Group) -> Result<()> {
        let frame = self.frame(path, &group.temp_names).await?;
        let mut record = self.job.record.clone();
        if group.for_each.as_ref().is_some_and(|for_each| for_each.reads_file_lists) && record["asset"].is_object() {
            let asset = self.job.library.with_files(record["asset"].clone()).await?;
            Arc::make_mut(&mut record)["asset"] = asset;
        }
        // A copy, since the step's own time is that of its first try.
        let mut own = Progress::default();
        own.callbacks_used = self.at(path).callbacks_used;
        let run = self.job.variables(&mut own, &frame, &[]);
        let mut scope = self.job.scope(&run, &frame);
        scope.record = &record;

        let (first, mut warnings) = (group.steps.start, Vec::new());
        let holds = group.when.as_ref().map_or(Ok(true), |when| when.holds(scope));
        let items = match (&holds, &group.for_each) {
            (Ok(true), Some(for_each)) => for_each.items(scope, &mut warnings).and_then(within_limit).map(Some),
            _ => holds.clone().map(|_| None),
        };
        for warning in warnings {
            self.news.warn(format!("{}: {warning}", self.place(first, &[])));
        }
        match (items, &group.for_each) {
            (Err(failure), _) => self.fail_at(path, first, failure),
            (Ok(Some(items)), Some(for_each)) => self.start_loop(path, group, for_each, &items),
            _ if holds == Ok(true) => self.at(path).entered += 1,
            _ => {
                let cause = format!("`when` does not hold: {}", group.when.as_ref().map_or("", |when| &when.text));
                let counts = (!path.is_empty()).then(|| ItemCounts { skipped: 1, ..ItemCounts::default() });
                self.report_unrun(group, path.len(), Some(cause), counts);
                self.leave_step(path, group.steps.end);
            }
        }
        Ok(())
    }

    /// Only the steps that are in `depth` loops get `counts`, since any others count their own loop's items.
    fn report_unrun(&mut self, group: &Group, depth: usize, cause: Option<String>, counts: Option<ItemCounts>) {
        let trigger = self.job.trigger();
        for step in group.steps.clone() {
            let is_counted = trigger.loops_around(step).count() == depth;
            let items = counts.as_ref().map(|counts| if is_counted { counts.clone() } else { ItemCounts::default() });
            self.news.report(StepReport {
                skipped_because: cause.clone(),
                items,
                ..StepReport::not_run(trigger, step)
            });
        }
    }

    fn start_loop(&mut self, path: &[usize], group: &Group, for_each: &ForEach, items: &[Value]) {
        let list = self.progress.new_number();
        let answers = for_each.collect.as_ref().map(|_| self.progress.new_number());
        for (position, some) in items.chunks(ITEMS_IN_A_PART).enumerate() {
            let bytes = serde_json::to_vec(some).unwrap_or_default().into();
            self.news.parts.push(PartChange::Put { list, position, bytes });
        }
        if path.is_empty() {
            // The list itself is most likely among them, and of no more use.
            self.loaded.clear();
        }
        let cause = items.is_empty().then(|| "`forEach` has no items".to_owned());
        let counts = ItemCounts { total: items.len() as u64, ..ItemCounts::default() };
        self.report_unrun(group, path.len() + 1, cause, Some(counts));
        let looping = Loop { list, count: items.len(), next: 0, answers, answer_bytes: 0, under_way: Vec::new() };
        self.at(path).looping = Some(Box::new(looping));
    }

    /// Moves its items on, and starts others in place of those that are done. Says whether the loop is over.
    async fn go_round(
        &mut self,
        path: &[usize],
        group: &Group,
        for_each: &ForEach,
        allowed: &mut usize,
    ) -> Result<bool> {
        let concurrency = if self.job.is_repeatable() { 1 } else { for_each.concurrency };
        let entered = self.at(path).entered + 1;
        let mut position = 0;
        loop {
            let Some(looping) = &self.at(path).looping else { return Ok(true) };
            let has_failed = looping.under_way.iter().any(|item| item.progress.failed.is_some());
            if let Some(item) = looping.under_way.get(position) {
                let inner = [path, &[item.index]].concat();
                self.settle_line(inner.clone(), group.steps.end, allowed).await?;
                position += usize::from(!self.end_item(&inner, group, for_each));
            } else if looping.next < looping.count && position < concurrency && !has_failed && *allowed > 0 {
                let progress = Progress::inner(group.steps.start, entered, self.progress.new_number());
                if let Some(looping) = &mut self.at(path).looping {
                    looping.under_way.push(Item { index: looping.next, progress, answer_bytes: 0, value: None });
                    looping.next += 1;
                }
                *allowed -= 1;
            } else {
                break;
            }
        }
        let Some(looping) = self.at(path).looping.as_deref() else { return Ok(true) };
        // After a failure, the items that are under way still finish.
        if looping.under_way.iter().any(|item| item.progress.failed.is_none()) {
            return Ok(false);
        }
        if let Some(failed) = looping.under_way.first().and_then(|item| item.progress.failed.clone()) {
            self.report_failure(failed.step, &failed.failure, Some(ItemCounts::default()));
            self.at(path).failed = Some(failed);
        } else if looping.next < looping.count {
            return Ok(false);
        } else {
            let looping = looping.clone();
            self.end_loop(path, group, for_each, &looping).await?;
        }
        Ok(true)
    }

    /// Takes the item out of its loop if it is done, or has failed and is to be passed over. Says whether it has.
    fn end_item(&mut self, path: &[usize], group: &Group, for_each: &ForEach) -> bool {
        let progress = self.at(path);
        match progress.failed.clone() {
            Some(failed) if for_each.goes_on && !failed.is_fatal => {
                self.news.warn(format!("{}; the other items went on", failed.failure));
                self.report_failure(
                    failed.step,
                    &failed.failure,
                    Some(ItemCounts { failed: 1, ..ItemCounts::default() }),
                );
                self.collect(path, None, failed.step);
            }
            None if progress.step >= group.steps.end => {}
            _ => return false,
        }
        let progress = self.at(path);
        let of_loop = progress.looping.iter().flat_map(|looping| [Some(looping.list), looping.answers]).flatten();
        let large = progress.large.values().map(|large| large.list);
        let lists: Vec<u32> = large.chain(progress.kept.map(|kept| kept.list)).chain(of_loop).collect();
        for list in lists {
            self.drop_list(list);
        }
        if let Some((index, outer)) = path.split_last()
            && let Some(looping) = &mut self.at(outer).looping
        {
            looping.under_way.retain(|item| item.index != *index);
        }
        true
    }

    async fn end_loop(&mut self, path: &[usize], group: &Group, for_each: &ForEach, looping: &Loop) -> Result<()> {
        let mut answers = None;
        if let Some((name, list)) = for_each.collect.as_ref().zip(looping.answers) {
            let text = self.collected(looping, list).await?;
            let progress = self.at(path);
            let mut temp = Value::clone(&progress.temp);
            temp[name] = Arc::unwrap_or_clone(parse_part(Some(text.as_bytes()))?);
            match TempUpdate::of(temp, &progress.large, |_, _| false) {
                Ok(update) => self.update_temp(path, update),
                Err(failure) => {
                    self.fail_at(path, group.steps.end - 1, failure.at("in `collect`"));
                    return Ok(());
                }
            }
            self.drop_list(list);
            answers = Some(text);
        }
        self.drop_list(looping.list);
        self.leave_step(path, group.steps.end);
        if answers.is_some() {
            self.collect(path, answers, group.steps.end - 1);
        }
        Ok(())
    }
}

fn within_limit(items: Vec<Value>) -> Result<Vec<Value>> {
    if items.len() <= MAX_ITEMS {
        return Ok(items);
    }
    let message = format!("`forEach` has {} items, and may have a million; take them in several runs", items.len());
    Err(Failure::permanent("TooManyItems", message))
}
