//! Makes one snapshot of the pending records, in steps that each take little time.
//!
//! The data files are put once. All else belongs to an attempt, which loads the table, and commits only if its main
//! branch has not moved since. The same update sets the table's property for this instance to the offset after the
//! last record. So whatever became of an earlier attempt, by this instance or by one before it, the next attempt reads
//! in that property whether the records are in the table, and of two that are under way only one can succeed.

use std::ops::Range;

use stepwell_sdk::prelude::*;

use crate::catalog::Update;
use crate::conflict;
use crate::layout::Layout;
use crate::pending::Pending;
use crate::snapshot::NextSnapshot;
use crate::snapshot::files::{Changes, TableFile};
use crate::snapshot::manifest::Manifest;
use crate::table::Table;
use crate::target::Target;
use crate::upsert::keys::Key;
use crate::upsert::{Cache, Search};

/// One step puts this many data files, or stops at the first that brings it to this size.
const FILES_AT_ONCE: usize = 16;
const BYTES_AT_ONCE: i64 = 16 << 20;
/// After this many in a row, the host is left to wait a while.
const CONFLICTS_AT_ONCE: u32 = 10;

enum Attempt {
    Searching(Vec<Manifest>, Changes, Box<Search>),
    Writing(NextSnapshot),
}

pub struct Committed {
    /// As it was loaded last.
    pub table: Table,
    /// The table has all records before it.
    pub offset: u64,
}

pub struct Commit {
    pending: Pending,
    keys: Vec<Key>,
    /// How many of the pending files have been put, and what they add.
    uploaded: usize,
    new_files: Changes,
    attempt: Option<(Table, Attempt)>,
    conflicts: u32,
    /// What the attempt wrote that was refused last.
    refused: Vec<String>,
}

fn start_over(cause: &str) -> Failure {
    Failure::permanent("CommitOvertaken", format!("{cause}; the sink starts again from what the table has"))
}

impl Commit {
    pub fn new(mut pending: Pending) -> Self {
        let (keys, new_files) = (pending.files.take_sorted_keys(), Changes::default());
        Self { pending, keys, uploaded: 0, new_files, attempt: None, conflicts: 0, refused: Vec::new() }
    }

    /// The offset after its last record.
    pub fn end(&self) -> u64 {
        self.pending.offsets.end
    }

    /// It may be called again after a failure, which ends only the attempt.
    pub fn step(&mut self, layout: &Layout, target: &mut Target, cache: &mut Cache) -> Result<Option<Committed>> {
        if self.uploaded < self.pending.files.all.len() {
            return self.upload_some(layout, target, cache).map(|()| None);
        }
        let Some((table, attempt)) = self.attempt.take() else { return self.begin(layout, target, cache) };
        let warehouse = &mut target.warehouse;
        let attempt = match attempt {
            Attempt::Searching(manifests, mut changes, mut search) => match &layout.key {
                Some(columns) if !search.step((&self.keys, columns), &mut changes, cache, warehouse)? => {
                    Attempt::Searching(manifests, changes, search)
                }
                _ => Attempt::Writing(NextSnapshot::new(&table, manifests, changes, warehouse)),
            },
            Attempt::Writing(mut next) => match next.step(&table, warehouse)? {
                Some(snapshot) => return self.send(table, snapshot, target),
                None => Attempt::Writing(next),
            },
        };
        self.attempt = Some((table, attempt));
        Ok(None)
    }

    fn upload_some(&mut self, layout: &Layout, target: &mut Target, cache: &mut Cache) -> Result<()> {
        let (mut uploads, mut added, mut next) = (Vec::new(), Vec::<TableFile>::new(), self.uploaded);
        while uploads.len() < FILES_AT_ONCE
            && added.iter().map(|file| file.bytes).sum::<i64>() < BYTES_AT_ONCE
            && let Some(open) = self.pending.files.all.get(next)
        {
            next += 1;
            if open.superseded.count() == i64::from(open.rows) {
                continue;
            }
            let stem = format!("{}/{}", layout.folder, target.warehouse.uuid());
            let (path, content) = (format!("{stem}.parquet"), self.pending.spool.encode(next as u32 - 1)?);
            let file = TableFile {
                path: path.clone(),
                is_data: true,
                spec_id: layout.partitioning.spec_id,
                partition: open.partition.clone(),
                rows: open.rows.into(),
                bytes: content.length()? as i64,
                columns: layout.statistics(&path, &content)?,
                ..TableFile::default()
            };
            uploads.push((path, content));
            if open.superseded.count() > 0 {
                let path = format!("{stem}-deletes.parquet");
                let (deletes, content) = cache.delete_file(&file, open.superseded.clone(), path.clone())?;
                uploads.push((path, content));
                added.push(deletes);
            }
            added.push(file);
        }
        target.warehouse.put_all(uploads)?;
        self.new_files.added.extend(added.into_iter().map(Into::into));
        self.uploaded = next;
        Ok(())
    }

    fn begin(&mut self, layout: &Layout, target: &mut Target, cache: &mut Cache) -> Result<Option<Committed>> {
        let table = target.load()?.filter(|table| table.table_uuid == layout.table_uuid);
        let table = table.ok_or_else(|| start_over("it has been dropped or replaced"))?;
        let (offset, Range { start, end }) = (target.committed_offset(&table)?, self.pending.offsets.clone());
        if offset >= end {
            return Ok(Some(Committed { table, offset }));
        } else if offset > start {
            return Err(start_over("a commit from before a restart has arrived late, with some of the same records"));
        }
        // Only now is that certain: a proxy that repeats a request is refused the second time.
        target.warehouse.remove(&std::mem::take(&mut self.refused));
        target.warehouse.written.clear();
        let manifests = Manifest::all_of(&table, &target.warehouse)?;
        let attempt = if layout.key.is_some() {
            let search = Search::new(&manifests, layout.folder.clone(), cache)?;
            Attempt::Searching(manifests, self.new_files.clone(), search.into())
        } else {
            Attempt::Writing(NextSnapshot::new(&table, manifests, self.new_files.clone(), &mut target.warehouse))
        };
        self.attempt = Some((table, attempt));
        Ok(None)
    }

    /// A snapshot that changes no row is sent too, so that no older commit can arrive after it.
    fn send(&mut self, table: Table, mut snapshot: Value, target: &mut Target) -> Result<Option<Committed>> {
        let (property, offset) = (target.offset_property(), self.pending.offsets.end);
        snapshot["summary"][&property] = offset.to_string().into();
        let update = Update::Snapshot { snapshot, property, value: offset.to_string() };
        if target.catalog.commit(&table, &update, &mut target.warehouse)? {
            return Ok(Some(Committed { table, offset }));
        }
        self.refused = std::mem::take(&mut target.warehouse.written);
        self.conflicts += 1;
        if self.conflicts.is_multiple_of(CONFLICTS_AT_ONCE) { Err(conflict()) } else { Ok(None) }
    }
}
