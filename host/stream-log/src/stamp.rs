//! The header of the messages in a stream's topic.

use stepwell_kafka::Received;

const HEADER: &str = "stepwell";

/// What a message's header says of its record. Records sort by it as they were written.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Stamp {
    pub appended_ms: u64,
    pub number: u64,
    pub hops: i64,
}

impl Stamp {
    pub fn to_header(self) -> (&'static str, String) {
        (HEADER, format!("{} {} {}", self.appended_ms, self.number, self.hops))
    }
    pub fn of(message: &Received) -> Self {
        let read = |header: &str| {
            let mut parts = header.split(' ').map(|part| part.parse::<u64>().ok());
            Some(Self { appended_ms: parts.next()??, number: parts.next()??, hops: parts.next()??.min(100) as i64 })
        };
        message.header_str(HEADER).and_then(read).unwrap_or(Self {
            appended_ms: message.timestamp as u64,
            number: 0,
            hops: 0,
        })
    }
}
