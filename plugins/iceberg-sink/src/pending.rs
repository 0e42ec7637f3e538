//! The records since the last commit, sorted into files that the host holds.
//!
//! A row cannot be taken out of such a file. So when its key changes again before the commit, its position is noted,
//! and is deleted in the same snapshot that adds it.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use stepwell_sdk::Result;
use stepwell_sdk::sink::{Batch, NO_FILE, Spool};

use crate::avro::Datum;
use crate::layout::{KeyChange, Layout, Partition};
use crate::misfit;
use crate::upsert::keys::Key;
use crate::upsert::positions::Positions;

/// Sizes are counted before compression.
const FILE_BYTES: u64 = 512 << 20;
/// Any of these brings the commit forward.
const MAX_BYTES: u64 = 2 << 30;
const MAX_FILES: usize = 2000;
const MAX_KEYS: usize = 800_000;

pub struct OpenFile {
    pub partition: Datum,
    pub rows: u32,
    bytes: u64,
    pub superseded: Positions,
}

/// Which file each row goes to. A file's number is its index.
#[derive(Default)]
pub struct Files {
    pub all: Vec<OpenFile>,
    newest: HashMap<Vec<Option<Vec<u8>>>, u32>,
    /// Each key that has changed, with the file and the position of its row, unless it has none.
    keys: HashMap<Key, Option<(u32, u32)>>,
    bytes: u64,
}

impl Files {
    fn add_row(&mut self, (partition, identity): &Partition, bytes: u32) -> (u32, u32) {
        let open = self.newest.get(identity).copied().filter(|number| self.all[*number as usize].bytes < FILE_BYTES);
        let number = open.unwrap_or_else(|| {
            self.newest.insert(identity.clone(), self.all.len() as u32);
            self.all.push(OpenFile {
                partition: partition.clone(),
                rows: 0,
                bytes: 0,
                superseded: Positions::default(),
            });
            self.all.len() as u32 - 1
        });
        let file = &mut self.all[number as usize];
        file.rows += 1;
        file.bytes += u64::from(bytes);
        self.bytes += u64::from(bytes);
        (number, file.rows - 1)
    }

    fn set(&mut self, key: Key, row: Option<(u32, u32)>) {
        if let Some(Some((file, position))) = self.keys.insert(key, row) {
            self.all[file as usize].superseded.insert(position);
        }
    }

    /// Gives each change's file. `row` gives the partition and the size of the row that one sets.
    fn add_changes<'a>(&mut self, changes: &[KeyChange], row: impl Fn(usize) -> (&'a Partition, u32)) -> Vec<u32> {
        let (mut numbers, mut later) = (vec![NO_FILE; changes.len()], HashSet::new());
        // Only a key's last change in the batch counts.
        let mut last = Vec::new();
        for (index, (deleted, set)) in changes.iter().enumerate().rev() {
            for (key, row) in [(set, Some(index)), (deleted, None)] {
                last.extend(key.filter(|key| later.insert(*key)).map(|key| (key, row)));
            }
        }
        for (key, index) in last.into_iter().rev() {
            let place = index.map(|index| {
                let (partition, bytes) = row(index);
                let place = self.add_row(partition, bytes);
                numbers[index] = place.0;
                place
            });
            self.set(key, place);
        }
        numbers
    }

    pub fn take_sorted_keys(&mut self) -> Vec<Key> {
        let mut keys: Vec<Key> = std::mem::take(&mut self.keys).into_keys().collect();
        keys.sort_unstable();
        keys
    }
}

pub struct Pending {
    pub offsets: Range<u64>,
    pub due_ms: u64,
    pub spool: Spool,
    pub files: Files,
}

impl Pending {
    pub fn new(layout: &Layout, first_offset: u64, due_ms: u64) -> Result<Self> {
        let spool = Spool::open(&layout.format, &[]).map_err(misfit)?;
        Ok(Self { offsets: first_offset..first_offset, due_ms, spool, files: Files::default() })
    }

    /// Passes over the records before its first offset.
    pub fn add(&mut self, batch: &Batch, layout: &Layout) -> Result<()> {
        let skipped = self.offsets.start.saturating_sub(batch.offset()) as usize;
        let (sizes, (partitions, of_record)) = (self.spool.measure(batch)?, layout.partitions(batch)?);
        let row = |index: usize| (&partitions[of_record[skipped + index] as usize], sizes[skipped + index]);
        let mut numbers = vec![NO_FILE; skipped];
        if layout.key.is_some() {
            numbers.extend(self.files.add_changes(&layout.key_changes(batch)?[skipped..], row));
        } else {
            for (partition, bytes) in (0..sizes.len() - skipped).map(row) {
                numbers.push(self.files.add_row(partition, bytes).0);
            }
        }
        self.offsets.end = batch.end();
        self.spool.add(&numbers)
    }

    pub fn is_full(&self) -> bool {
        self.files.bytes >= MAX_BYTES || self.files.all.len() >= MAX_FILES || self.files.keys.len() >= MAX_KEYS
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn each_key_is_left_with_its_last_row(
            batches in prop::collection::vec(prop::collection::vec((0..6u32, 0..6u32, 0..2usize), 1..6), 1..6),
        ) {
            let partitions = [0, 1].map(|number| (Datum::Null, vec![Some(vec![number])]));
            let key = |number: u32| (number < 4).then_some([number; 3]);
            let (mut files, mut expected, mut spooled) = (Files::default(), BTreeMap::new(), BTreeMap::<_, Vec<_>>::new());
            for (number, batch) in batches.iter().enumerate() {
                let changes: Vec<_> = batch.iter().map(|(old, new, _)| (key(*old), key(*new))).collect();
                let numbers = files.add_changes(&changes, |index| (&partitions[batch[index].2], 1));
                for (index, ((old, new), file)) in changes.into_iter().zip(numbers).enumerate() {
                    expected.extend(old.map(|old| (old, None)));
                    expected.extend(new.map(|new| (new, Some((number, index)))));
                    spooled.entry(file).or_default().push((number, index));
                }
            }
            let rows = files.keys.iter().map(|(key, place)| (*key, place.map(|(file, row)| spooled[&file][row as usize])));
            prop_assert_eq!(&rows.collect::<BTreeMap<_, _>>(), &expected);
            let live: i64 = files.all.iter().map(|file| i64::from(file.rows) - file.superseded.count()).sum();
            prop_assert_eq!(live as usize, expected.values().flatten().count());
        }
    }
}
