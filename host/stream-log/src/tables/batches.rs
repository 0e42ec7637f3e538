//! Streams' records in the database, as sealed batches that are not looked into here. Each stream has one partition.
//!
//! Every function works in the caller's transaction, so that records commit with their cause.

use stepwell_store::{FromRow, Payload, Result, Row, Sql, StoredPayload, count_segment_uses, values};

/// One read touches no more batches.
const MOST_BATCHES: i64 = 500;
/// One write removes no more batches, so that it fits in the reserve when the disk is full.
const MOST_REMOVED: i64 = 100;
const MOST_BYTES: i64 = 4 * 1024 * 1024;
const BETWEEN_OFFSETS: &str = "stream_batches WHERE stream_id = $1 AND end_offset > $2 AND end_offset <= $3";

#[derive(Clone, Copy, Default)]
pub struct Extent {
    /// Of the oldest record that is kept.
    pub first_offset: i64,
    pub next_offset: i64,
    pub bytes: i64,
}

pub struct Logged {
    pub first_offset: i64,
    pub appended_at: i64,
    /// How many connectors' outputs lie between a user's write and these records.
    pub hops: i64,
    pub sealed: StoredPayload,
}

impl FromRow for Logged {
    fn from_row(row: &mut Row) -> Result<Self> {
        let (first_offset, appended_at, hops) = (row.take()?, row.take()?, row.take()?);
        Ok(Self { first_offset, appended_at, hops, sealed: StoredPayload::from_row(row)? })
    }
}

/// A batch goes once it is too old or the stream too large, unless a reader still needs it.
pub struct Retention {
    pub appended_before: i64,
    pub most_bytes: i64,
    pub needed_from: i64,
}

impl Retention {
    /// `bytes` counts the batch and all later ones.
    fn has_passed(&self, batch: &Outline, bytes: i64) -> bool {
        batch.2 < self.appended_before || bytes - batch.1 >= self.most_bytes
    }
}

/// A batch's end, size and time.
struct Outline(i64, i64, i64);

impl FromRow for Outline {
    fn from_row(row: &mut Row) -> Result<Self> {
        Ok(Self(row.take()?, row.take()?, row.take()?))
    }
}

fn outlines(sql: &dyn Sql, stream_id: &str, from: i64, most: i64) -> Result<Vec<Outline>> {
    sql.all(
        "SELECT end_offset, size, appended_at FROM stream_batches WHERE stream_id = $1 AND end_offset > $2 ORDER BY end_offset LIMIT $3",
        values![stream_id, from, most],
    )
}

fn set_extent(sql: &dyn Sql, stream_id: &str, extent: Extent) -> Result<()> {
    sql.run(
        "INSERT INTO stream_extents (stream_id, first_offset, next_offset, bytes) VALUES ($1, $2, $3, $4) \
         ON CONFLICT (stream_id) DO UPDATE SET first_offset = $2, next_offset = $3, bytes = $4",
        values![stream_id, extent.first_offset, extent.next_offset, extent.bytes],
    )
}

pub fn extent(sql: &dyn Sql, stream_id: &str) -> Result<Extent> {
    let rows = sql.query(
        "SELECT first_offset, next_offset, bytes FROM stream_extents WHERE stream_id = $1",
        values![stream_id],
    )?;
    let Some(mut row) = rows.into_iter().next() else { return Ok(Extent::default()) };
    Ok(Extent { first_offset: row.take()?, next_offset: row.take()?, bytes: row.take()? })
}

pub fn append(sql: &dyn Sql, stream_id: &str, count: u32, sealed: Payload, now: i64, hops: i64) -> Result<()> {
    let extent = extent(sql, stream_id)?;
    let end_offset = extent.next_offset + i64::from(count);
    let StoredPayload { inline, segment, start, size } = sealed.keep(sql)?;
    sql.run(
        "INSERT INTO stream_batches (stream_id, first_offset, end_offset, appended_at, hops, sealed, segment, segment_start, size) \
         VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9)",
        values![stream_id, extent.next_offset, end_offset, now, hops, inline, segment, start, size],
    )?;
    set_extent(sql, stream_id, Extent { next_offset: end_offset, bytes: extent.bytes + size, ..extent })
}

/// The batch that has the offset `from`, which must be in the extent, and those after it until they have about `records`.
pub fn read(sql: &dyn Sql, stream_id: &str, from: i64, records: i64) -> Result<Vec<Logged>> {
    let mut last_end = from;
    let mut bytes = 0;
    for Outline(end, size, _) in outlines(sql, stream_id, from, MOST_BATCHES)? {
        last_end = end;
        bytes += size;
        if end - from >= records || bytes >= MOST_BYTES {
            break;
        }
    }
    let payload = StoredPayload::COLUMNS;
    let query = format!("SELECT first_offset, appended_at, hops, {payload} FROM {BETWEEN_OFFSETS} ORDER BY end_offset");
    sql.all(&query, values![stream_id, from, last_end])
}

fn remove(sql: &dyn Sql, stream_id: &str, from: i64, to: i64) -> Result<()> {
    count_segment_uses(sql, BETWEEN_OFFSETS, values![stream_id, from, to], -1)?;
    sql.run(
        "DELETE FROM stream_batches WHERE stream_id = $1 AND end_offset > $2 AND end_offset <= $3",
        values![stream_id, from, to],
    )
}

/// Whether the oldest batch is past retention, and has records from `position` on.
pub fn is_overdue_from(sql: &dyn Sql, stream_id: &str, position: i64, retention: &Retention) -> Result<bool> {
    let extent = extent(sql, stream_id)?;
    let outlines = outlines(sql, stream_id, extent.first_offset, 1)?;
    Ok(outlines.first().is_some_and(|oldest| oldest.0 > position && retention.has_passed(oldest, extent.bytes)))
}

/// Says whether there may be more to remove.
pub fn trim(sql: &dyn Sql, stream_id: &str, retention: &Retention) -> Result<bool> {
    let before = extent(sql, stream_id)?;
    let mut kept = before;
    for batch in outlines(sql, stream_id, before.first_offset, MOST_REMOVED)? {
        let (is_spare, Outline(end, size, _)) = (retention.has_passed(&batch, kept.bytes), batch);
        if !is_spare || end > retention.needed_from || before.bytes - kept.bytes > 16 * MOST_BYTES {
            break;
        }
        kept.first_offset = end;
        kept.bytes -= size;
    }
    if kept.first_offset == before.first_offset {
        return Ok(false);
    }
    remove(sql, stream_id, before.first_offset, kept.first_offset)?;
    set_extent(sql, stream_id, kept).map(|()| true)
}

/// Offsets go on from where they were. The records leave the extent at once, and take up room until they are swept.
pub fn clear(sql: &dyn Sql, stream_id: &str) -> Result<()> {
    let next_offset = extent(sql, stream_id)?.next_offset;
    set_extent(sql, stream_id, Extent { first_offset: next_offset, next_offset, bytes: 0 })
}

/// The streams that have cleared records to sweep.
pub fn unswept(sql: &dyn Sql) -> Result<Vec<String>> {
    sql.all(
        "SELECT stream_id FROM stream_extents AS kept WHERE EXISTS \
             (SELECT 1 FROM stream_batches WHERE stream_id = kept.stream_id AND end_offset <= kept.first_offset)",
        &[],
    )
}

/// Removes some cleared records, and says whether there were any.
pub fn sweep(sql: &dyn Sql, stream_id: &str) -> Result<bool> {
    // Newest first: those tend to lie at the end of the file, which can then be cut off without moving anything.
    let ends: Vec<i64> = sql.all(
        "SELECT end_offset FROM stream_batches WHERE stream_id = $1 AND end_offset <= $2 ORDER BY end_offset DESC LIMIT $3",
        values![stream_id, extent(sql, stream_id)?.first_offset, MOST_REMOVED],
    )?;
    let Some((newest, oldest)) = ends.first().zip(ends.last()) else { return Ok(false) };
    remove(sql, stream_id, oldest - 1, *newest).map(|()| true)
}
