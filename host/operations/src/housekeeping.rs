//! Removes what has grown old or been cleared, and gives its room back to the file system.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

use stepwell_base::{Result, expire_replies};
use stepwell_contract::Clock;
use stepwell_queue::expire_runs;
use stepwell_resources::expire_components;
use stepwell_store::{Shrink, Store, Transaction, with_reserve};
use stepwell_stream_log::StreamLog;

/// How long an `Idempotency-Key` is remembered.
const REPLY_RETENTION: Duration = Duration::from_secs(24 * 3600);
/// For one that was sent or fetched, and never installed.
const UNUSED_COMPONENT_RETENTION: Duration = Duration::from_secs(24 * 3600);
/// How long an answer waits for the room to come back. The work goes on after that.
const LONGEST_WAIT: Duration = Duration::from_secs(10);
const SHORTEST_PAUSE: Duration = Duration::from_secs(2);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

/// How long what runs leave behind is kept.
#[derive(Clone, Copy)]
pub struct RunRetention {
    pub traces: Duration,
    pub invocations: Duration,
}

pub struct Housekeeping {
    store: Store,
    clock: Clock,
    log: Arc<StreamLog>,
    retention: RunRetention,
    /// Expiry has left room to give back.
    expired: Notify,
    closing: CancellationToken,
}

impl Housekeeping {
    pub fn new(
        store: Store,
        clock: Clock,
        log: Arc<StreamLog>,
        retention: RunRetention,
        closing: CancellationToken,
    ) -> Arc<Self> {
        Arc::new(Self { store, clock, log, retention, expired: Notify::new(), closing })
    }

    pub async fn expire_for_ever(self: Arc<Self>) {
        let shortest = self.retention.traces.min(self.retention.invocations);
        let pause = (shortest / 4).clamp(Duration::from_millis(500), Duration::from_secs(600));
        loop {
            match with_reserve(self.expire_some()).await {
                Ok(0) => self.clock.sleep(pause).await,
                Ok(_) => self.expired.notify_one(),
                Err(error) => {
                    tracing::warn!("old traces could not be removed: {error}");
                    self.clock.sleep(pause).await;
                }
            }
        }
    }

    /// Only a few rows at a time, so that no write waits long behind it. Gives how many.
    async fn expire_some(&self) -> Result<u64> {
        let now = self.clock.now_ms();
        let retention = self.retention;
        let ago = move |age: Duration| now.saturating_sub(age.as_millis() as i64);
        let expire = move |transaction: &Transaction| {
            let runs = expire_runs(transaction.sql, now, ago(retention.traces), ago(retention.invocations))?;
            let replies = expire_replies(transaction.sql, ago(REPLY_RETENTION))?;
            let components = expire_components(transaction.sql, ago(UNUSED_COMPONENT_RETENTION))?;
            Ok(runs + replies + components)
        };
        self.store.write(expire).await
    }

    /// Runs work that removes something, or stops what uses it, in a way that succeeds on a full disk.
    pub async fn freeing_room<T>(self: &Arc<Self>, work: impl Future<Output = T>, has_succeeded: fn(&T) -> bool) -> T {
        let done = with_reserve(work).await;
        if has_succeeded(&done) {
            let reclaim = self.closing.clone().run_until_cancelled_owned(self.clone().reclaim(Shrink::Always));
            let _ = self.clock.timeout(LONGEST_WAIT, tokio::spawn(reclaim)).await;
        }
        done
    }

    /// For what retention and expiry remove, and for what a stop has cut short.
    pub async fn reclaim_for_ever(self: Arc<Self>) {
        loop {
            self.clone().reclaim(Shrink::IfWorthwhile).await;
            self.clock.sleep(SHORTEST_PAUSE).await;
            tokio::select! {
                () = self.expired.notified() => {}
                () = self.log.trimmed.notified() => {}
                () = self.clock.sleep(LONGEST_PAUSE) => {}
            }
        }
    }

    async fn reclaim(self: Arc<Self>, when: Shrink) {
        let swept = with_reserve(self.log.sweep()).await;
        let removed = with_reserve(self.store.remove_unused_segments()).await;
        if let Err(error) = swept.and(removed).and(self.store.shrink(when).await) {
            tracing::warn!("unused room could not be given back yet: {error}");
        }
    }
}
