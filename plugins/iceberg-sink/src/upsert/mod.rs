//! Finds the rows that a commit's keys have in the table, and deletes them by position.
//!
//! Positions are true only of one snapshot, so each attempt at a commit searches anew. A data file has at most one
//! delete file of ours, which is replaced as it grows, and leaves the table once all its rows are deleted. Deletes that
//! cover several files are left alone: at worst a row is then deleted twice.

mod index;
pub mod keys;
pub mod positions;

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use stepwell_sdk::prelude::*;

use index::{Found, KeyIndex, Reading};
use keys::{Key, KeyColumns, Text, columns_format, decode};
use positions::Positions;

use crate::snapshot::files::{Changes, DELETED_POSITION_ID, TableFile};
use crate::snapshot::files_in;
use crate::snapshot::manifest::Manifest;
use crate::warehouse::Warehouse;

/// What is known of each is kept in memory.
const MAX_FILES: i64 = 150_000;
const FILES_AT_ONCE: usize = 16;
const ROWS_AT_ONCE: i64 = 1_000_000;

/// What has been read from the table's files, each by its path. Files never change, so none of it goes stale.
#[derive(Default)]
pub struct Cache {
    /// The table and the columns that the index is of.
    indexed: String,
    index: KeyIndex,
    manifests: HashMap<String, Vec<Rc<TableFile>>>,
    deleted: HashMap<String, Positions>,
}

impl Cache {
    pub fn keep_for(&mut self, table_uuid: &str, columns: &KeyColumns) {
        let indexed = format!("{table_uuid} {}", columns.format);
        if self.indexed != indexed {
            *self = Self { indexed, ..Self::default() };
        }
    }

    fn deleted_by(&mut self, file: &TableFile, data_rows: i64, warehouse: &Warehouse) -> Result<&Positions> {
        if !self.deleted.contains_key(&file.path) {
            let format = columns_format([(DELETED_POSITION_ID, "pos")].into_iter());
            let (decoder, mut positions) =
                (decode(&format, &file.path, warehouse.open(&file.path)?)?, Positions::default());
            while let records @ [_, ..] = &decoder.read(64)?[..] {
                for record in records {
                    for [Text(text)] in serde_json::from_str::<Vec<[Text; 1]>>(record)? {
                        if let Some(row) = text.parse().ok().filter(|row| i64::from(*row) < data_rows) {
                            positions.insert(row);
                        }
                    }
                }
            }
            self.deleted.insert(file.path.clone(), positions);
        }
        Ok(self.deleted.entry(file.path.clone()).or_default())
    }

    /// Makes the delete file for these rows of a data file. It is still to be put.
    pub fn delete_file(&mut self, from: &TableFile, rows: Positions, path: String) -> Result<(TableFile, Content)> {
        let bytes = rows.to_parquet(&from.path)?;
        let file = from.deletes(path.clone(), rows.count(), bytes.len() as i64);
        self.deleted.insert(path, rows);
        Ok((file, Content::from_bytes(&bytes)))
    }
}

enum Stage {
    /// With the manifests that are still to be read.
    Listing(Vec<Manifest>),
    Indexing(Vec<Rc<TableFile>>, Option<Reading>),
    /// With the number of the index's parts that are left.
    Finding(usize),
    Deleting,
}

pub struct Search {
    stage: Stage,
    /// Where delete files go.
    folder: String,
    data_files: Vec<Rc<TableFile>>,
    /// By the path of their data file.
    delete_files: HashMap<String, Vec<Rc<TableFile>>>,
    found: Found,
}

impl Search {
    pub fn new(manifests: &[Manifest], folder: String, cache: &mut Cache) -> Result<Self> {
        let files: i64 = manifests.iter().map(Manifest::live_files).sum();
        if files > MAX_FILES {
            let message = format!("it has {files} data and delete files, and upserts allow 150,000; compact it");
            return Err(Failure::permanent("TooLarge", message));
        }
        let paths: HashSet<&str> = manifests.iter().map(Manifest::path).collect();
        cache.manifests.retain(|path, _| paths.contains(path.as_str()));
        let unread = manifests.iter().filter(|manifest| !cache.manifests.contains_key(manifest.path()));
        let stage = Stage::Listing(unread.cloned().collect());
        Ok(Self { stage, folder, data_files: Vec::new(), delete_files: HashMap::new(), found: Found::new() })
    }

    /// Does a little of the work, and adds to `changes`. True once it is done. After a failure, start a new search.
    pub fn step(
        &mut self,
        (keys, columns): (&[Key], &KeyColumns),
        changes: &mut Changes,
        cache: &mut Cache,
        warehouse: &mut Warehouse,
    ) -> Result<bool> {
        match &mut self.stage {
            Stage::Listing(unread) => match unread.pop() {
                Some(manifest) => drop(cache.manifests.insert(manifest.path().into(), files_in(&manifest, warehouse)?)),
                None => self.stage = Stage::Indexing(self.sort_files(cache)?, None),
            },
            Stage::Indexing(unread, reading) => {
                if let Some(open) = reading.take() {
                    *reading = cache.index.read(open, columns)?;
                } else if let Some(file) = unread.pop() {
                    *reading = Some(cache.index.start(file, columns, warehouse)?);
                } else {
                    self.stage = Stage::Finding(cache.index.parts());
                }
            }
            Stage::Finding(0) => self.stage = Stage::Deleting,
            Stage::Finding(left) => {
                *left -= 1;
                cache.index.find(*left, keys, &mut self.found)?;
            }
            Stage::Deleting => {
                self.delete_some(changes, cache, warehouse)?;
                return Ok(self.data_files.is_empty());
            }
        }
        Ok(false)
    }

    /// Gives the data files that the index lacks.
    fn sort_files(&mut self, cache: &mut Cache) -> Result<Vec<Rc<TableFile>>> {
        let mut paths = HashSet::new();
        for file in cache.manifests.values().flatten().filter(|file| paths.insert(&file.path)) {
            if file.is_data {
                self.data_files.push(file.clone());
            } else if let Some(path) = file.deletes_from.clone().filter(|_| file.is_parquet) {
                self.delete_files.entry(path).or_default().push(file.clone());
            }
        }
        cache.deleted.retain(|path, _| paths.contains(path));
        cache.index.follow(&self.data_files)
    }

    fn delete_some(&mut self, changes: &mut Changes, cache: &mut Cache, warehouse: &mut Warehouse) -> Result<()> {
        let (mut uploads, mut rows_so_far) = (Vec::new(), 0);
        while uploads.len() < FILES_AT_ONCE
            && rows_so_far < ROWS_AT_ONCE
            && let Some(file) = self.data_files.pop()
        {
            let Some(found) = cache.index.number_of(&file).and_then(|number| self.found.remove(&number)) else {
                continue;
            };
            let (earlier, mut rows) = (self.delete_files.remove(&file.path).unwrap_or_default(), Positions::default());
            for deletes in &earlier {
                rows.add_all(cache.deleted_by(deletes, file.rows, warehouse)?);
            }
            let before = rows.count();
            rows.add_all(&found);
            rows_so_far += rows.count();
            if rows.count() == before {
                continue;
            }
            changes.removed.extend(earlier);
            if rows.count() == file.rows {
                changes.removed.push(file);
                continue;
            }
            let path = format!("{}/{}-deletes.parquet", self.folder, warehouse.uuid());
            let (deletes, content) = cache.delete_file(&file, rows, path.clone())?;
            changes.added.push(deletes.into());
            uploads.push((path, content));
        }
        warehouse.put_all(uploads)
    }
}
