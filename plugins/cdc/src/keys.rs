//! The keys of a table's rows, kept in the host's entries.
//!
//! An entry is lines, each a `+` or a `-` and a key, of which the last for a key counts. A poll appends to the journal.
//! A full journal is divided among buckets by a hash of the key, so that any one bucket fits in memory. Each removal
//! pays towards rewriting a bucket, so the buckets stay within a small multiple of the keys that are left.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use stepwell_sdk::{Failure, Result};

use crate::host::Host;

const BUCKETS: usize = if cfg!(test) { 4 } else { 512 };
const FULL_JOURNAL: u64 = if cfg!(test) { 300 } else { 2 << 20 };
/// About what the host stores for an append, beside its bytes.
const APPEND_BYTES: u64 = 100;
const REWRITES_A_POLL: usize = 16;

#[derive(Default, Deserialize, Serialize)]
pub(crate) struct Keys {
    /// Starts the names of its entries.
    id: u64,
    journal_bytes: u64,
    bucket_bytes: u64,
    /// How many bytes of buckets are due to be rewritten, from `next_bucket` on.
    debt: u64,
    next_bucket: usize,
    /// The lines of the poll under way.
    #[serde(skip)]
    lines: String,
}

/// FNV-1a. Stored buckets depend on it, so it must never change.
fn bucket_of(key: &str) -> usize {
    let hash = key.bytes().fold(0x811c_9dc5_u32, |hash, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193));
    (hash >> 8) as usize % BUCKETS
}

fn read(host: &mut dyn Host, name: &str) -> Result<String> {
    let damaged = |_| Failure::permanent("StateDamaged", "a table's stored keys cannot be read; reset the state");
    String::from_utf8(host.get(name)?).map_err(damaged)
}

/// The keys that are left, in order.
fn replay(lines: &str) -> impl Iterator<Item = &str> {
    // The first bytes as one number decide most comparisons, which are slow in the sandbox otherwise.
    let head = |key: &str| key.bytes().chain([0; 8]).take(8).fold(0, |head, byte| head << 8 | u64::from(byte));
    let mut keys = BTreeSet::new();
    for line in lines.split_terminator('\n') {
        match line.split_at_checked(1) {
            Some(("+", key)) => keys.insert((head(key), key)),
            Some((_, key)) => keys.remove(&(head(key), key)),
            None => false,
        };
    }
    keys.into_iter().map(|(_, key)| key)
}

impl Keys {
    pub fn new(id: u64) -> Self {
        Self { id, ..Self::default() }
    }

    pub fn add(&mut self, key: &str) {
        self.lines.extend(["+", key, "\n"]);
    }

    pub fn remove(&mut self, key: &str) {
        self.lines.extend(["-", key, "\n"]);
    }

    fn journal(&self) -> String {
        format!("keys/{}", self.id)
    }

    fn bucket(&self, number: usize) -> String {
        format!("keys/{}/{number}", self.id)
    }

    /// Ends a poll.
    pub fn store(&mut self, host: &mut dyn Host) -> Result<()> {
        if !self.lines.is_empty() {
            let lines = std::mem::take(&mut self.lines);
            host.append(&self.journal(), lines.as_bytes())?;
            self.journal_bytes += lines.len() as u64 + APPEND_BYTES;
        }
        Ok(())
    }

    pub fn needs_upkeep(&self) -> bool {
        self.journal_bytes >= FULL_JOURNAL || self.debt > self.usual_bucket()
    }

    fn usual_bucket(&self) -> u64 {
        self.bucket_bytes / BUCKETS as u64 + APPEND_BYTES
    }

    /// Does a bounded part of what is due.
    pub fn keep_up(&mut self, host: &mut dyn Host) -> Result<()> {
        if self.journal_bytes >= FULL_JOURNAL {
            return self.divide_journal(host);
        }
        let mut rewritten = 0;
        for _ in 0..REWRITES_A_POLL {
            if self.debt <= self.usual_bucket() || rewritten >= FULL_JOURNAL {
                break;
            }
            rewritten += self.usual_bucket();
            self.debt -= self.usual_bucket();
            self.retain(host, self.next_bucket, |_, _| Ok(true))?;
            self.next_bucket = (self.next_bucket + 1) % BUCKETS;
        }
        Ok(())
    }

    fn divide_journal(&mut self, host: &mut dyn Host) -> Result<()> {
        let (journal, mut buckets) = (read(host, &self.journal())?, vec![String::new(); BUCKETS]);
        for line in journal.split_terminator('\n') {
            buckets[bucket_of(line.get(1..).unwrap_or_default())].extend([line, "\n"]);
            // The line itself is waste, and so is the one that it cancels. Each byte pays for rewriting two.
            self.debt += if line.starts_with('-') { 4 * line.len() as u64 } else { 0 };
        }
        for (number, lines) in buckets.iter().enumerate().filter(|(_, lines)| !lines.is_empty()) {
            host.append(&self.bucket(number), lines.as_bytes())?;
            self.bucket_bytes += lines.len() as u64;
            self.debt += APPEND_BYTES;
        }
        // An update adds its key again if no snapshot has, so lines that are all additions can be waste too.
        self.debt += journal.len() as u64 / 8;
        self.debt = self.debt.min(2 * BUCKETS as u64 * self.usual_bucket());
        self.journal_bytes = 0;
        host.set(&self.journal(), &[])
    }

    /// Readies them for [`Self::retain`], and gives how many buckets to go through. A small table has only its journal.
    pub fn gather(&mut self, host: &mut dyn Host) -> Result<usize> {
        self.store(host)?;
        if self.bucket_bytes == 0 {
            return Ok(0);
        }
        self.divide_journal(host)?;
        Ok(BUCKETS)
    }

    /// Rewrites a bucket with the keys that `keep`, which is asked in their order. Gives its bytes before that.
    pub fn retain(
        &mut self,
        host: &mut dyn Host,
        bucket: usize,
        keep: impl FnMut(&mut dyn Host, &str) -> Result<bool>,
    ) -> Result<usize> {
        let (before, after) = rewrite(host, &self.bucket(bucket), keep)?;
        self.bucket_bytes = self.bucket_bytes.saturating_sub((before - after) as u64);
        Ok(before)
    }

    /// The same for the journal, if there are no buckets.
    pub fn retain_in_journal(
        &mut self,
        host: &mut dyn Host,
        keep: impl FnMut(&mut dyn Host, &str) -> Result<bool>,
    ) -> Result<usize> {
        let (before, after) = rewrite(host, &self.journal(), keep)?;
        self.journal_bytes = after as u64;
        Ok(before)
    }

    /// Gives how many entries it has removed.
    pub fn discard(self, host: &mut dyn Host) -> Result<usize> {
        let buckets = if self.bucket_bytes == 0 { 0 } else { BUCKETS };
        for number in 0..buckets {
            host.set(&self.bucket(number), &[])?;
        }
        host.set(&self.journal(), &[]).map(|()| buckets + 1)
    }
}

/// Gives the entry's bytes before and after.
fn rewrite(
    host: &mut dyn Host,
    name: &str,
    mut keep: impl FnMut(&mut dyn Host, &str) -> Result<bool>,
) -> Result<(usize, usize)> {
    let (lines, mut kept) = (read(host, name)?, String::new());
    for key in replay(&lines) {
        if keep(host, key)? {
            kept.extend(["+", key, "\n"]);
        }
    }
    if !lines.is_empty() {
        host.set(name, kept.as_bytes())?;
    }
    Ok((lines.len(), kept.len()))
}
