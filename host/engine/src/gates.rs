//! What a try asks before it may call its destination, and what it reports afterwards.
//!
//! A *gate* holds back the calls that share a rate limit, or those to a destination that is down or has asked for a
//! pause. Its state is shared between runs, so it is the driver's to keep.

use std::time::Duration;

use futures::future::BoxFuture;
use stepwell_config::{PreparedCall, RateLimit, Retry};
use stepwell_contract::{Destination, Failure, Result};

/// How long after its start a call's request is taken to have arrived, if the call has not ended by then.
pub const LONGEST_WAY_MS: i64 = 1000;

#[derive(Clone, Debug)]
pub struct Call {
    /// An origin, or the name of a bucket, a function or the like.
    pub destination: String,
    pub rate_limit: Option<RateLimit>,
    /// Only a step that has one waits out an outage.
    pub retry: Option<Retry>,
    /// The same for each try of one run or item.
    pub caller: String,
}

pub enum Admission {
    Granted(Ticket),
    Held(Hold),
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Ticket {
    /// Its number among the calls under its rate limit.
    pub turn: Option<i64>,
    /// It is the one call that finds out whether its destination is back.
    pub is_probe: bool,
}

#[derive(Clone, Debug)]
pub struct Hold {
    pub gate: String,
    /// When it is worth asking again.
    pub until: i64,
    /// The destination's last failure, if it is down.
    pub outage: Option<Failure>,
    /// A probe is under way, so that may be out of date.
    pub is_probing: bool,
}

/// How an admitted call went.
#[derive(Clone, Debug)]
pub struct Feedback {
    pub call: Call,
    pub ticket: Ticket,
    pub requests: usize,
    pub failure: Option<Failure>,
    /// It has met a 429.
    pub is_throttled: bool,
}

pub trait Gates: Send + Sync {
    // Not `async_trait`, whose bounds keep the compiler from caching its proof that a whole queue is `Sync`.
    fn admit<'a>(&'a self, call: &'a Call) -> BoxFuture<'a, Result<Admission>>;
}

impl Call {
    /// Absent for a step that calls nothing outside.
    pub(crate) fn destination_of(call: &PreparedCall) -> Option<String> {
        let mut outside = call
            .grants
            .granted
            .iter()
            .filter(|grant| !matches!(grant.destination, Destination::Asset | Destination::Stream));
        let origin_of = |url: &str| Some(url::Url::parse(url).ok()?.origin().ascii_serialization());
        let granted = outside.next().map(|grant| {
            origin_of(&grant.name).filter(|_| grant.destination == Destination::Http).unwrap_or(grant.name.clone())
        });
        Some(format!("{:.300}", call.whole_url.as_deref().and_then(origin_of).or(granted)?))
    }

    /// What tells its rate limit from others. One with no `key` is its `owner`'s alone, for this destination.
    pub fn quota(&self, owner: &str) -> Option<String> {
        let RateLimit { requests, window, key } = self.rate_limit.as_ref()?;
        Some(match key {
            Some(key) => format!("quota key {key}"),
            None => format!("quota {owner} {requests}/{} {}", window.as_millis(), self.destination),
        })
    }
}

impl Feedback {
    /// For how long a 429 holds back the calls that share its rate limit or its destination.
    pub fn pause(&self) -> Option<Duration> {
        let asked = self.failure.as_ref().and_then(|failure| failure.retry_after);
        let is_patient = self.call.rate_limit.is_some() || self.call.retry.is_some();
        let longest = Duration::from_secs(if is_patient { 86_400 } else { 300 });
        let usual = self.call.rate_limit.as_ref().map(|limit| pause_under(limit.window));
        asked.map(|asked| asked.min(longest)).or(usual).filter(|pause| self.is_throttled && !pause.is_zero())
    }
}

/// After a 429 that names no time.
pub(crate) fn pause_under(window: Duration) -> Duration {
    window.clamp(Duration::from_secs(1), Duration::from_secs(60))
}
