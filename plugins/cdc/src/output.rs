//! Adds records to the poll under way, and says when it is full.

use stepwell_sdk::Result;

use crate::host::Host;
use crate::{Row, Table};

const FULL_RECORDS: usize = if cfg!(test) { 7 } else { 65_536 };
/// The host takes 20 million values in a poll, nulls too. So a change counts as one more record for each of these.
const FIELDS_A_RECORD: usize = 100;
const FULL_BYTES: usize = 8 << 20;
/// The host's limit.
const MAX_RECORD_BYTES: usize = 4 << 20;
/// Of a record that is set aside for its size.
const KEPT_BYTES: usize = 64 << 10;
/// A question to the database takes about as long as this many records do.
const QUERY_RECORDS: usize = 64;

#[derive(Default)]
pub(crate) struct Output {
    record: String,
    /// Also counts what was passed over, so that every poll ends.
    records: usize,
    bytes: usize,
    /// The poll has records or has changed an entry, so its state must be stored.
    pub has_effect: bool,
}

impl Output {
    pub fn start_poll(&mut self) {
        (self.records, self.bytes, self.has_effect) = (0, 0, false);
    }

    pub fn is_full(&self) -> bool {
        self.records >= FULL_RECORDS || self.bytes >= FULL_BYTES
    }

    pub fn count(&mut self, records: usize, bytes: usize) {
        self.records += records;
        self.bytes += bytes;
    }

    pub fn count_query(&mut self) {
        self.records += QUERY_RECORDS;
    }

    /// `table` is the one of `mapping`, and `key` names the row.
    pub fn emit(
        &mut self,
        host: &mut dyn Host,
        (mapping, table): (usize, &Table),
        key: &str,
        op: char,
        rows: [Option<&Row>; 2],
    ) -> Result<()> {
        self.record.clear();
        self.record.push_str(r#"{"op":""#);
        self.record.push(op);
        self.record.push('"');
        for (member, row) in [r#","before":"#, r#","after":"#].into_iter().zip(rows) {
            if let Some(row) = row.filter(|row| !row.is_empty()) {
                self.record.push_str(member);
                row.push_json(&mut self.record);
            }
        }
        self.record.push('}');
        self.count(1 + table.fields.len() / FIELDS_A_RECORD, self.record.len());
        self.has_effect = true;
        let too_large = "it is over the limit of 4 MiB for a record; leave its large column out of the stream";
        let flaw = rows.iter().flatten().find_map(|row| row.flaw());
        let Some(flaw) = flaw.or((self.record.len() > MAX_RECORD_BYTES).then_some(too_large)) else {
            return host.emit(mapping, &self.record);
        };
        let cause = format!("the row of {} with the key {:.200}: {flaw}", table.full_name(), key.replace('\t', ", "));
        host.set_aside(mapping, &self.record.as_bytes()[..self.record.len().min(KEPT_BYTES)], &cause)
    }
}
