//! The one source of time for the service's rules: stored times, retries, waits, leases and retention.
//!
//! A test gives every host the same [`ManualClock`], and so checks a wait of a day without waiting.

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use tokio::sync::watch;

/// The default is the system's.
#[derive(Clone, Default)]
pub struct Clock(Option<Arc<Manual>>);

struct Manual {
    started: Instant,
    started_ms: i64,
    elapsed: watch::Sender<Duration>,
}

#[derive(Debug, PartialEq, Eq)]
pub struct TimedOut;

impl Clock {
    /// Milliseconds since 1970, which is how every time is stored.
    pub fn now_ms(&self) -> i64 {
        match self.manual_ms() {
            Some(now) => now,
            None => SystemTime::UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_millis() as i64),
        }
    }

    /// Absent for the system's clock. It is for times that otherwise come from the database server.
    pub fn manual_ms(&self) -> Option<i64> {
        self.0.as_ref().map(|manual| manual.started_ms + manual.elapsed.borrow().as_millis() as i64)
    }

    /// For deadlines, since it never goes back.
    pub fn instant(&self) -> Instant {
        match &self.0 {
            Some(manual) => manual.started + *manual.elapsed.borrow(),
            None => Instant::now(),
        }
    }

    pub async fn sleep(&self, time: Duration) {
        let Some(manual) = &self.0 else { return tokio::time::sleep(time).await };
        let mut elapsed = manual.elapsed.subscribe();
        let until = elapsed.borrow().saturating_add(time);
        let _ = elapsed.wait_for(|elapsed| *elapsed >= until).await;
    }

    pub async fn timeout<T>(&self, time: Duration, work: impl Future<Output = T>) -> Result<T, TimedOut> {
        tokio::select! {
            biased;
            done = work => Ok(done),
            () = self.sleep(time) => Err(TimedOut),
        }
    }

    pub async fn timeout_at<T>(&self, deadline: Instant, work: impl Future<Output = T>) -> Result<T, TimedOut> {
        self.timeout(deadline.saturating_duration_since(self.instant()), work).await
    }
}

/// A clock that stands still until it is moved.
pub struct ManualClock(Arc<Manual>);

impl ManualClock {
    pub fn starting_at(started_ms: i64) -> Self {
        Self(Arc::new(Manual { started: Instant::now(), started_ms, elapsed: watch::Sender::default() }))
    }

    pub fn clock(&self) -> Clock {
        Clock(Some(self.0.clone()))
    }

    /// Also ends the sleeps that are then over.
    pub fn advance(&self, time: Duration) {
        self.0.elapsed.send_modify(|elapsed| *elapsed += time);
    }
}

#[cfg(test)]
mod tests {
    use std::pin::pin;

    use futures::FutureExt;

    use super::*;

    #[test]
    fn a_sleep_ends_when_the_clock_has_been_moved_far_enough() {
        let manual = ManualClock::starting_at(1000);
        let clock = manual.clock();
        let mut waiting = pin!(clock.timeout(Duration::from_secs(60), std::future::pending::<()>()));
        assert_eq!(waiting.as_mut().now_or_never(), None);
        manual.advance(Duration::from_millis(59_999));
        assert_eq!(waiting.as_mut().now_or_never(), None);
        manual.advance(Duration::from_millis(1));
        assert_eq!(waiting.now_or_never(), Some(Err(TimedOut)));
        assert_eq!(clock.now_ms(), 61_000);
    }
}
