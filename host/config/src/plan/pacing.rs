//! `retry` and `rateLimit`: when a step's requests may leave.

use std::time::Duration;

use super::reader::Reader;
use crate::source::Node;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Retry {
    /// From the first failure.
    pub longest: Duration,
    pub first_delay: Duration,
    pub max_delay: Duration,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RateLimit {
    pub requests: u32,
    pub window: Duration,
    pub key: Option<String>,
}

pub(super) fn seconds(node: &Node, key: &str) -> Option<Duration> {
    Duration::try_from_secs_f64(node.number(key)?).ok()
}

impl Retry {
    pub fn lasting(longest: Duration) -> Self {
        Self { longest, first_delay: Duration::from_secs(1), max_delay: Duration::from_secs(60) }
    }

    pub(super) fn read(node: &Node, reader: &mut Reader) -> Self {
        let usual = Self::lasting(seconds(node, "maxSeconds").unwrap_or(Duration::from_secs(86_400)));
        let (first_delay, max_delay) = match (seconds(node, "firstDelaySeconds"), seconds(node, "maxDelaySeconds")) {
            (Some(first), Some(most)) => (first, most),
            (Some(first), None) => (first, usual.max_delay.max(first)),
            (None, Some(most)) => (usual.first_delay.min(most), most),
            (None, None) => (usual.first_delay, usual.max_delay),
        };
        if let Some(first) = node.get("firstDelaySeconds").filter(|_| first_delay > max_delay) {
            let message = "`firstDelaySeconds` is above `maxDelaySeconds`";
            reader.problems.error(first.span.clone(), message, "lower it, or raise the other");
        }
        Self { first_delay, max_delay, ..usual }
    }

    /// The pause after this many failures in a row.
    pub fn delay(&self, failures: u32) -> Duration {
        self.first_delay.saturating_mul(2u32.saturating_pow(failures.saturating_sub(1))).min(self.max_delay)
    }
}

impl RateLimit {
    pub(super) fn read(node: &Node, reader: &mut Reader) -> Self {
        if let Some(key) = node.get("key").filter(|key| key.as_str().is_some_and(|text| text.contains("${"))) {
            reader.problems.error(key.span.clone(), "`key` takes no `${}`", "write it out");
        }
        Self {
            requests: node.number("requests").map_or(1, |count| count as u32),
            window: seconds(node, "perSeconds").unwrap_or(Duration::from_secs(1)),
            key: node.text("key").map(str::to_owned),
        }
    }
}
