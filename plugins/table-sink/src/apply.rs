//! Applies records to a table, and finds those that it refuses.
//!
//! An attempt writes what some records come to for each key, all or nothing. If the table refuses, each half is tried
//! in turn, down to single records. That also replays the steps by which rows have handed a unique value on.
//!
//! Rows that swap unique values with no step between are refused in any order. So records that are refused as
//! duplicates get a second round together, in which their rows' old values are freed first.

use std::collections::{HashMap, HashSet};

use stepwell_sdk::Result;

use crate::record::{Record, Row};
use crate::{Fault, Refusal};

/// In one transaction. Each costs several round trips, and a call into a plugin must end in time.
const MOST_REFUSED: usize = 200;

/// Deletes, and then writes. No key is in it twice, and rows are in the order of their last change.
#[derive(Default)]
pub(crate) struct Step<'a> {
    pub deleted: Vec<&'a Row<'a>>,
    pub written: Vec<&'a Row<'a>>,
}

pub(crate) struct Changes<'a> {
    pub steps: Vec<Step<'a>>,
    /// The old unique values of the written rows are freed first.
    pub vacates: bool,
}

/// Changes nothing if it gives a refusal.
pub(crate) type Attempt<'a> = dyn FnMut(&Changes) -> Result<Option<Refusal>> + 'a;
type Refused<'a> = Vec<(&'a Record<'a>, Refusal)>;

pub(crate) struct Rules {
    pub has_key: bool,
    pub can_vacate: bool,
    /// No delete may pass an earlier write, which may have moved a row out of its cascade.
    pub keeps_deletes_in_place: bool,
    /// Otherwise the search ends at the first record that is sure to be refused.
    pub finds_all: bool,
}

struct Search<'a, 'b> {
    rules: &'b Rules,
    attempt: &'b mut Attempt<'b>,
    is_second_round: bool,
    refused: Refused<'a>,
    /// For the second round.
    duplicates: Refused<'a>,
}

pub(crate) struct Applied<'a> {
    /// In order.
    pub refused: Refused<'a>,
    /// The last record that has been dealt with, if the search has ended early.
    pub stopped_at: Option<u64>,
}

/// If the rules say to find all, the records that are not refused have been applied, as far as the search has gone.
pub(crate) fn apply<'a, 'b>(
    records: &[&'a Record<'a>],
    rules: &'b Rules,
    attempt: &'b mut Attempt<'b>,
) -> Result<Applied<'a>> {
    let mut search = Search { rules, attempt, is_second_round: false, refused: Vec::new(), duplicates: Vec::new() };
    search.bisect(records)?;
    let stopped_at = search.refused.last().filter(|_| search.is_over()).map(|(record, _)| record.offset);
    search.is_second_round = true;
    if !search.duplicates.is_empty() && !search.is_over() {
        let tried = records.partition_point(|record| stopped_at.is_none_or(|last| record.offset <= last));
        let again = search.worth_another_try(&records[..tried]);
        search.bisect(&again)?;
    }
    search.refused.sort_by_key(|(record, _)| record.offset);
    Ok(Applied { refused: search.refused, stopped_at })
}

impl<'a> Search<'a, '_> {
    fn is_over(&self) -> bool {
        if self.rules.finds_all {
            !self.is_second_round && self.refused.len() >= MOST_REFUSED
        } else {
            !self.refused.is_empty()
        }
    }

    fn bisect(&mut self, records: &[&'a Record<'a>]) -> Result<()> {
        if records.is_empty() || self.is_over() {
            return Ok(());
        }
        let mut changes = changes_of(records, self.rules);
        let Some(refusal) = (self.attempt)(&changes)? else { return Ok(()) };
        let is_duplicate = refusal.fault == Fault::Duplicate && self.rules.has_key;
        changes.vacates = is_duplicate && self.is_second_round && self.rules.can_vacate && records.len() > 1;
        if changes.vacates && (self.attempt)(&changes)?.is_none() {
            return Ok(());
        }
        match records {
            [record] if is_duplicate && !self.is_second_round => self.duplicates.push((record, refusal)),
            [record] => self.refused.push((record, refusal)),
            _ => {
                let (first, second) = records.split_at(records.len() / 2);
                self.bisect(first)?;
                self.bisect(second)?;
            }
        }
        Ok(())
    }

    /// A record must not be applied after a later one with the same key.
    fn worth_another_try(&mut self, records: &[&'a Record<'a>]) -> Vec<&'a Record<'a>> {
        let unapplied: HashSet<u64> =
            self.refused.iter().chain(&self.duplicates).map(|(record, _)| record.offset).collect();
        let mut last_applied = HashMap::new();
        for record in records.iter().filter(|record| !unapplied.contains(&record.offset)) {
            last_applied.extend(record.keys().map(|key| (key, record.offset)));
        }
        let mut again = Vec::new();
        for (record, refusal) in std::mem::take(&mut self.duplicates) {
            let is_outdated = |key| last_applied.get(key).is_some_and(|offset| *offset > record.offset);
            if !record.keys().any(is_outdated) {
                again.push(record);
            } else if !record.keys().all(is_outdated) {
                self.refused.push((record, refusal));
            }
        }
        again
    }
}

fn changes_of<'a>(records: &[&'a Record<'a>], rules: &Rules) -> Changes<'a> {
    let runs = records
        .chunk_by(|one, next| !(rules.keeps_deletes_in_place && one.written.is_some() && next.deleted.is_some()));
    Changes { steps: runs.map(|run| step_of(run, rules.has_key)).collect(), vacates: false }
}

fn step_of<'a>(records: &[&'a Record<'a>], has_key: bool) -> Step<'a> {
    let mut step = Step::default();
    let mut seen = HashSet::with_capacity(if has_key { records.len() } else { 0 });
    for record in records.iter().rev() {
        for (row, list) in [(&record.written, &mut step.written), (&record.deleted, &mut step.deleted)] {
            if let Some(row) = row
                && (!has_key || seen.insert(row.key.as_str()))
            {
                list.push(row);
            }
        }
    }
    step.written.reverse();
    step.deleted.reverse();
    step
}

#[cfg(test)]
mod tests;
