//! Removes streams' old records, but none that an active reader still needs, unless it has been failing for long.

use std::sync::Arc;
use std::time::Duration;

use stepwell_base::Result;
use stepwell_resources::{Stream, Write};
use stepwell_store::with_reserve;

use crate::log::StreamLog;
use crate::tables::assignments::{AssignmentRow, TaskState};
use crate::tables::batches::Retention;
use crate::tables::{batches, dead_letters};

const SHORTEST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);
/// For a stream with a limit on its size.
const PAUSE_FOR_SIZE: Duration = Duration::from_secs(1);

fn limit(setting: i64) -> i64 {
    if setting < 0 { i64::MAX } else { setting }
}

impl StreamLog {
    fn retention_ms(&self, stream: &Stream) -> i64 {
        stream.spec.retention_ms.map_or(self.settings.retention.as_millis() as i64, limit)
    }

    pub async fn trim_for_ever(self: Arc<Self>) {
        let mut definitions = self.registry.watch();
        loop {
            let streams: Vec<Arc<Stream>> =
                definitions.borrow_and_update().topology.streams.by_id.values().cloned().collect();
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
                self.trim_all_of(&stream.id).await;
            }
            if self.settings.kafka.is_some()
                && let Err(error) = self.delete_spare_topics().await
            {
                tracing::warn!("a deleted stream's topic is still there: {error}");
            }
            let _ = self.clock.timeout(pause, definitions.changed()).await;
        }
    }
    async fn trim_all_of(self: &Arc<Self>, stream_id: &str) {
        loop {
            let log = self.clone();
            let stream_id = stream_id.to_owned();
            match with_reserve(async { self.registry.write(move |write| log.trim(write, &stream_id)).await }).await {
                Ok(true) => self.trimmed.notify_one(),
                Ok(false) => return,
                Err(error) => return tracing::warn!("old records could not be removed: {error}"),
            }
        }
    }

    /// Says whether there may be more to remove.
    fn trim(&self, write: &Write, stream_id: &str) -> Result<bool> {
        // Its limits may have been raised while this write waited.
        let Ok(stream) = write.definitions.topology.stream(stream_id) else { return Ok(false) };
        let mut retention = Retention {
            appended_before: write.now.saturating_sub(self.retention_ms(stream)),
            most_bytes: stream.spec.retention_bytes.map_or(i64::MAX, limit),
            needed_from: i64::MAX,
        };
        let mut has_trimmed = false;
        // What the database holds of a stream in Kafka has yet to get there.
        if stream.topic.is_none() {
            for reader in AssignmentRow::reading(write.sql, &stream.id)? {
                if reader.phase != TaskState::Stopped
                    && self.failed_readers.holds(write, stream, &reader, &retention)?
                {
                    retention.needed_from = retention.needed_from.min(reader.position);
                }
            }
            has_trimmed = batches::trim(write.sql, &stream.id, &retention)?;
        }
        Ok(dead_letters::remove_before(write.sql, &stream.id, retention.appended_before)? || has_trimmed)
    }
}
