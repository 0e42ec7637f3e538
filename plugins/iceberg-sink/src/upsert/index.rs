//! Which rows of which data files have a key.
//!
//! A data file never changes, so what was read from it stays true for as long as it is in the table. The index is only
//! a cache of that: it starts empty, and is told which files the table has before each search. Its newest entries are in
//! memory, and the rest in sorted runs on the host's disk.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::io::Write;
use std::rc::Rc;

use stepwell_sdk::Writer;
use stepwell_sdk::prelude::*;
use stepwell_sdk::records::Decoder;

use super::keys::{Key, KeyColumns, Text, decode};
use super::positions::Positions;
use crate::snapshot::files::TableFile;
use crate::unusable;
use crate::warehouse::Warehouse;

/// With as many again of files that are gone, the runs stay within an instance's 10 GiB and 1,024 handles.
const MAX_ROWS: i64 = 200_000_000;
const RUN_ENTRIES: usize = 1 << 20;
const PAGE_ENTRIES: usize = 2048;
const ENTRY_BYTES: usize = 20;

#[derive(Clone, Copy)]
struct Entry {
    key: Key,
    file: u32,
    row: u32,
}

struct Run {
    entries: Content,
    /// The first and the last key of each page.
    pages: Vec<[Key; 2]>,
}

/// By the file's number.
pub type Found = BTreeMap<u32, Positions>;

pub struct Reading {
    file: Rc<TableFile>,
    decoder: Decoder,
    number: u32,
    rows: u32,
}

#[derive(Default)]
pub struct KeyIndex {
    /// Of the files that were read to their end. Entries with other numbers are dead.
    numbers: HashMap<String, u32>,
    last_number: u32,
    newest: Vec<Entry>,
    runs: Vec<Run>,
}

/// Both are sorted.
fn find_in(entries: &[Entry], keys: &[Key], found: &mut Found) {
    for key in keys {
        let first = entries.partition_point(|entry| entry.key < *key);
        for entry in entries[first..].iter().take_while(|entry| entry.key == *key) {
            found.entry(entry.file).or_default().insert(entry.row);
        }
    }
}

impl KeyIndex {
    /// Takes the table's data files, and gives those that are still to be read.
    pub fn follow(&mut self, files: &[Rc<TableFile>]) -> Result<Vec<Rc<TableFile>>> {
        let rows: i64 = files.iter().map(|file| file.rows).sum();
        if rows > MAX_ROWS {
            let cause =
                format!("its data files have {rows} rows, deleted ones included, and upserts allow 200 million");
            return Err(Failure::permanent("TooLarge", format!("{cause}; compact it, or divide the stream")));
        }
        if self.runs.len().saturating_sub(1) * RUN_ENTRIES > 2 * rows as usize {
            *self = Self::default();
        }
        let paths: HashSet<&str> = files.iter().map(|file| file.path.as_str()).collect();
        self.numbers.retain(|path, _| paths.contains(path.as_str()));
        Ok(files.iter().filter(|file| !self.numbers.contains_key(&file.path)).cloned().collect())
    }

    pub fn number_of(&self, file: &TableFile) -> Option<u32> {
        self.numbers.get(&file.path).copied()
    }

    pub fn start(&mut self, file: Rc<TableFile>, columns: &KeyColumns, warehouse: &Warehouse) -> Result<Reading> {
        if !file.is_parquet {
            return Err(unusable(format!("{} is not Parquet, which upserts need; rewrite the data files", file.path)));
        }
        self.last_number += 1;
        let decoder = decode(&columns.format, &file.path, warehouse.open(&file.path)?)?;
        Ok(Reading { file, decoder, number: self.last_number, rows: 0 })
    }

    /// Reads some more of a file. Absent after its end.
    pub fn read(&mut self, mut reading: Reading, columns: &KeyColumns) -> Result<Option<Reading>> {
        let records = reading.decoder.read(64)?;
        for record in &records {
            for row in serde_json::from_str::<Vec<Vec<Option<Text>>>>(record)? {
                if let Some(key) = columns.hash(row.iter().map(|text| text.as_ref().map(|text| &*text.0))) {
                    self.add(Entry { key, file: reading.number, row: reading.rows })?;
                }
                reading.rows += 1;
            }
        }
        if !records.is_empty() {
            return Ok(Some(reading));
        }
        self.numbers.insert(reading.file.path.clone(), reading.number);
        Ok(None)
    }

    fn add(&mut self, entry: Entry) -> Result<()> {
        if self.newest.len() == RUN_ENTRIES {
            self.newest.sort_unstable_by_key(|entry| entry.key);
            let mut file = Writer::new()?;
            for Entry { key: [a, b, c], file: number, row } in &self.newest {
                file.write_all([a, b, c, number, row].map(|word| word.to_le_bytes()).as_flattened())?;
            }
            let pages = self.newest.chunks(PAGE_ENTRIES).map(|page| [page[0].key, page[page.len() - 1].key]).collect();
            self.runs.push(Run { entries: file.finish()?, pages });
            self.newest.clear();
        }
        self.newest.push(entry);
        Ok(())
    }

    /// How many parts there are to search.
    pub fn parts(&self) -> usize {
        self.runs.len() + 1
    }

    /// Adds the rows in one part that have one of the sorted keys. They may be deleted, or in files that are gone.
    pub fn find(&mut self, part: usize, keys: &[Key], found: &mut Found) -> Result<()> {
        let Some(run) = self.runs.get(part) else {
            // This sort takes little time over what is sorted already.
            self.newest.sort_by_key(|entry| entry.key);
            find_in(&self.newest, keys, found);
            return Ok(());
        };
        let page_bytes = (PAGE_ENTRIES * ENTRY_BYTES) as u64;
        for (page, [first, last]) in (0..).zip(&run.pages) {
            let keys = &keys[keys.partition_point(|key| key < first)..keys.partition_point(|key| key <= last)];
            if keys.is_empty() {
                continue;
            }
            let bytes = run.entries.slice(page * page_bytes, Some(page_bytes))?.read_to_end()?;
            let entries = bytes.as_chunks::<4>().0.as_chunks::<5>().0.iter().map(|words| {
                let [a, b, c, file, row] = words.map(u32::from_le_bytes);
                Entry { key: [a, b, c], file, row }
            });
            find_in(&entries.collect::<Vec<_>>(), keys, found);
        }
        Ok(())
    }
}
