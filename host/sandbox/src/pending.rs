//! What a source has added waits here until its poll returns, and what a sink has set aside until its next checkpoint.

use stepwell_contract::{EntryChanges, Failure, RawRecord};

pub(crate) const MAX_RECORDS: usize = 100_000;
const MAX_BYTES: usize = 64 << 20;

#[derive(Default)]
pub(crate) struct Pending {
    pub records: Vec<RawRecord>,
    pub bytes: usize,
    /// Decoders that are on a file.
    pub files: usize,
    pub entries: EntryChanges,
    pub entry_bytes: usize,
}

impl Pending {
    pub fn add(&mut self, record: RawRecord) -> Result<(), Failure> {
        let texts = [record.flaw.as_deref(), record.place.as_deref(), record.metadata.as_deref()];
        let bytes = self.bytes + record.bytes.len() + texts.into_iter().flatten().map(str::len).sum::<usize>();
        if self.records.len() == MAX_RECORDS || bytes > MAX_BYTES {
            return Err(Failure::permanent(
                "TooLarge",
                "a poll may have 100,000 records and 64 MiB; give fewer at a time",
            ));
        }
        self.bytes = bytes;
        self.records.push(record);
        Ok(())
    }

    pub fn take_entries(&mut self) -> EntryChanges {
        self.entry_bytes = 0;
        std::mem::take(&mut self.entries)
    }

    pub fn take(&mut self) -> Vec<RawRecord> {
        self.bytes = 0;
        std::mem::take(&mut self.records)
    }
}
