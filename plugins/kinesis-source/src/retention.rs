//! Notices records that may have expired unread.
//!
//! Kinesis does not say so: an iterator for an expired place starts at the oldest record, and sequence numbers have gaps.
//! So the only sign is that a shard was last read up to a time that the stream no longer keeps.

use kinesis_api::Stream;
use stepwell_sdk::now_ms;
use stepwell_sdk::prelude::*;

use crate::start::shown;

pub const POLICY: &str = "scan.expired-records-policy";
const HOUR_MS: u64 = 3_600_000;
/// No stream keeps its records for less.
const SHORTEST_MS: u64 = 24 * HOUR_MS;

/// The time before which records have expired, if `read_until_ms` is before it.
pub fn horizon_past(stream: &Stream, read_until_ms: u64) -> Result<Option<u64>> {
    if now_ms().saturating_sub(read_until_ms) <= SHORTEST_MS {
        return Ok(None);
    }
    let horizon_ms = now_ms().saturating_sub(stream.summary()?.retention_period_hours * HOUR_MS);
    Ok((read_until_ms < horizon_ms).then_some(horizon_ms))
}

/// Fails, or only warns.
pub fn report(place: &str, read_until_ms: u64, horizon_ms: Option<u64>, is_ignored: bool) -> Result<()> {
    let until = horizon_ms.map_or_else(|| "the shard's end".to_owned(), shown);
    let cause =
        format!("any records that reached {place} between {} and {until} have expired unread", shown(read_until_ms));
    if is_ignored {
        log::warn(cause);
        return Ok(());
    }
    let fix = format!("set `{POLICY}` to IGNORE to go on without them, and raise the stream's retention");
    Err(Failure::permanent("RecordsExpired", cause).with_fix(&fix))
}
