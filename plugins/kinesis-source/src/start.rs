//! Where a connection starts to read.
//!
//! Kinesis's own `LATEST` means the moment at which an iterator is asked for, so whatever comes before a shard's first
//! stored record would be lost in a crash. Here it means the time of the activation, which is stored.

use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimeParser;
use kinesis_api::Stream;
use serde::Serialize;
use stepwell_sdk::prelude::*;
use stepwell_sdk::property::choice;
use stepwell_sdk::{Problem, now_ms};

const POSITION: &str = "scan.stream.initpos";
const TIME: &str = "scan.stream.initpos-timestamp";

#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
enum Wanted {
    Latest,
    Oldest,
    Time(u64),
}

#[derive(Clone, Copy, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Start {
    wanted: Wanted,
    pub activated_ms: u64,
}

fn time_of(text: &str) -> Option<u64> {
    let time = match text.parse::<f64>() {
        // A later one is in milliseconds by mistake.
        Ok(seconds) if (0.0..1e11).contains(&seconds) => return Some((seconds * 1000.0).round() as u64),
        Ok(_) => return None,
        Err(_) => text.parse::<Timestamp>().ok()?,
    };
    time.as_millisecond().try_into().ok()
}

/// An HTTP date is rounded down and takes time to arrive, so this errs towards the past.
fn on_their_clock(own_ms: u64, their_date: &str, own_now_ms: u64) -> Option<u64> {
    let their_now = DateTimeParser::new().parse_timestamp(their_date).ok()?;
    u64::try_from(their_now.as_millisecond()).ok()?.checked_sub(own_now_ms.saturating_sub(own_ms))
}

pub fn shown(ms: u64) -> String {
    Timestamp::from_millisecond(ms as i64).unwrap_or_default().to_string()
}

impl Start {
    pub fn new(position: &Option<String>, time: &Option<String>, activated_ms: u64) -> Result<Self, Problem> {
        let positions =
            [("LATEST", Some(Wanted::Latest)), ("TRIM_HORIZON", Some(Wanted::Oldest)), ("AT_TIMESTAMP", None)];
        let fix = "write a time with its offset, such as 2026-04-04T19:58:46.480Z, or seconds since 1970";
        let wanted = match (choice(POSITION, position, &positions)?, time) {
            (Some(wanted), None) => wanted,
            (Some(_), Some(_)) => {
                return Err(Problem::new(TIME, "this time has no effect", format!("set `{POSITION}` to AT_TIMESTAMP")));
            }
            (None, None) => return Err(Problem::new(POSITION, "AT_TIMESTAMP needs a time", format!("add `{TIME}`"))),
            (None, Some(text)) => {
                Wanted::Time(time_of(text.trim()).ok_or_else(|| Problem::new(TIME, "this is not a time", fix))?)
            }
        };
        Ok(Self { wanted, activated_ms })
    }

    /// The arrival time of the first record to read. Absent for the oldest.
    pub fn first_ms(&self, stream: &Stream) -> Result<Option<u64>> {
        Ok(match self.wanted {
            Wanted::Oldest => None,
            Wanted::Time(ms) => Some(ms),
            // Arrival times are Kinesis's, and the host's clock may be minutes ahead.
            Wanted::Latest => {
                let theirs = stream.clock()?.and_then(|date| on_their_clock(self.activated_ms, &date, now_ms()));
                Some(theirs.unwrap_or(self.activated_ms))
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_has_an_offset_or_is_in_seconds() {
        for text in ["2016-04-04T19:58:46.480-00:00", "2016-04-04T21:58:46.48+02:00", "1459799926.480"] {
            assert_eq!(time_of(text), Some(1_459_799_926_480), "{text}");
        }
        for text in ["2016-04-04T19:58:46", "1459799926480", "-1", "NaN", "1969-01-01T00:00:00Z", ""] {
            assert_eq!(time_of(text), None, "{text}");
        }
    }

    #[test]
    fn a_clock_that_is_ahead_does_not_move_the_start() {
        let (theirs, ahead) = (1_459_799_926_000, 120_000);
        let start = on_their_clock(theirs + ahead - 5000, "Mon, 04 Apr 2016 19:58:46 GMT", theirs + ahead);
        assert_eq!(start, Some(theirs - 5000));
    }
}
