//! Takes records, and commits them when they are due.
//!
//! The table says which records it has, and those are passed over when they come again. The host's checkpoint follows
//! the commit, and may lag behind it. Another goes before the commit, with the offset that is about to be sent: an
//! instance that has lost its connection to another host cannot store that, and so commits nothing more.

use stepwell_sdk::prelude::*;
use stepwell_sdk::sink::{Batch, Moment, Sink, checkpoint};
use stepwell_sdk::{Problem, now_ms};

use crate::commit::{Commit, Committed};
use crate::layout::Layout;
use crate::pending::Pending;
use crate::target::Target;
use crate::unusable;
use crate::upsert::Cache;

/// A commit goes on in another call after this long, to stay within a call's limits.
const CALL_MS: u64 = 500;

#[derive(Default, Deserialize, Serialize)]
struct State {
    /// No commit has been sent for the records from this offset on.
    sent: u64,
}

pub struct TableSink {
    target: Target,
    interval_ms: u64,
    state: State,
    /// Absent until the table has been loaded, and after its schema or its spec has changed.
    layout: Option<Layout>,
    /// The table has the records before this offset.
    committed: u64,
    pending: Option<Pending>,
    commit: Option<Commit>,
    cache: Cache,
}

impl TableSink {
    pub fn new(target: Target, interval_ms: u64, state: Option<&[u8]>) -> Result<Self, Problem> {
        let state = state.map_or(Ok(State::default()), serde_json::from_slice).map_err(|error| {
            Problem::new("", format!("its stored state cannot be read: {error}"), "reset its state")
        })?;
        let cache = Cache::default();
        Ok(Self { target, interval_ms, state, layout: None, committed: 0, pending: None, commit: None, cache })
    }

    fn connect(&mut self) -> Result<()> {
        if self.layout.is_some() {
            return Ok(());
        }
        let (table, layout) = self.target.prepare()?;
        self.committed = self.target.committed_offset(&table)?;
        if self.committed > self.state.sent {
            let cause = "it has records from this connection that the service does not remember, as after a restore";
            let fix = "reset the connection's state, so that no new record is taken for one of those";
            return Err(unusable(format!("{cause}; {fix}")));
        }
        for name in std::mem::take(&mut self.target.row.too_fine) {
            log::warn(format!("Iceberg keeps times to the microsecond, so the last digits of `{name}` are cut off"));
        }
        if let Some(columns) = &layout.key {
            self.cache.keep_for(&table.table_uuid, columns);
        }
        self.layout = Some(layout);
        Ok(())
    }

    fn store(&self, offset: u64) -> Result<()> {
        checkpoint(offset, offset, &serde_json::to_vec(&self.state)?)
    }

    fn take(&mut self, batch: &Batch) -> Result<()> {
        self.connect()?;
        let Some(layout) = self.layout.as_ref().filter(|_| batch.end() > self.committed) else {
            return self.store(batch.end());
        };
        let pending = match &mut self.pending {
            Some(pending) => pending,
            none => {
                // The instances for a stream's partitions would otherwise all commit at the same moment.
                let early_ms = self.target.warehouse.unique() as u64 % (self.interval_ms / 10 + 1);
                let due_ms = now_ms().saturating_add(self.interval_ms - early_ms);
                none.insert(Pending::new(layout, batch.offset().max(self.committed), due_ms)?)
            }
        };
        pending.add(batch, layout)
    }

    fn work(&mut self, moment: Moment) -> Result<Option<u64>> {
        // So that the table is there, or its trouble shows, before the first record.
        if moment != Moment::Closing {
            self.connect()?;
        }
        let started = now_ms();
        if let Some(pending) = &self.pending {
            if moment != Moment::Closing && !pending.is_full() && started < pending.due_ms {
                return Ok(Some(pending.due_ms - started));
            }
            self.state.sent = self.state.sent.max(pending.offsets.end);
            self.store(pending.offsets.start)?;
        }
        if let Some(pending) = self.pending.take() {
            self.commit = Some(Commit::new(pending));
        }
        while let (Some(commit), Some(layout)) = (&mut self.commit, &self.layout) {
            if let Some(Committed { table, offset }) = commit.step(layout, &mut self.target, &mut self.cache)? {
                let end = commit.end();
                self.store(end)?;
                self.layout.take_if(|layout| !layout.is_current(&table));
                (self.committed, self.commit) = (offset, None);
            } else if now_ms() >= started + CALL_MS {
                return Ok(Some(0));
            }
        }
        Ok(None)
    }
}

impl Sink for TableSink {
    fn write(&mut self, batch: &Batch) -> Result<()> {
        self.take(batch).map_err(|failure| self.target.named(failure))
    }

    fn advance(&mut self, moment: Moment) -> Result<Option<u64>> {
        self.work(moment).map_err(|failure| self.target.named(failure))
    }

    fn check(&mut self) -> Result<Vec<Problem>> {
        Ok(self.target.check())
    }
}
