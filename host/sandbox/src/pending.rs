//! What a source has added waits here until its poll returns, and what a sink has set aside until its next checkpoint.

use stepwell_contract::{EntryChanges, Failure, RawRecord};

pub(crate) const MAX_RECORDS: usize = 100_000;
const MAX_BYTES: usize = 64 << 20;

/// Enough work to be worth waking another thread, and little enough to stay in the processor's cache.
const HANDED_BYTES: usize = 128 << 10;

/// Takes a poll's first records while it goes on, some at a time and in order. They count only if the poll succeeds.
/// The last is never among them, so a poll that has found any still ends with some.
pub type EarlyRecords = Box<dyn FnMut(Vec<RawRecord>) + Send>;

#[derive(Default)]
pub(crate) struct Pending {
    records: Vec<RawRecord>,
    /// Also of those that `early` has taken.
    pub count: usize,
    pub bytes: usize,
    pub early: Option<EarlyRecords>,
    handed_bytes: usize,
    /// Decoders that are on a file.
    pub files: usize,
    pub entries: EntryChanges,
    pub entry_bytes: usize,
}

impl Pending {
    pub fn add(&mut self, record: RawRecord) -> Result<(), Failure> {
        let texts = [record.flaw.as_deref(), record.place.as_deref(), record.metadata.as_deref()];
        let bytes = self.bytes + record.bytes.len() + texts.into_iter().flatten().map(str::len).sum::<usize>();
        if self.count == MAX_RECORDS || bytes > MAX_BYTES {
            return Err(Failure::permanent(
                "TooLarge",
                "a poll may have 100,000 records and 64 MiB; give fewer at a time",
            ));
        }
        if let Some(early) = self.early.as_mut().filter(|_| self.bytes - self.handed_bytes >= HANDED_BYTES) {
            self.handed_bytes = self.bytes;
            let room = Vec::with_capacity(self.records.len() * 9 / 8);
            early(std::mem::replace(&mut self.records, room));
        }
        (self.count, self.bytes) = (self.count + 1, bytes);
        self.records.push(record);
        Ok(())
    }

    pub fn take_entries(&mut self) -> EntryChanges {
        self.entry_bytes = 0;
        std::mem::take(&mut self.entries)
    }

    pub fn take(&mut self) -> Vec<RawRecord> {
        (self.count, self.bytes, self.early, self.handed_bytes) = (0, 0, None, 0);
        std::mem::take(&mut self.records)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn records_that_are_handed_over_early_keep_their_order_and_count_towards_the_limit() {
        let (sender, handed) = std::sync::mpsc::channel();
        let early: EarlyRecords = Box::new(move |records| sender.send(records).unwrap());
        let mut pending = Pending { early: Some(early), ..Pending::default() };
        let record = |mapping| RawRecord { mapping, bytes: vec![0; 10], ..RawRecord::default() };
        for number in 0..MAX_RECORDS {
            pending.add(record(number)).unwrap();
        }
        assert_eq!(pending.add(record(0)).unwrap_err().code, "TooLarge");

        let last = pending.take();
        assert!(last.len() * 10 < HANDED_BYTES);
        assert!(handed.try_iter().flatten().chain(last).map(|record| record.mapping).eq(0..MAX_RECORDS));
        pending.add(record(0)).unwrap();
    }

    #[test]
    fn the_last_record_stays_with_its_poll_however_large() {
        let mut pending = Pending { early: Some(Box::new(drop)), ..Pending::default() };
        for mapping in 0..3 {
            pending.add(RawRecord { mapping, bytes: vec![0; HANDED_BYTES], ..RawRecord::default() }).unwrap();
        }
        assert!(pending.take().iter().map(|record| record.mapping).eq([2]));
    }
}
