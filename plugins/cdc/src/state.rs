//! What is stored with each poll.

use serde::{Deserialize, Serialize};

use crate::keys::Keys;
use crate::{Bound, Database, PartId};

#[derive(Deserialize, Serialize)]
#[serde(bound = "")]
pub(crate) struct State<D: Database> {
    pub parts: Vec<Part<D>>,
    /// The transaction that follows the position, if some of it is stored.
    pub partial: Option<D::Transaction>,
    /// How many sets of keys there have been.
    pub key_sets: u64,
    /// When the position was last known to be the end of the log, in milliseconds since 1970.
    pub behind_since: Option<u64>,
}

#[derive(Deserialize, Serialize)]
#[serde(bound = "")]
pub(crate) struct Part<D: Database> {
    pub id: PartId,
    /// Its snapshot is complete, or it needs none. Until then its events are passed over.
    pub is_read: bool,
    /// No snapshot was read, so an update may be the first that the stream hears of its row.
    pub is_unread: bool,
    /// Those of its snapshot, in the order of their keys, until the log has passed them.
    pub ranges: Vec<Range<D>>,
    /// Absent if a `TRUNCATE` is to be skipped, or once was.
    pub keys: Option<Keys>,
    /// How many of its events in the partial transaction are stored.
    pub events: u64,
    /// It is no longer a part of its table. Its rows are deleted once the log has passed this.
    pub removed_by: Option<D::Snapshot>,
    pub truncation: Option<Truncation>,
    /// Its events in the transaction that is being read.
    #[serde(skip)]
    pub events_read: u64,
    /// An index of the mappings.
    #[serde(skip)]
    pub table: usize,
}

#[derive(Deserialize, Serialize)]
#[serde(bound = "")]
pub(crate) struct Range<D: Database> {
    /// Its last key. Absent for the last range of a table that is read.
    pub until: Option<Bound>,
    pub snapshot: D::Snapshot,
}

/// The deletes for a `TRUNCATE`, which may take many polls. Nothing else happens to the table meanwhile.
#[derive(Deserialize, Serialize)]
pub(crate) struct Truncation {
    /// By range, whether its snapshot came after the `TRUNCATE`, so that its rows stay. Empty if none did.
    pub spared: Vec<bool>,
    /// How many there are to go through, from the last. 0 stands for the journal.
    pub buckets: usize,
    /// How many keys of the bucket in hand have been found to stay.
    pub kept: usize,
    pub then: Then,
}

#[derive(Clone, Copy, Deserialize, PartialEq, Serialize)]
pub(crate) enum Then {
    Follow,
    ReadAgain,
    Forget,
}

impl<D: Database> Default for State<D> {
    fn default() -> Self {
        Self { parts: Vec::new(), partial: None, key_sets: 0, behind_since: None }
    }
}

impl<D: Database> Part<D> {
    pub fn new(id: PartId, table: usize, reads_snapshot: bool, keys: Option<Keys>) -> Self {
        Self {
            id,
            is_read: !reads_snapshot,
            is_unread: !reads_snapshot,
            ranges: Vec::new(),
            keys,
            events: 0,
            removed_by: None,
            truncation: None,
            events_read: 0,
            table,
        }
    }

    /// By range, whether its snapshot has seen the transaction.
    pub fn seen_by(&self, transaction: &D::Transaction) -> Vec<bool> {
        self.ranges.iter().map(|range| D::sees(&range.snapshot, transaction)).collect()
    }
}
