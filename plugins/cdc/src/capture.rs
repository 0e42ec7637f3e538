//! Answers a source's polls: finds the parts, and then does the first of truncations, snapshots and the log that is due.

use std::collections::BTreeSet;

use stepwell_sdk::source::Polled;
use stepwell_sdk::{Problem, Result};

use crate::host::{Host, Imports};
use crate::keys::Keys;
use crate::output::Output;
use crate::snapshot::Reading;
use crate::state::{Part, State, Then};
use crate::{Database, Options, Rows, Table};

const PARTS_EVERY_MS: u64 = 5_000;
/// How often a position is stored if nothing else is. That write may itself move the log, if the server is Stepwell's too.
pub(crate) const IDLE_MS: u64 = 1_000;

/// A change source.
pub struct Capture<D: Database> {
    pub database: D,
    pub(crate) host: Box<dyn Host>,
    pub(crate) tables: Vec<Table>,
    pub(crate) options: Options,
    pub(crate) state: State<D>,
    pub(crate) output: Output,
    pub(crate) rows: Rows,
    /// Of the rows before and after.
    pub(crate) keys: [String; 2],
    pub(crate) reading: Option<Reading<D>>,
    pub(crate) is_log_open: bool,
    /// The one that is being read.
    pub(crate) transaction: Option<D::Transaction>,
    pub(crate) parts_due_ms: u64,
    is_started: bool,
    stored: Option<Stored<D>>,
}

/// What the last poll gave.
struct Stored<D: Database> {
    bytes: Vec<u8>,
    position: D::Position,
    at_ms: u64,
}

impl<D: Database> Capture<D> {
    /// Sends nothing. `tables` are in the order of the mappings.
    pub fn open(database: D, tables: Vec<Table>, options: Options, state: Option<&[u8]>) -> Result<Self, Problem> {
        Self::on(Box::new(Imports::default()), database, tables, options, state)
    }

    pub(crate) fn on(
        host: Box<dyn Host>,
        database: D,
        tables: Vec<Table>,
        options: Options,
        bytes: Option<&[u8]>,
    ) -> Result<Self, Problem> {
        let (mut state, mut stored) = (State::default(), None);
        if let Some(bytes) = bytes {
            let damaged = |error| Problem::new("", format!("its stored state cannot be read ({error})"), "reset it");
            let position;
            (position, state) = serde_json::from_slice(bytes).map_err(damaged)?;
            stored = Some(Stored { bytes: bytes.to_vec(), position, at_ms: 0 });
        }
        Ok(Self {
            database,
            host,
            tables,
            options,
            state,
            output: Output::default(),
            rows: Rows::default(),
            keys: Default::default(),
            reading: None,
            is_log_open: false,
            transaction: None,
            parts_due_ms: 0,
            is_started: false,
            stored,
        })
    }

    /// Absent if the source has never run.
    pub fn stored_position(&self) -> Option<&D::Position> {
        self.stored.as_ref().map(|stored| &stored.position)
    }

    /// For `Source::committed`.
    pub fn committed(&mut self) -> Result<()> {
        match &self.stored {
            Some(stored) if self.is_log_open => self.database.confirm(&stored.position),
            _ => Ok(()),
        }
    }

    /// For `Source::poll`.
    pub fn poll(&mut self) -> Result<Polled> {
        self.output.start_poll();
        let wait_ms = if self.is_started { self.work()? } else { self.start()? };
        self.store_keys()?;

        let now = self.host.now_ms();
        let lag_ms = self.state.behind_since.map_or(0, |since| now.saturating_sub(since));
        for mapping in 0..self.tables.len() {
            self.host.set_lag(mapping, lag_ms, self.database.lag_bytes());
        }
        let state = match &self.stored {
            Some(stored) if !self.output.has_effect && now.abs_diff(stored.at_ms) < IDLE_MS => stored.bytes.clone(),
            _ => {
                let position = self.database.position();
                let bytes = serde_json::to_vec(&(&position, &self.state))?;
                self.stored.insert(Stored { bytes, position, at_ms: now }).bytes.clone()
            }
        };
        Ok(Polled { events: Vec::new(), state, wait_ms: Some(wait_ms) })
    }

    fn start(&mut self) -> Result<u64> {
        self.database.start(self.stored.as_ref().map(|stored| &stored.position))?;
        self.is_started = true;
        self.output.has_effect = true;
        self.state.behind_since.get_or_insert(self.host.now_ms());
        Ok(0)
    }

    /// Gives how long to wait.
    fn work(&mut self) -> Result<u64> {
        if self.reading.is_none() && self.host.now_ms() >= self.parts_due_ms {
            if !self.drop_unmapped()? {
                return Ok(0);
            }
            self.find_parts()?;
        }
        if let Some(part) = self.state.parts.iter().position(|part| part.truncation.is_some()) {
            self.truncate(part)?;
            return Ok(0);
        }
        if self.reading.is_some() || !self.parts_to_read().is_empty() {
            return self.read_snapshot();
        }
        let wait_ms = self.read_log()?;
        self.pass_snapshots()?;
        Ok(wait_ms)
    }

    /// Forgets what the settings no longer ask for. False if there is more of that than one poll can do.
    fn drop_unmapped(&mut self) -> Result<bool> {
        for index in (0..self.state.parts.len()).rev() {
            let part = &mut self.state.parts[index];
            let table = self.tables.iter().position(|table| table.id == part.id.mapping);
            if let Some(keys) = part.keys.take_if(|_| table.is_none() || !self.options.deletes_on_truncate) {
                self.output.count(keys.discard(&mut *self.host)?, 0);
                self.output.has_effect = true;
            }
            match table {
                Some(table) => part.table = table,
                None => drop(self.state.parts.remove(index)),
            }
            if self.output.is_full() {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn find_parts(&mut self) -> Result<()> {
        let found = self.database.parts()?;
        self.parts_due_ms = self.host.now_ms() + PARTS_EVERY_MS;
        let mut new: BTreeSet<_> = found.iter().collect();
        for part in self.state.parts.iter_mut().filter(|part| part.removed_by.is_none()) {
            if !new.remove(&part.id) {
                part.removed_by = Some(self.database.snapshot_of_now()?);
            }
        }
        for id in found.iter().filter(|id| new.contains(id)) {
            let Some(table) = self.tables.iter().position(|table| table.id == id.mapping) else { continue };
            self.state.key_sets += 1;
            let keys = self.options.deletes_on_truncate.then(|| Keys::new(self.state.key_sets));
            self.state.parts.push(Part::new(id.clone(), table, self.options.reads_snapshot, keys));
            self.close_log();
        }
        Ok(())
    }

    pub(crate) fn close_log(&mut self) {
        if std::mem::take(&mut self.is_log_open) {
            self.database.close_log();
        }
        self.transaction = None;
    }

    /// Drops the ranges that the log has passed, and starts to delete the rows of parts that were removed before here.
    fn pass_snapshots(&mut self) -> Result<()> {
        for index in 0..self.state.parts.len() {
            let part = &mut self.state.parts[index];
            let has_passed = part.ranges.iter().all(|range| self.database.has_passed(&range.snapshot));
            if has_passed && part.is_read && part.truncation.is_none() {
                part.ranges.clear();
            }
            let is_past_removal = part.removed_by.as_ref().is_some_and(|removal| self.database.has_passed(removal));
            if is_past_removal && part.truncation.is_none() && !self.output.is_full() {
                self.start_truncation(index, Vec::new(), Then::Forget)?;
            }
        }
        Ok(())
    }

    fn store_keys(&mut self) -> Result<()> {
        for keys in self.state.parts.iter_mut().filter_map(|part| part.keys.as_mut()) {
            keys.store(&mut *self.host)?;
        }
        let idle = self.state.parts.iter_mut().filter(|part| part.truncation.is_none());
        for keys in idle.filter_map(|part| part.keys.as_mut()).filter(|keys| keys.needs_upkeep()).take(2) {
            keys.keep_up(&mut *self.host)?;
            self.output.has_effect = true;
        }
        Ok(())
    }
}
