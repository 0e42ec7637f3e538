//! A session in which the server sends its binlog, as it would to a replica.

use mysql_wire::{Client, error_number, quoted_text, unreadable};
use stepwell_sdk::now_ms;
use stepwell_sdk::{Failure, Result};

use super::event::HEADER_BYTES;
use crate::gtid::GtidSet;
use crate::take::Take;

const COM_BINLOG_DUMP: u8 = 0x12;
const COM_BINLOG_DUMP_GTID: u8 = 0x1e;
const CANNOT_SEND: u16 = 1236;
const ROTATE: u8 = 4;
const FORMAT_DESCRIPTION: u8 = 15;
const HEARTBEAT_MS: u64 = 5_000;
const SILENCE_MS: u64 = 120_000;

pub struct Dump {
    client: Client,
    has_checksums: bool,
    silent_since: Option<u64>,
    ends: bool,
    /// Only one that has no `server_id` does.
    pub has_ended: bool,
    /// How far the server has sent.
    pub place: Place,
}

/// A place in this server's own files. It is never stored, since it means nothing on another.
#[derive(Default)]
pub struct Place {
    pub file: String,
    pub offset: u64,
}

impl Place {
    /// From the first two columns of an answer's row.
    pub fn of(row: &[Option<String>]) -> Option<Self> {
        Some(Self { file: row.first()?.clone()?, offset: row.get(1)?.as_ref()?.parse().ok()? })
    }

    pub fn is_after(&self, other: &Self) -> bool {
        (self.file.len(), &self.file, self.offset) > (other.file.len(), &other.file, other.offset)
    }
}

impl Dump {
    /// Asks for every transaction that is not in `position`, and waits until the server agrees.
    ///
    /// A server ends an earlier session that has the same `server_id`. With none, it sends only what it has now.
    pub fn open(mut client: Client, position: &GtidSet, server_id: Option<u32>) -> Result<Self> {
        let nanoseconds = HEARTBEAT_MS * 1_000_000;
        client.query(&format!(
            "SET @master_binlog_checksum = 'CRC32', @source_binlog_checksum = 'CRC32', \
             @master_heartbeat_period = {nanoseconds}, @source_heartbeat_period = {nanoseconds}"
        ))?;
        let (no_flags, ends, server_id) = ([0; 2], server_id.is_none(), server_id.unwrap_or(0).to_le_bytes());
        if client.is_mariadb() {
            let position = quoted_text(&position.to_string());
            client.query(&format!("SET @mariadb_slave_capability = 4, @slave_connect_state = {position}"))?;
            client.send_command(COM_BINLOG_DUMP, &[&4u32.to_le_bytes()[..], &no_flags, &server_id].concat())?;
        } else {
            let (no_file, set) = ([0, 0, 0, 0, 4, 0, 0, 0, 0, 0, 0, 0], position.encoded());
            let body = [&no_flags[..], &server_id, &no_file, &(set.len() as u32).to_le_bytes(), &set].concat();
            client.send_command(COM_BINLOG_DUMP_GTID, &body)?;
        }
        client.wake_on_data();
        let mut dump =
            Self { client, has_checksums: true, silent_since: None, ends, has_ended: false, place: Place::default() };
        // The first event only names the file.
        while !dump.read_into(&mut Vec::new(), SILENCE_MS)? && !dump.has_ended {}
        Ok(dump)
    }

    /// Puts the next event into `event`, without its checksum. False if none has come within `wait_ms`.
    pub fn read_into(&mut self, event: &mut Vec<u8>, wait_ms: u64) -> Result<bool> {
        let mut bytes = match self.client.next_packet(wait_ms).map_err(explained)? {
            Some([0, bytes @ ..]) if bytes.len() >= HEADER_BYTES => bytes,
            Some([0xfe, ..]) if self.ends => {
                self.has_ended = true;
                return Ok(false);
            }
            Some([0xfe, ..]) => {
                return Err(Failure::retryable("ConnectionFailed", "the server has stopped sending its binlog"));
            }
            Some(_) => return Err(unreadable("a packet of the binlog is not an event")),
            None => return self.bear_silence().map(|()| false),
        };
        self.silent_since = None;
        let code = bytes[4];
        if code == FORMAT_DESCRIPTION {
            self.has_checksums = bytes[bytes.len() - 5] == 1;
        } else if self.has_checksums {
            let checksum;
            (bytes, checksum) = bytes.split_at(bytes.len() - 4);
            if bytes.len() < HEADER_BYTES || crc32fast::hash(bytes).to_le_bytes() != checksum {
                let Place { file, offset } = &self.place;
                let cause = format!("the event after offset {offset} of {file} does not match its checksum");
                return Err(lost(&cause));
            }
        }
        let mut body = &bytes[HEADER_BYTES..];
        if code == ROTATE {
            let offset = body.take_little(8).unwrap_or_default();
            self.place = Place { file: String::from_utf8_lossy(body).into_owned(), offset };
        } else {
            self.place.offset = self.place.offset.max((&bytes[13..]).take_little(4).unwrap_or_default());
        }
        event.clear();
        event.extend_from_slice(bytes);
        Ok(true)
    }

    fn bear_silence(&mut self) -> Result<()> {
        let now = now_ms();
        if now.saturating_sub(*self.silent_since.get_or_insert(now)) < SILENCE_MS {
            return Ok(());
        }
        let message = format!("the server has sent no heartbeat for {} s; check that it is up", SILENCE_MS / 1000);
        Err(Failure::retryable("Timeout", message))
    }
}

fn lost(cause: &str) -> Failure {
    let fix =
        "connect to a server that has the rest of the log, or reset the connection's state to read its tables again";
    Failure::permanent("LogLost", format!("{cause}; {fix}"))
}

fn explained(failure: Failure) -> Failure {
    let says = |words: &[&str]| words.iter().any(|word| failure.message.contains(word));
    if says(&["same server_uuid/server_id"]) {
        return failure.with_fix("give this connection a `server-id` that no other replica has");
    }
    if error_number(&failure) != Some(CANNOT_SEND) {
        return failure;
    }
    if says(&["purged"]) {
        let cause = "the server has purged changes from its binlog that were not read yet";
        let fix = "reset the connection's state to read its tables again, and raise binlog_expire_logs_seconds";
        return Failure::permanent("LogLost", format!("{cause} ({:.400}); {fix}", failure.message));
    }
    lost(&format!("the binlog cannot be read from the stored position ({:.400})", failure.message))
}
