//! Reads one shard. A poll makes at most one read, and its state has the sequence number of its last record.

use kinesis_api::{Position, Stream, is_throttling};
use stepwell_sdk::prelude::*;
use stepwell_sdk::records::{Decoder, set_lag};
use stepwell_sdk::source::Polled;
use stepwell_sdk::{FailureKind, now_ms};

use crate::backlog::{Backlog, Message, Progress};
use crate::plan::{Spec, replaced};
use crate::retention;
use crate::start::shown;

const MESSAGES_IN_A_POLL: usize = 20_000;
/// Leaves a quiet shard's reads to its other readers.
const IDLE_MS: u64 = 500;
/// After a read of 10 MiB, Kinesis refuses the next for this long.
const LONGEST_PAUSE_MS: u64 = 5000;
/// A failure stops every shard, so a few in a row are only waited out. Throttling gets about a minute.
const QUIET_FAULTS: u32 = 2;
const QUIET_THROTTLES: u32 = 15;
/// How often a quiet shard's state is stored, and a slow reader looks at the stream's retention.
const MINUTE_MS: u64 = 60_000;

pub struct Options {
    pub interval_ms: u64,
    pub limit: u32,
    pub ignores_expiry: bool,
    /// Debezium follows a delete with an empty message.
    pub skips_tombstones: bool,
}

enum Cursor {
    /// There is no iterator, or it has expired.
    Missing,
    At(String),
    Ended,
}

pub struct Reader {
    stream: Stream,
    id: String,
    spec: Spec,
    options: Options,
    decoder: Decoder,
    progress: Progress,
    backlog: Backlog,
    cursor: Cursor,
    /// Reads that have failed in a row.
    failures: u32,
    retention_checked_ms: u64,
}

impl Reader {
    pub fn new(
        stream: Stream,
        id: String,
        spec: Spec,
        progress: Option<Progress>,
        options: Options,
        decoder: Decoder,
    ) -> Self {
        let progress = progress.unwrap_or(Progress::new(spec.owed_from_ms));
        let (backlog, cursor) = (Backlog::default(), Cursor::Missing);
        Self { stream, id, spec, options, decoder, progress, backlog, cursor, failures: 0, retention_checked_ms: 0 }
    }

    fn place(&self) -> String {
        format!("{} of `{}`", self.id, self.stream.name)
    }

    pub fn poll(&mut self) -> Result<Polled> {
        let pause_ms = if self.backlog.0.is_empty() { self.read_or_pause()? } else { self.options.interval_ms };
        self.emit()?;
        let wait_ms = match self.cursor {
            _ if !self.backlog.0.is_empty() => Some(0),
            Cursor::Ended => None,
            _ => Some(pause_ms),
        };
        Ok(Polled { events: Vec::new(), state: serde_json::to_vec(&self.progress)?, wait_ms })
    }

    fn emit(&mut self) -> Result<()> {
        let place = self.place();
        self.backlog.give(&mut self.progress, MESSAGES_IN_A_POLL, |Message { record, part, key, data }| {
            if self.options.skips_tombstones && matches!(data, b"" | b"null") {
                return Ok(());
            }
            let metadata = json!({
                "timestamp": shown(record.arrived_ms()),
                "shard-id": self.id,
                "sequence-number": record.sequence_number,
                "sub-sequence-number": part,
                "partition-key": key,
            });
            let name = match part {
                0 => format!("the record {} in {place}", record.sequence_number),
                _ => format!("part {part} of the record {} in {place}", record.sequence_number),
            };
            self.decoder.emit_message(&name, data, Some(&metadata.to_string()))
        })
    }

    /// Gives the time until the next read.
    fn read_or_pause(&mut self) -> Result<u64> {
        let failure = match self.read() {
            Ok(pause_ms) => {
                self.failures = 0;
                return Ok(pause_ms.max(self.options.interval_ms));
            }
            Err(failure) => failure,
        };
        self.failures += 1;
        match failure.code.as_str() {
            "ExpiredIteratorException" if self.failures <= QUIET_THROTTLES => self.cursor = Cursor::Missing,
            "ResourceNotFoundException" => self.end_if_expired(failure)?,
            "ResponseTooLarge" if self.options.limit > 1 => self.options.limit /= 2,
            code if is_throttling(code) && self.failures > QUIET_THROTTLES => {
                let fix =
                    "a shard's readers share 5 reads and 2 MB a second, so have them read less often, or add shards";
                return Err(failure.with_fix(fix));
            }
            code if is_throttling(code) => {}
            _ if failure.kind == FailureKind::Retryable && self.failures <= QUIET_FAULTS => {}
            _ => return Err(failure),
        }
        Ok((125 << self.failures.min(6)).min(LONGEST_PAUSE_MS).max(self.options.interval_ms))
    }

    fn read(&mut self) -> Result<u64> {
        let now = now_ms();
        // Kinesis refuses a time that has not come yet.
        if self.progress.sequence_number.is_none() && self.spec.first_ms.is_some_and(|first_ms| first_ms > now) {
            return Ok(IDLE_MS);
        }
        self.check_retention(now)?;
        let iterator = match &self.cursor {
            Cursor::At(iterator) => iterator.clone(),
            Cursor::Ended => return Ok(0),
            Cursor::Missing => {
                let start = self.spec.first_ms.map_or(Position::Oldest, Position::Time);
                let iterator = self.stream.iterator(&self.id, self.progress.position().unwrap_or(start))?;
                self.cursor = Cursor::At(iterator.clone());
                iterator
            }
        };
        let fetched = self.stream.fetch(&iterator, self.options.limit)?;
        set_lag(0, None, fetched.millis_behind_latest);
        self.cursor = fetched.next_shard_iterator.map_or(Cursor::Ended, Cursor::At);
        if !fetched.records.is_empty() {
            self.backlog.0 = fetched.records.into();
            return Ok(0);
        }
        // At a closed shard's end, the time says nothing about its children.
        if let (Some(behind_ms), Cursor::At(_)) = (fetched.millis_behind_latest, &self.cursor) {
            let reached_ms = now.saturating_sub(behind_ms) / MINUTE_MS * MINUTE_MS;
            self.progress.read_until_ms = self.progress.read_until_ms.max(reached_ms);
        }
        Ok(if fetched.millis_behind_latest.unwrap_or_default() == 0 { IDLE_MS } else { 0 })
    }

    fn check_retention(&mut self, now: u64) -> Result<()> {
        let is_reading = matches!(self.cursor, Cursor::At(_));
        if is_reading && now < self.retention_checked_ms + MINUTE_MS {
            return Ok(());
        }
        if let Some(horizon_ms) = retention::horizon_past(&self.stream, self.progress.read_until_ms)? {
            // To stop a reader that is too slow would only lose more.
            let is_ignored = self.options.ignores_expiry || is_reading;
            retention::report(&self.place(), self.progress.read_until_ms, Some(horizon_ms), is_ignored)?;
        }
        self.retention_checked_ms = now;
        Ok(())
    }

    /// A closed shard goes once all its records have expired.
    fn end_if_expired(&mut self, not_found: Failure) -> Result<()> {
        if self.stream.summary()?.identity() != self.spec.stream {
            return Err(replaced(&self.stream));
        }
        if self.stream.shards()?.iter().any(|shard| shard.shard_id == self.id) {
            return Err(not_found);
        }
        // One that was never read may have expired just after it was listed.
        let is_ignored = self.options.ignores_expiry || self.progress.sequence_number.is_none();
        retention::report(&self.place(), self.progress.read_until_ms, None, is_ignored)?;
        self.cursor = Cursor::Ended;
        Ok(())
    }
}
