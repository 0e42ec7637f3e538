//! What the `cdc` crate asks of MySQL.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use cdc::{Bound, Database, Event, Key, PartId, Row, Rows, Table, failure_of};
use stepwell_sdk::{Failure, Result};

use crate::binlog::Place;
use crate::gtid::{Gtid, GtidSet};
use crate::log::{Context, Log};
use crate::position::{Position, key_of, part_of};
use crate::readiness;
use crate::server::Server;
use crate::snapshot::{Order, Snapshot, Starter, shape_of_now};

pub struct Mysql {
    pub server: Server,
    pub tables: Vec<Table>,
    server_id: u32,
    reads_snapshot: bool,
    position: Position,
    starter: Starter,
    snapshot: Option<Snapshot>,
    /// By mapping, for those whose keys have had to be compared since the last snapshot.
    orders: BTreeMap<usize, Order>,
    log: Option<Log>,
    /// It waits until the changes before it are stored.
    log_failure: Option<Failure>,
    /// The transaction in which the log was last closed, as it is to read a table again.
    cut_short: Option<Gtid>,
    log_files: Vec<Place>,
}

fn out_of_turn() -> Failure {
    Failure::permanent("InternalFault", "the source has lost track of its tables; this is a fault in the plugin")
}

impl Mysql {
    pub fn new(server: Server, server_id: u32, tables: Vec<Table>, reads_snapshot: bool) -> Self {
        Self {
            server,
            tables,
            server_id,
            reads_snapshot,
            position: Position::default(),
            starter: Starter::default(),
            snapshot: None,
            orders: BTreeMap::new(),
            log: None,
            log_failure: None,
            cut_short: None,
            log_files: Vec::new(),
        }
    }

    fn mapping_of(&self, part: &PartId) -> Result<usize> {
        self.tables.iter().position(|table| table.id == part.mapping).ok_or_else(out_of_turn)
    }
}

impl Database for Mysql {
    type Position = Position;
    type Snapshot = GtidSet;
    type Transaction = Gtid;

    fn start(&mut self, stored: Option<&Position>) -> Result<()> {
        if let Some(problem) = readiness::server_problems(&mut self.server, &self.tables)?.first() {
            return Err(failure_of(problem));
        }
        self.position = match stored {
            Some(stored) => stored.clone(),
            None => Position::after(self.server.logged()?),
        };
        self.position.load_shapes()?;
        readiness::try_log(&mut self.server, &self.position.gtids)?;
        for table in self.tables.iter().filter(|_| !self.reads_snapshot) {
            if !self.position.tables.contains_key(&key_of(table)) {
                let (shape, as_of) = shape_of_now(&mut self.server, table)?;
                self.position.track(table, shape, as_of);
            }
        }
        self.position.store_shapes()
    }

    fn position(&self) -> Position {
        self.position.clone()
    }

    fn parts(&mut self) -> Result<Vec<PartId>> {
        self.position.prune(&self.tables);
        self.log_files = self.server.log_files()?;
        Ok(self.tables.iter().map(part_of).collect())
    }

    fn begin_snapshot(&mut self, parts: &[PartId]) -> Result<Option<GtidSet>> {
        let mappings = parts.iter().map(|part| self.mapping_of(part)).collect::<Result<Vec<_>>>()?;
        let tables: Vec<_> = mappings.iter().map(|mapping| self.tables[*mapping].clone()).collect();
        let snapshot = self.starter.start(&mut self.server, &tables)?;
        // The log may be sent a moment before its transactions are visible.
        self.snapshot = snapshot.filter(|Snapshot { seen, .. }| {
            seen.includes(&self.position.gtids) && self.cut_short.as_ref().is_none_or(|gtid| seen.contains(gtid))
        });
        let Some(snapshot) = &self.snapshot else { return Ok(None) };
        self.server.close_session();
        self.orders.clear();
        self.position.last_snapshot = Some(snapshot.seen.clone());
        Ok(Some(snapshot.seen.clone()))
    }

    fn request_chunk(&mut self, part: &PartId, after: Option<&Bound>, rows: u32) -> Result<()> {
        let table = &self.tables[self.mapping_of(part)?];
        let snapshot = self.snapshot.as_mut().ok_or_else(out_of_turn)?;
        snapshot.request_chunk(table, after, rows)?;
        // A later snapshot of the same table leaves the shape to the log, which is read from before it.
        if after.is_none() {
            self.position.track(table, snapshot.described[&table.id].shape.clone(), snapshot.seen.clone());
        }
        self.position.store_shapes()
    }

    fn read_row(&mut self, row: &mut Row) -> Result<bool> {
        self.snapshot.as_mut().ok_or_else(out_of_turn)?.read_row(row)
    }

    fn last_bound(&self) -> Result<Bound> {
        self.snapshot.as_ref().and_then(Snapshot::last_bound).ok_or_else(out_of_turn)
    }

    fn end_snapshot(&mut self) -> Result<()> {
        self.snapshot = None;
        Ok(())
    }

    /// A part is removed only if its mapping names another table, so none of its changes are wanted any more.
    fn snapshot_of_now(&mut self) -> Result<GtidSet> {
        Ok(self.position.gtids.clone())
    }

    fn sees(snapshot: &GtidSet, transaction: &Gtid) -> bool {
        snapshot.contains(transaction)
    }

    fn has_passed(&self, snapshot: &GtidSet) -> bool {
        self.position.gtids.includes(snapshot)
    }

    fn bounds_below(&mut self, part: &PartId, key: Key, bounds: &[&Bound]) -> Result<usize> {
        let mapping = self.mapping_of(part)?;
        let order = match self.orders.entry(mapping) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(place) => {
                let table = &self.tables[mapping];
                place.insert(Order::new(table, &readiness::existing(&mut self.server, table)?)?)
            }
        };
        order.bounds_below(&mut self.server, key, bounds)
    }

    fn open_log(&mut self, parts: &[PartId]) -> Result<()> {
        let mut context = Context { server: &mut self.server, position: &mut self.position, tables: &self.tables };
        self.log = Some(Log::open(&mut context, parts, Some(self.server_id), self.reads_snapshot)?);
        Ok(())
    }

    fn close_log(&mut self) {
        self.cut_short = self.log.take().and_then(Log::into_open_transaction);
        self.log_failure = None;
    }

    fn next_event(&mut self, rows: &mut Rows, wait_ms: u64) -> Result<Option<Event<Gtid>>> {
        let Some(log) = self.log.as_mut().filter(|_| self.log_failure.is_none()) else { return Ok(None) };
        let mut context = Context { server: &mut self.server, position: &mut self.position, tables: &self.tables };
        let event = log.next_event(&mut context, rows, wait_ms).unwrap_or_else(|failure| {
            self.log_failure = Some(failure);
            None
        });
        if std::mem::take(&mut log.has_altered) {
            self.position.store_shapes()?;
        }
        Ok(event)
    }

    fn confirm(&mut self, _position: &Position) -> Result<()> {
        self.log_failure.clone().map_or(Ok(()), Err)
    }

    fn lag_bytes(&self) -> Option<u64> {
        let Place { file, offset } = &self.log.as_ref()?.dump.place;
        // A file that is not listed is newer than the list.
        let left = self.log_files.iter().skip_while(|end| end.file != *file).map(|end| end.offset);
        Some(left.sum::<u64>().saturating_sub(*offset))
    }
}
