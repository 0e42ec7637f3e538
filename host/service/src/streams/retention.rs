//! Removes streams' old records, but none that an active reader still needs.

use std::sync::Arc;
use std::time::Duration;

use stepwell_store::tables::lanes::{LanePhase, LaneRow};
use stepwell_store::tables::misfits;
use stepwell_store::{Retention, with_reserve};

use super::Stream;
use crate::work::Work;
use crate::{Result, Service};

const SHORTEST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);
/// For a stream with a limit on its size.
const PAUSE_FOR_SIZE: Duration = Duration::from_secs(1);

fn limit(setting: i64) -> i64 {
    if setting < 0 { i64::MAX } else { setting }
}

impl Service {
    fn retention_ms(&self, stream: &Stream) -> i64 {
        stream.spec.retention_ms.map_or(self.settings.stream_retention.as_millis() as i64, limit)
    }

    pub(super) async fn trim_for_ever(self: Arc<Self>) {
        let mut definitions = self.committed.subscribe();
        loop {
            let streams: Vec<Arc<Stream>> =
                definitions.borrow_and_update().topology.streams.values().cloned().collect();
            let pause_for = |stream: &Arc<Stream>| {
                let longest = if stream.spec.retention_bytes.is_some_and(|bytes| bytes >= 0) {
                    PAUSE_FOR_SIZE
                } else {
                    LONGEST_PAUSE
                };
                Duration::from_millis(self.retention_ms(stream) as u64 / 4).clamp(SHORTEST_PAUSE, longest)
            };
            let pause = streams.iter().map(pause_for).min().unwrap_or(Duration::MAX);
            for stream in streams {
                let trim = || {
                    let (service, stream) = (&self, stream.clone());
                    with_reserve(async move { service.write(move |work| work.trim(&stream)).await })
                };
                while trim()
                    .await
                    .inspect_err(|error| tracing::warn!("old records could not be removed: {error}"))
                    .unwrap_or(false)
                {
                    self.rows_removed.notify_one();
                }
            }
            if self.settings.kafka.is_some()
                && let Err(error) = self.delete_spare_topics().await
            {
                tracing::warn!("a deleted stream's topic is still there: {error}");
            }
            let _ = tokio::time::timeout(pause, definitions.changed()).await;
        }
    }
}

impl Work<'_> {
    /// Says whether there may be more to remove.
    fn trim(&self, stream: &Stream) -> Result<bool> {
        // Its limits may have been raised while this write waited.
        let Ok(stream) = self.definitions.topology.stream(&stream.id) else { return Ok(false) };
        let readers =
            LaneRow::reading(self.sql, &stream.id)?.into_iter().filter(|lane| lane.phase != LanePhase::Stopped);
        let retention = Retention {
            appended_before: self.now.saturating_sub(self.service.retention_ms(stream)),
            most_bytes: stream.spec.retention_bytes.map_or(i64::MAX, limit),
            needed_from: readers.map(|lane| lane.position).min().unwrap_or(i64::MAX),
        };
        // What the database holds of a stream in Kafka has yet to get there.
        let has_trimmed = stream.topic.is_none() && self.service.streams.log.trim(self.sql, &stream.id, &retention)?;
        Ok(misfits::remove_before(self.sql, &stream.id, retention.appended_before)? || has_trimmed)
    }
}
