//! Where the source is in the log, and what it must remember to read on from there.
//!
//! A position is stored with every poll, so it only has the number of each table's shape. The shape is in an entry that
//! is written once. An older one stays, since the stored position may lag behind this one.

use std::collections::BTreeMap;
use std::rc::Rc;

use cdc::{PartId, Table};
use serde::{Deserialize, Serialize};
use stepwell_sdk::{Result, entries};

use crate::gtid::{Gtid, GtidSet};
use crate::schema::Shape;

#[derive(Clone, Default, Deserialize, Serialize)]
pub struct Position {
    /// The transactions that have been read.
    pub gtids: GtidSet,
    /// By [`key_of`]. The log is not read for a table that has none.
    pub tables: BTreeMap<String, Tracked>,
    /// The XA transactions that wait for their outcome, by their ids.
    pub prepared: BTreeMap<String, Prepared>,
    /// Until the log has passed it.
    pub last_snapshot: Option<GtidSet>,
    shapes_stored: u64,
}

/// A table's columns at the position, or after `as_of` if that is later.
#[derive(Clone, Deserialize, Serialize)]
pub struct Tracked {
    #[serde(skip)]
    pub shape: Rc<Shape>,
    /// Absent until the shape is stored.
    entry: Option<u64>,
    /// False after an `ALTER TABLE` that was not understood. The shape is then only what was last known.
    pub is_certain: bool,
    /// The transactions whose effect is in the shape, and in the table's first snapshot. They are passed over.
    pub as_of: Option<GtidSet>,
}

#[derive(Clone, Deserialize, Serialize)]
pub struct Prepared {
    /// Those of followed tables, in base64.
    pub events: String,
    /// The tables that have been added since, whose events it lacks.
    pub missed: Vec<String>,
}

/// A partitioned table is logged as one, so every table is one part.
pub fn part_of(table: &Table) -> PartId {
    PartId { mapping: table.id.clone(), name: table.full_name() }
}

pub fn key_of(table: &Table) -> String {
    format!("{} {}", table.id, table.full_name())
}

fn entry_name(number: u64) -> String {
    format!("shape {number}")
}

impl Tracked {
    /// `None` is a shape that is not known.
    pub fn alter(&mut self, shape: Option<Shape>) {
        self.is_certain = shape.is_some();
        if let Some(shape) = shape.filter(|shape| *shape != *self.shape) {
            (self.shape, self.entry) = (Rc::new(shape), None);
        }
    }
}

impl Position {
    /// With no table yet.
    pub fn after(gtids: GtidSet) -> Self {
        Self { gtids, ..Self::default() }
    }

    pub fn load_shapes(&mut self) -> Result<()> {
        for tracked in self.tables.values_mut() {
            let bytes = entries::get(&entry_name(tracked.entry.unwrap_or_default()))?;
            tracked.shape = Rc::new(serde_json::from_slice(&bytes)?);
        }
        Ok(())
    }

    /// Must come before the position is stored.
    pub fn store_shapes(&mut self) -> Result<()> {
        for tracked in self.tables.values_mut().filter(|tracked| tracked.entry.is_none()) {
            self.shapes_stored += 1;
            entries::set(&entry_name(self.shapes_stored), &serde_json::to_vec(&*tracked.shape)?)?;
            tracked.entry = Some(self.shapes_stored);
        }
        Ok(())
    }

    /// Follows a table from `as_of` on.
    pub fn track(&mut self, table: &Table, shape: Shape, as_of: GtidSet) {
        let tracked = Tracked { shape: Rc::new(shape), entry: None, is_certain: true, as_of: Some(as_of) };
        if self.tables.insert(key_of(table), tracked).is_none() {
            for prepared in self.prepared.values_mut() {
                prepared.missed.push(key_of(table));
            }
        }
    }

    /// Whether a transaction's changes to a table are news.
    pub fn follows(&self, key: &str, gtid: &Gtid) -> bool {
        self.tables.get(key).is_some_and(|tracked| tracked.as_of.as_ref().is_none_or(|seen| !seen.contains(gtid)))
    }

    /// Forgets the tables that are no longer mapped, and the snapshots that the log has passed.
    pub fn prune(&mut self, tables: &[Table]) {
        let mut before = std::mem::take(&mut self.tables);
        self.tables = tables.iter().filter_map(|table| before.remove_entry(&key_of(table))).collect();
        for snapshot in self.tables.values_mut().map(|tracked| &mut tracked.as_of).chain([&mut self.last_snapshot]) {
            snapshot.take_if(|snapshot| self.gtids.includes(snapshot));
        }
    }
}
