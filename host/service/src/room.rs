//! Removes what has been cleared, and gives its room back to the file system.

use std::sync::Arc;
use std::time::Duration;

use stepwell_store::tables::misfits;
use stepwell_store::{Shrink, StoreError, with_reserve};

use crate::Service;

/// How long an answer waits for the room to come back. The work goes on after that.
const LONGEST_WAIT: Duration = Duration::from_secs(10);
const SHORTEST_PAUSE: Duration = Duration::from_secs(2);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

impl Service {
    /// Runs work that removes something, or stops what uses it, in a way that succeeds on a full disk.
    pub async fn freeing_room<T>(self: &Arc<Self>, work: impl Future<Output = T>, has_succeeded: fn(&T) -> bool) -> T {
        let done = with_reserve(work).await;
        if has_succeeded(&done) {
            let reclaim = self.closing.clone().run_until_cancelled_owned(self.clone().reclaim(Shrink::Always));
            let _ = tokio::time::timeout(LONGEST_WAIT, tokio::spawn(reclaim)).await;
        }
        done
    }

    /// For what retention and expiry remove, and for what a stop has cut short.
    pub(crate) async fn reclaim_for_ever(self: Arc<Self>) {
        loop {
            self.clone().reclaim(Shrink::IfWorthwhile).await;
            tokio::time::sleep(SHORTEST_PAUSE).await;
            let _ = tokio::time::timeout(LONGEST_PAUSE, self.rows_removed.notified()).await;
        }
    }

    async fn reclaim(self: Arc<Self>, when: Shrink) {
        let swept = with_reserve(self.sweep()).await;
        if let Err(error) = swept.and(self.store.shrink(when).await) {
            tracing::warn!("unused room could not be given back yet: {error}");
        }
    }

    async fn sweep(&self) -> Result<(), StoreError> {
        let log = self.streams.log.clone();
        let find = move |sql: &dyn stepwell_store::Sql| {
            Ok::<_, StoreError>((log.unswept(sql)?, misfits::of_deleted_streams(sql)?))
        };
        let (cleared, deleted) = self.store.read(find).await?;
        for stream_id in cleared {
            loop {
                let (log, stream_id) = (self.streams.log.clone(), stream_id.clone());
                if !self.store.write(move |transaction| log.sweep(transaction.sql, &stream_id)).await? {
                    break;
                }
                // SQLite searches its list of unused pages for each one that it gives back, so that is kept short.
                self.store.shrink(Shrink::Always).await?;
            }
        }
        for stream_id in deleted {
            self.remove_set_aside(&stream_id, i64::MAX).await?;
        }
        Ok(())
    }

    /// In many small writes, since one large one would not fit on a full disk.
    pub(crate) async fn remove_set_aside(&self, stream_id: &str, before: i64) -> Result<(), StoreError> {
        loop {
            let stream_id = stream_id.to_owned();
            if !self.store.write(move |transaction| misfits::remove_before(transaction.sql, &stream_id, before)).await?
            {
                return Ok(());
            }
        }
    }
}
