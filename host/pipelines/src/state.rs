//! State by key, in memory. A checkpoint has only the keys that have changed since the last.
//!
//! A part of a checkpoint is a run of [`Record`]s in postcard, each `Put` followed by its value.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::hash::BuildHasher;

use hashbrown::HashTable;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::Result;
use crate::kept::Packed;

const PART_BYTES: usize = 4 << 20;
const NEVER: i64 = i64::MAX;

/// Each names its state by its place among the query's.
#[derive(Serialize, Deserialize)]
pub enum Record {
    Watermark(u32, i64),
    Remove(u32, Packed),
    /// With when it is due, and when it was last changed.
    Put(u32, Packed, i64, i64),
}

/// Seals a part whenever one is full.
#[derive(Default)]
pub struct Writer {
    buffer: Vec<u8>,
    parts: Vec<Vec<u8>>,
    /// Before compression.
    bytes: usize,
}

impl Writer {
    pub fn put(&mut self, value: &impl Serialize) -> Result<()> {
        Ok(postcard::to_io(value, &mut self.buffer).map(drop)?)
    }

    fn seal_from(&mut self, least: usize) -> Result<()> {
        if self.buffer.len() >= least {
            self.bytes += self.buffer.len();
            self.parts.push(stepwell_streams::seal(&self.buffer)?);
            self.buffer.clear();
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<(Vec<Vec<u8>>, usize)> {
        self.seal_from(1).map(|()| (self.parts, self.bytes))
    }
}

pub fn take<T: DeserializeOwned>(bytes: &mut &[u8]) -> Result<T> {
    let (value, rest) = postcard::take_from_bytes(bytes)?;
    *bytes = rest;
    Ok(value)
}

pub trait Value: Default + Serialize + DeserializeOwned + Send {
    /// What it holds beyond its own size.
    fn size(&self) -> usize;

    /// Unless it `is_whole`, it may leave out what it has saved before.
    fn save(&mut self, _is_whole: bool, out: &mut Writer) -> Result<()> {
        out.put(self)
    }

    fn load(&mut self, bytes: &mut &[u8]) -> Result<()> {
        take(bytes).map(|loaded| *self = loaded)
    }

    /// Drops its parts that are older than `cutoff`, and says whether there were any.
    fn expire_parts(&mut self, _cutoff: i64) -> bool {
        false
    }
}

#[derive(Default)]
pub struct Slot<V> {
    pub key: Packed,
    pub value: V,
    due: i64,
    changed_ms: i64,
    size: usize,
    is_live: bool,
    /// Changed in this step, and since the last checkpoint.
    is_fresh: bool,
    is_dirty: bool,
    is_saved: bool,
}

pub struct Keyed<V> {
    /// That which its operator had reached after the last step.
    pub watermark: i64,
    label: String,
    /// No watermark ends its keys, so a time to live does.
    expires: bool,
    table: HashTable<u32>,
    hasher: foldhash::fast::RandomState,
    slots: Vec<Slot<V>>,
    free: Vec<u32>,
    fresh: Vec<u32>,
    dirty: Vec<u32>,
    removed: Vec<Packed>,
    timers: BinaryHeap<Reverse<(i64, u32)>>,
    bytes: usize,
    grown: usize,
}

impl<V> std::ops::Index<u32> for Keyed<V> {
    type Output = Slot<V>;

    fn index(&self, index: u32) -> &Slot<V> {
        &self.slots[index as usize]
    }
}

impl<V: Value> Keyed<V> {
    /// The label says what its keys and values are made of.
    pub fn new(label: String, expires: bool) -> Self {
        let (table, hasher, slots, free, fresh, dirty, removed, timers) = Default::default();
        Self {
            watermark: i64::MIN,
            label,
            expires,
            table,
            hasher,
            slots,
            free,
            fresh,
            dirty,
            removed,
            timers,
            bytes: 0,
            grown: 0,
        }
    }

    pub fn find(&self, key: &[u8]) -> Option<u32> {
        self.table.find(self.hasher.hash_one(key), |index| *self[*index].key == *key).copied()
    }

    /// Makes the key's slot if it has none.
    pub fn slot(&mut self, key: &[u8]) -> u32 {
        self.find(key).unwrap_or_else(|| {
            let index = self.free.pop().unwrap_or_else(|| {
                self.slots.push(Slot::default());
                self.slots.len() as u32 - 1
            });
            self.slots[index as usize] = Slot { key: key.into(), due: NEVER, is_live: true, ..Slot::default() };
            self.table.insert_unique(self.hasher.hash_one(key), index, |other| {
                self.hasher.hash_one(&*self.slots[*other as usize].key)
            });
            index
        })
    }

    pub fn is_fresh(&self, index: u32) -> bool {
        self[index].is_fresh
    }

    pub fn change(&mut self, index: u32) -> &mut V {
        let slot = &mut self.slots[index as usize];
        if !std::mem::replace(&mut slot.is_fresh, true) {
            self.fresh.push(index);
        }
        &mut slot.value
    }

    pub fn remove(&mut self, index: u32) -> (Packed, V) {
        let slot = std::mem::take(&mut self.slots[index as usize]);
        if let Ok(found) = self.table.find_entry(self.hasher.hash_one(&*slot.key), |other| *other == index) {
            found.remove();
        }
        self.removed.extend(slot.is_saved.then(|| slot.key.clone()));
        self.free.push(index);
        self.bytes -= slot.size;
        (slot.key, slot.value)
    }

    /// For a slot that has been changed. The earliest time holds.
    pub fn wake_at(&mut self, index: u32, time: i64) {
        if time < self[index].due {
            self.slots[index as usize].due = time;
            self.timers.push(Reverse((time, index)));
        }
    }

    /// The next slot whose time the watermark has reached. It then has no time.
    pub fn next_due(&mut self, watermark: i64) -> Option<u32> {
        while let Some(Reverse((time, index))) = self.timers.peek().copied().filter(|first| first.0.0 <= watermark) {
            self.timers.pop();
            if self[index].is_live && self[index].due == time {
                self.slots[index as usize].due = NEVER;
                return Some(index);
            }
        }
        None
    }

    pub fn values(&self) -> impl Iterator<Item = (&Packed, &V)> {
        self.slots.iter().filter(|slot| slot.is_live).map(|slot| (&slot.key, &slot.value))
    }

    fn measure(&mut self, index: u32) {
        let slot = &mut self.slots[index as usize];
        let size = size_of::<Slot<V>>() + slot.key.size() + slot.value.size();
        self.grown += size.saturating_sub(slot.size);
        self.bytes = self.bytes + size - std::mem::replace(&mut slot.size, size);
    }
}

/// What a run does with each of its operators' states.
pub trait Durable {
    fn label(&self) -> &str;
    /// Ends a step, and gives its size and roughly how much has changed since the last checkpoint.
    fn settle(&mut self, now_ms: i64) -> (usize, usize);
    fn expire(&mut self, cutoff_ms: i64);
    fn save(&mut self, number: u32, is_whole: bool, out: &mut Writer) -> Result<()>;
    /// A `Put`'s value is at the start of `rest`.
    fn load(&mut self, record: Record, rest: &mut &[u8]) -> Result<()>;
}

impl<V: Value> Durable for Keyed<V> {
    fn label(&self) -> &str {
        &self.label
    }

    fn settle(&mut self, now_ms: i64) -> (usize, usize) {
        for index in std::mem::take(&mut self.fresh) {
            let slot = &mut self.slots[index as usize];
            if std::mem::take(&mut slot.is_fresh) {
                slot.changed_ms = now_ms;
                self.dirty.extend((!std::mem::replace(&mut slot.is_dirty, true)).then_some(index));
                self.measure(index);
            }
        }
        (
            self.bytes + 16 * self.timers.len(),
            self.grown + size_of::<Packed>() * (self.removed.len() + self.dirty.len()),
        )
    }

    fn expire(&mut self, cutoff_ms: i64) {
        for index in 0..if self.expires { self.slots.len() as u32 } else { 0 } {
            let slot = &mut self.slots[index as usize];
            if slot.is_live && slot.changed_ms < cutoff_ms && slot.due == NEVER {
                self.remove(index);
            } else if slot.value.expire_parts(cutoff_ms) {
                self.dirty.extend((!std::mem::replace(&mut slot.is_dirty, true)).then_some(index));
                self.measure(index);
            }
        }
    }

    fn save(&mut self, number: u32, is_whole: bool, out: &mut Writer) -> Result<()> {
        out.put(&Record::Watermark(number, self.watermark))?;
        self.removed.drain(..).filter(|_| !is_whole).try_for_each(|key| out.put(&Record::Remove(number, key)))?;
        let dirty = std::mem::take(&mut self.dirty);
        for index in if is_whole { (0..self.slots.len() as u32).collect() } else { dirty } {
            let slot = &mut self.slots[index as usize];
            if std::mem::take(&mut slot.is_dirty) || (is_whole && slot.is_live) {
                out.put(&Record::Put(number, slot.key.clone(), slot.due, slot.changed_ms))?;
                slot.value.save(is_whole, out)?;
                slot.is_saved = true;
                out.seal_from(PART_BYTES)?;
            }
        }
        self.grown = 0;
        Ok(())
    }

    fn load(&mut self, record: Record, rest: &mut &[u8]) -> Result<()> {
        match record {
            Record::Watermark(_, watermark) => self.watermark = watermark,
            Record::Remove(_, key) => {
                self.find(&key).map(|index| self.remove(index));
                self.removed.clear();
            }
            Record::Put(_, key, due, changed_ms) => {
                let index = self.slot(&key);
                let slot = &mut self.slots[index as usize];
                slot.value.load(rest)?;
                (slot.changed_ms, slot.is_saved) = (changed_ms, true);
                if std::mem::replace(&mut slot.due, due) != due && due != NEVER {
                    self.timers.push(Reverse((due, index)));
                }
                self.measure(index);
                self.grown = 0;
            }
        }
        Ok(())
    }
}

#[derive(Serialize, Deserialize)]
pub struct Entry {
    pub row: Packed,
    pub time: i64,
    /// How many rows of a join's other side it has been paired with.
    pub matches: u32,
}

/// Rows in order of arrival. A checkpoint has only those from the first that has changed.
#[derive(Default, Serialize, Deserialize)]
pub struct Bag {
    entries: Vec<Entry>,
    saved: usize,
    bytes: usize,
}

impl Bag {
    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    pub fn push(&mut self, entry: Entry) {
        // Most keys never have a second row.
        self.entries.reserve_exact(usize::from(self.entries.is_empty()));
        self.bytes += entry.row.size();
        self.entries.push(entry);
    }

    pub fn matches_mut(&mut self, index: usize) -> &mut u32 {
        self.saved = self.saved.min(index);
        &mut self.entries[index].matches
    }

    pub fn remove_row(&mut self, row: &[u8]) -> Option<Entry> {
        let index = self.entries.iter().rposition(|entry| *entry.row == *row)?;
        (self.saved, self.bytes) = (self.saved.min(index), self.bytes - self.entries[index].row.size());
        Some(self.entries.remove(index))
    }

    pub fn take_before(&mut self, time: i64) -> Vec<Entry> {
        self.saved = self.saved.min(self.entries.iter().position(|entry| entry.time < time).unwrap_or(usize::MAX));
        let taken: Vec<Entry> = self.entries.extract_if(.., |entry| entry.time < time).collect();
        self.bytes -= taken.iter().map(|entry| entry.row.size()).sum::<usize>();
        taken
    }
}

impl Value for Bag {
    fn size(&self) -> usize {
        self.bytes + self.entries.capacity() * size_of::<Entry>() - self.entries.len() * size_of::<Packed>()
    }

    fn save(&mut self, is_whole: bool, out: &mut Writer) -> Result<()> {
        let kept = if is_whole { 0 } else { self.saved };
        self.saved = self.entries.len();
        out.put(&(kept, &self.entries[kept..]))
    }

    fn load(&mut self, bytes: &mut &[u8]) -> Result<()> {
        let (kept, rest): (usize, Vec<Entry>) = take(bytes)?;
        self.bytes -= self.entries.drain(kept.min(self.entries.len())..).map(|entry| entry.row.size()).sum::<usize>();
        rest.into_iter().for_each(|entry| self.push(entry));
        self.saved = self.entries.len();
        Ok(())
    }

    fn expire_parts(&mut self, cutoff: i64) -> bool {
        !self.take_before(cutoff).is_empty()
    }
}

impl Value for Packed {
    fn size(&self) -> usize {
        Packed::size(self) - size_of::<Self>()
    }
}
