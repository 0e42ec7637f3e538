//! What a kind of database has to provide.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use stepwell_sdk::Result;

use crate::{Key, Row, Rows};

/// One physical table that fills one mapping: the mapped table itself, or one of its partitions.
#[derive(Clone, Debug, Deserialize, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct PartId {
    /// The [`crate::Table::id`] of its mapping.
    pub mapping: String,
    /// Of the database's choosing. Under a new name, the rows are deleted and read again.
    pub name: String,
}

/// Where a chunk has ended: each column that the rows are ordered by, and its value in the database's own words.
pub type Bound = Vec<(String, String)>;

/// What has happened to a row.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operation {
    /// It is in `after`.
    Insert,
    /// It is in `after`. `before` is empty if the key is unchanged and the log has no more.
    Update,
    /// At least its key is in `before`.
    Delete,
}

/// What the log has next. A `part` is an index of the list that [`Database::open_log`] was given.
///
/// Read again from the same position, a transaction must give each part the same events.
pub enum Event<T> {
    /// A transaction that has committed starts. `commit_ms` is when, in milliseconds since 1970.
    Begin { transaction: T, commit_ms: u64 },
    /// A row has changed, as the [`Rows`] now show.
    Change { part: usize, operation: Operation },
    /// All rows are gone.
    Truncate { part: usize },
    /// Rows have changed in a way that the log does not show. They are deleted, and the table is read again.
    Reread { part: usize },
    /// The transaction has ended, and [`Database::position`] is past it.
    Commit,
    /// Something that is not for us, or that only moves the position. It counts towards ending the poll.
    Idle,
    /// The log names a table that may be a new part. [`Database::parts`] is asked before the next event.
    UnknownTable,
}

/// After a failure of any method, the source is opened afresh.
pub trait Database {
    /// A place in the log between two transactions, and whatever else must be stored with it.
    type Position: Clone + Serialize + DeserializeOwned;
    /// Says which transactions a consistent read has seen.
    type Snapshot: Clone + Serialize + DeserializeOwned;
    /// Tells a transaction from every other.
    type Transaction: Clone + PartialEq + Serialize + DeserializeOwned;

    /// Comes first: connects, and fails unless the log can be read from `stored` on. With none, the position is now,
    /// and it is stored before any snapshot is taken.
    fn start(&mut self, stored: Option<&Self::Position>) -> Result<()>;

    /// Past the last [`Event::Commit`], or further if the log has nothing for us up to there.
    fn position(&self) -> Self::Position;

    /// The parts that the mappings have now. Fails if a table cannot be followed. It is asked every few seconds,
    /// except during a snapshot.
    fn parts(&mut self) -> Result<Vec<PartId>>;

    /// Starts a consistent read of these parts, which sees at least every transaction that the log has given so far.
    /// `None` means not yet: it is asked again shortly.
    fn begin_snapshot(&mut self, parts: &[PartId]) -> Result<Option<Self::Snapshot>>;

    /// Sends the query for the next `rows` rows in the order of their keys, and does not wait for its answer.
    fn request_chunk(&mut self, part: &PartId, after: Option<&Bound>, rows: u32) -> Result<()>;

    /// Reads the chunk's next row. False at its end.
    fn read_row(&mut self, row: &mut Row) -> Result<bool>;

    /// Of the row that was read last, even if its chunk has ended since.
    fn last_bound(&self) -> Result<Bound>;

    /// Every chunk has been read to its end.
    fn end_snapshot(&mut self) -> Result<()>;

    /// A snapshot that sees all that has committed, and with which nothing is read. It dates a part's removal.
    fn snapshot_of_now(&mut self) -> Result<Self::Snapshot>;

    /// Whether the transaction's changes are in what the snapshot has read.
    fn sees(snapshot: &Self::Snapshot, transaction: &Self::Transaction) -> bool;

    /// Whether the snapshot sees no transaction that follows [`Self::position`].
    fn has_passed(&self, snapshot: &Self::Snapshot) -> bool;

    /// How many of the bounds, which ascend, are less than the key in the database's own order.
    fn bounds_below(&mut self, part: &PartId, key: Key, bounds: &[&Bound]) -> Result<usize>;

    /// Starts to read at [`Self::position`]. It is closed and opened again whenever the parts change. They may include
    /// some that [`Self::parts`] no longer lists, whose last changes are still to come.
    fn open_log(&mut self, parts: &[PartId]) -> Result<()>;

    /// Forgets a transaction that is partly read.
    fn close_log(&mut self);

    /// `None` if nothing has come within `wait_ms`. The socket's data must wake the source.
    fn next_event(&mut self, rows: &mut Rows, wait_ms: u64) -> Result<Option<Event<Self::Transaction>>>;

    /// Gives `row` the values that the log has left out. See [`Row::leave_out`].
    fn complete(&mut self, _part: &PartId, _row: &mut Row, _transaction: &Self::Transaction) -> Result<()> {
        Ok(())
    }

    /// This position is durable, so the server may drop its log up to there.
    fn confirm(&mut self, _position: &Self::Position) -> Result<()> {
        Ok(())
    }

    /// How much of the log follows the position, as of the last call of [`Self::parts`] or later.
    fn lag_bytes(&self) -> Option<u64> {
        None
    }
}
