//! Keeps the answers to queries for a short while, and bounds the calls that `read` tokens cause.
//!
//! A query spends the connector's credential and its quota with the other system. A token that may only read should
//! not be able to do that at will.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::OnceCell;

use stepwell_base::{Error, ErrorCode, Result};
use stepwell_contract::Clock;
use stepwell_resources::Definition;
use stepwell_tokens::{Caller, Scope};

/// Long enough that typing does not read the table again at each key.
const CACHE_TIME: Duration = Duration::from_secs(30);
/// A `read` token gets an answer this young even if it has asked for a fresh one, or the answer is a failure.
const READERS_LEAST_AGE: Duration = Duration::from_secs(5);
const MOST_CACHED: usize = 16;
const READERS_WINDOW: Duration = Duration::from_secs(60);
/// For each connector, over all `read` tokens.
const READERS_QUERIES_IN_A_WINDOW: u32 = 60;

/// Who asks, and of which connector.
#[derive(Clone, Copy)]
pub(crate) struct Query<'a> {
    pub connector: &'a Definition,
    pub caller: &'a Caller,
    /// For the log.
    pub purpose: &'static str,
}

impl Query<'_> {
    pub fn is_readers(&self) -> bool {
        self.caller.scope == Scope::Read
    }

    pub fn log(&self) {
        let connector = &self.connector.name;
        let token = &*self.caller.token_id;
        let purpose = self.purpose;
        tracing::info!(connector, token, purpose, "a request makes the connector call out");
    }
}

type Answer<T> = Arc<OnceCell<Result<T>>>;

pub(crate) struct Cache<T> {
    clock: Clock,
    answers: Mutex<HashMap<String, (Instant, Answer<T>)>>,
    readers: ReadersQuota,
}

pub(crate) struct ReadersQuota {
    clock: Clock,
    most: u32,
    /// By connector: when the window began, and readers' queries since.
    windows: Mutex<HashMap<String, (Instant, u32)>>,
}

impl ReadersQuota {
    pub fn new(clock: Clock, most: u32) -> Self {
        Self { clock, most, windows: Mutex::default() }
    }

    pub fn admit(&self, query: Query) -> Result<()> {
        if !query.is_readers() || self.has_room(&query.connector.id, self.clock.instant()) {
            return Ok(());
        }
        let (name, most) = (&query.connector.name, self.most);
        let message = format!("`read` tokens have made `{name}` call out {most} times in a minute; try again later");
        Err(Error::new(ErrorCode::Overloaded, message))
    }

    fn has_room(&self, connector_id: &str, now: Instant) -> bool {
        let mut windows = self.windows.lock();
        windows.retain(|_, (began, _)| now.saturating_duration_since(*began) < READERS_WINDOW);
        let (_, count) = windows.entry(connector_id.to_owned()).or_insert((now, 0));
        *count = count.saturating_add(1);
        *count <= self.most
    }
}

impl<T: Clone> Cache<T> {
    pub fn new(clock: Clock) -> Self {
        Self {
            readers: ReadersQuota::new(clock.clone(), READERS_QUERIES_IN_A_WINDOW),
            clock,
            answers: Mutex::default(),
        }
    }
    /// Callers that come together share one call.
    pub async fn get(
        &self,
        query: Query<'_>,
        key: &str,
        refresh: bool,
        ask: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let key = format!("{} {} {key}", query.connector.id, query.connector.version);
        let answer = self.entry(key, refresh, query.is_readers(), self.clock.instant());
        let ask = async {
            self.readers.admit(query)?;
            Ok::<_, Error>(ask.await)
        };
        answer.get_or_try_init(|| ask).await?.clone()
    }

    fn entry(&self, key: String, refresh: bool, is_readers: bool, now: Instant) -> Answer<T> {
        let mut answers = self.answers.lock();
        answers.retain(|other, (made, answer)| {
            let age = now.saturating_duration_since(*made);
            let is_unwanted = *other == key && (refresh || answer.get().is_some_and(Result::is_err));
            age < CACHE_TIME && (!is_unwanted || is_readers && age < READERS_LEAST_AGE)
        });
        if answers.len() >= MOST_CACHED && !answers.contains_key(&key) {
            answers.clear();
        }
        answers.entry(key).or_insert_with(|| (now, Arc::default())).1.clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether a query, this many seconds after the first, gets the first one's answer.
    fn is_reused(first: Result<()>, seconds: u64, refresh: bool, is_readers: bool) -> bool {
        let cache = Cache::new(Clock::default());
        let start = Instant::now();
        assert!(cache.entry("key".into(), false, false, start).set(first).is_ok());
        cache.entry("key".into(), refresh, is_readers, start + Duration::from_secs(seconds)).initialized()
    }

    #[test]
    fn a_reader_cannot_force_a_call_more_often_than_every_five_seconds() {
        let failure = || Err(Error::invalid("down"));
        assert!(is_reused(Ok(()), 29, false, true) && !is_reused(Ok(()), 30, false, true));
        assert!(is_reused(Ok(()), 4, true, true) && !is_reused(Ok(()), 5, true, true));
        assert!(is_reused(failure(), 4, false, true) && !is_reused(failure(), 5, false, true));
        assert!(!is_reused(Ok(()), 0, true, false) && !is_reused(failure(), 0, false, false));
    }

    #[test]
    fn readers_have_sixty_calls_a_minute_for_each_connector() {
        let cache = Cache::<()>::new(Clock::default());
        let start = Instant::now();
        assert_eq!((0..100).filter(|_| cache.readers.has_room("a", start)).count(), 60);
        assert!(cache.readers.has_room("b", start));
        assert!(!cache.readers.has_room("a", start + Duration::from_secs(59)));
        assert!(cache.readers.has_room("a", start + Duration::from_secs(60)));
    }
}
