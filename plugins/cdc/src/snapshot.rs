//! Reads tables' rows in chunks. The log waits meanwhile.

use std::collections::VecDeque;

use stepwell_sdk::Result;

use crate::state::Range;
use crate::{Bound, Capture, Database};

const NOT_YET_MS: u64 = 200;

/// A snapshot that is open. The first part's chunk has been requested.
pub(crate) struct Reading<D: Database> {
    snapshot: D::Snapshot,
    parts: VecDeque<usize>,
    /// The first part's last range is this snapshot's.
    has_range: bool,
    rows_in_chunk: u32,
}

impl<D: Database> Capture<D> {
    /// A new part may have the keys of one that was removed, so it waits until those are deleted.
    pub(crate) fn parts_to_read(&self) -> Vec<usize> {
        let parts = &self.state.parts;
        let removed: Vec<_> = parts.iter().filter(|part| part.removed_by.is_some()).map(|part| part.table).collect();
        let is_due = |index: &usize| {
            let part = &parts[*index];
            !part.is_read && part.removed_by.is_none() && (!part.ranges.is_empty() || !removed.contains(&part.table))
        };
        (0..parts.len()).filter(is_due).collect()
    }

    /// Gives how long to wait.
    pub(crate) fn read_snapshot(&mut self) -> Result<u64> {
        let mut reading = match self.reading.take() {
            Some(reading) => reading,
            None => match self.begin_snapshot()? {
                Some(reading) => reading,
                None => return Ok(NOT_YET_MS),
            },
        };
        while let Some(&part) = reading.parts.front() {
            if !self.read_chunk(part, &mut reading)? {
                self.reading = Some(reading);
                return Ok(0);
            }
            self.state.parts[part].is_read = true;
            self.output.has_effect = true;
            self.output.count_query();
            reading.parts.pop_front();
            reading.has_range = false;
            self.request_chunk(&mut reading)?;
        }
        self.database.end_snapshot()?;
        self.host.info("the snapshot is complete");
        Ok(0)
    }

    fn begin_snapshot(&mut self) -> Result<Option<Reading<D>>> {
        self.close_log();
        self.state.behind_since.get_or_insert(self.host.now_ms());
        let parts = self.parts_to_read();
        let ids: Vec<_> = parts.iter().map(|part| self.state.parts[*part].id.clone()).collect();
        let Some(snapshot) = self.database.begin_snapshot(&ids)? else {
            self.parts_due_ms = 0;
            return Ok(None);
        };
        let mut names: Vec<_> =
            parts.iter().map(|part| self.tables[self.state.parts[*part].table].full_name()).collect();
        names.dedup();
        self.host.info(&format!("reading a snapshot of {:.500}", names.join(", ")));
        let mut reading = Reading { snapshot, parts: parts.into(), has_range: false, rows_in_chunk: 0 };
        self.request_chunk(&mut reading)?;
        Ok(Some(reading))
    }

    fn request_chunk(&mut self, reading: &mut Reading<D>) -> Result<()> {
        let Some(part) = reading.parts.front().map(|part| &self.state.parts[*part]) else { return Ok(()) };
        reading.rows_in_chunk = 0;
        let after = part.ranges.last().and_then(|range| range.until.as_ref());
        self.database.request_chunk(&part.id, after, self.options.chunk_rows)
    }

    /// Reads until the chunk ends or the poll is full, and says whether the part has no more rows.
    fn read_chunk(&mut self, index: usize, reading: &mut Reading<D>) -> Result<bool> {
        let part = &mut self.state.parts[index];
        let (table, row, key) = (&self.tables[part.table], &mut self.rows.after, &mut self.keys[1]);
        let (rows_before, mut has_ended) = (reading.rows_in_chunk, false);
        // The end of a full chunk is read too, so that the server prepares the next while this one is stored.
        while !has_ended && (!self.output.is_full() || reading.rows_in_chunk == self.options.chunk_rows) {
            has_ended = !self.database.read_row(row)?;
            if !has_ended {
                reading.rows_in_chunk += 1;
                row.write_key(table, key);
                if let Some(keys) = &mut part.keys {
                    keys.add(key);
                }
                self.output.emit(&mut *self.host, (part.table, table), key, 'r', [None, Some(row)])?;
            }
        }
        if has_ended && reading.rows_in_chunk < self.options.chunk_rows {
            self.extend_range(index, reading, None);
            return Ok(true);
        }
        if reading.rows_in_chunk > rows_before {
            self.extend_range(index, reading, Some(self.database.last_bound()?));
        }
        if has_ended {
            self.request_chunk(reading)?;
        }
        Ok(false)
    }

    fn extend_range(&mut self, index: usize, reading: &mut Reading<D>, until: Option<Bound>) {
        let ranges = &mut self.state.parts[index].ranges;
        if std::mem::replace(&mut reading.has_range, true) {
            ranges.pop();
        }
        ranges.push(Range { until, snapshot: reading.snapshot.clone() });
    }
}
