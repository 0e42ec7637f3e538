//! Turns the log's events into records.

use stepwell_sdk::{Failure, Result};

use crate::capture::IDLE_MS;
use crate::output::Output;
use crate::state::{Range, Then};
use crate::{Capture, Database, Event, Key, Operation, PartId};

/// How long a poll waits for more, so that changes which trickle in make one batch.
const LINGER_MS: u64 = 10;
/// While the source is behind, fewer and larger batches catch up sooner.
const LINGER_BEHIND_MS: u64 = 100;
const BEHIND_BYTES: u64 = 1 << 20;

/// Whether the key is in a range that is `marked`. The database is asked only if the ranges differ.
pub(crate) fn is_in_marked_range<D: Database>(
    (database, output): (&mut D, &mut Output),
    (part, ranges): (&PartId, &[Range<D>]),
    marked: &[bool],
    key: &str,
) -> Result<bool> {
    if !marked.contains(&true) || !marked.contains(&false) {
        return Ok(marked.contains(&true));
    }
    output.count_query();
    let bounds: Vec<_> = ranges.iter().filter_map(|range| range.until.as_ref()).collect();
    Ok(marked.get(database.bounds_below(part, Key(key), &bounds)?) == Some(&true))
}

fn out_of_order(cause: &str) -> Failure {
    let fix = "check that this is the same server, or else reset the connection's state";
    Failure::permanent("LogLost", format!("{cause}; {fix}"))
}

impl<D: Database> Capture<D> {
    /// Gives how long to wait.
    pub(crate) fn read_log(&mut self) -> Result<u64> {
        if !self.is_log_open {
            let parts: Vec<_> = self.state.parts.iter().map(|part| part.id.clone()).collect();
            self.database.open_log(&parts)?;
            self.is_log_open = true;
        }
        let is_far_behind = self.database.lag_bytes().is_some_and(|bytes| bytes > BEHIND_BYTES);
        let linger_until = self.host.now_ms() + if is_far_behind { LINGER_BEHIND_MS } else { LINGER_MS };
        let mut wait_ms = 0;
        while !self.output.is_full() {
            self.rows.before.clear();
            self.rows.after.clear();
            match self.database.next_event(&mut self.rows, wait_ms)? {
                Some(event) => {
                    wait_ms = 0;
                    if !self.take(event)? {
                        break;
                    }
                }
                None if wait_ms == 0 && self.output.has_effect && self.host.now_ms() < linger_until => {
                    wait_ms = linger_until.saturating_sub(self.host.now_ms()).clamp(1, LINGER_MS);
                }
                None => {
                    // A server that is far behind is also silent at times, but then it says how far.
                    let is_behind = self.database.lag_bytes().is_some_and(|bytes| bytes > 0);
                    if self.transaction.is_none() && !is_behind {
                        self.state.behind_since = None;
                    }
                    return Ok(IDLE_MS);
                }
            }
        }
        Ok(0)
    }

    /// Says whether the poll may go on.
    fn take(&mut self, event: Event<D::Transaction>) -> Result<bool> {
        match event {
            Event::Begin { transaction, commit_ms } => {
                if self.state.partial.as_ref().is_some_and(|partial| *partial != transaction) {
                    return Err(out_of_order("the log does not go on with the transaction that is partly stored"));
                }
                if self.state.partial.is_some() {
                    for part in &mut self.state.parts {
                        part.events_read = 0;
                    }
                }
                self.transaction = Some(transaction);
                self.state.behind_since = Some(commit_ms);
                Ok(true)
            }
            Event::Commit => {
                if self.transaction.take().is_some() && self.state.partial.take().is_some() {
                    for part in &mut self.state.parts {
                        (part.events, part.events_read) = (0, 0);
                    }
                }
                self.output.count(1, 0);
                Ok(true)
            }
            Event::Idle => {
                self.output.count(1, 0);
                Ok(true)
            }
            Event::UnknownTable => {
                self.parts_due_ms = 0;
                Ok(false)
            }
            Event::Change { part, operation } => {
                if let Some(seen) = self.admit(part)? {
                    self.change(part, operation, &seen)?;
                }
                Ok(true)
            }
            Event::Truncate { part } | Event::Reread { part } => {
                let Some(seen) = self.admit(part)? else { return Ok(true) };
                match event {
                    Event::Truncate { .. } => self.start_truncation(part, seen, Then::Follow)?,
                    _ => self.start_truncation(part, Vec::new(), Then::ReadAgain)?,
                }
                Ok(false)
            }
        }
    }

    /// Counts an event. Unless it is to be passed over, gives for each of the part's ranges whether it has seen it.
    fn admit(&mut self, index: usize) -> Result<Option<Vec<bool>>> {
        let (Some(transaction), Some(part)) = (&self.transaction, self.state.parts.get_mut(index)) else {
            return Err(out_of_order("the log has a change outside any transaction"));
        };
        self.state.partial.get_or_insert_with(|| transaction.clone());
        part.events_read += 1;
        let is_stored = part.events_read <= part.events;
        part.events = part.events.max(part.events_read);
        let seen = part.seen_by(transaction);
        if is_stored || !part.is_read || !seen.is_empty() && !seen.contains(&false) {
            self.output.count(1, 0);
            return Ok(None);
        }
        Ok(Some(seen))
    }

    /// A changed key is a delete and a create, since the two keys may be in different ranges or Kafka partitions.
    fn change(&mut self, index: usize, operation: Operation, seen: &[bool]) -> Result<()> {
        let (part, [old_key, new_key]) = (&mut self.state.parts[index], &mut self.keys);
        let (mapping, table) = (part.table, &self.tables[part.table]);
        let (before, after) = (&self.rows.before, &mut self.rows.after);
        before.write_key(table, old_key);
        after.write_key(table, new_key);
        let has_keys = !before.is_empty() && !table.key.iter().any(|field| after.left_out().contains(field));
        let is_moved = operation == Operation::Update && has_keys && old_key != new_key;
        let mut is_seen =
            |key: &str| is_in_marked_range((&mut self.database, &mut self.output), (&part.id, &part.ranges), seen, key);
        let deletes = (operation == Operation::Delete || is_moved) && !is_seen(old_key)?;
        let writes = operation != Operation::Delete && !is_seen(new_key)?;
        if deletes {
            if let Some(keys) = &mut part.keys {
                keys.remove(old_key);
            }
            self.output.emit(&mut *self.host, (mapping, table), old_key, 'd', [Some(before), None])?;
        }
        if !writes {
            return Ok(());
        }
        if let Some(transaction) = self.transaction.as_ref().filter(|_| !after.left_out().is_empty()) {
            self.output.count_query();
            self.database.complete(&part.id, after, transaction)?;
        }
        let is_new = operation == Operation::Insert || is_moved;
        if let Some(keys) = part.keys.as_mut().filter(|_| is_new || part.is_unread) {
            keys.add(new_key);
        }
        let (op, before) = if is_new { ('c', None) } else { ('u', Some(before)) };
        self.output.emit(&mut *self.host, (mapping, table), new_key, op, [before, Some(after)])
    }
}
