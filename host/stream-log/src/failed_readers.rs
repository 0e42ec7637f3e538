//! How long a reader that keeps failing holds its stream's records past their retention, and the warnings about it.

use std::collections::HashMap;
use std::time::Duration;

use parking_lot::Mutex;

use stepwell_base::{Result, timestamp};
use stepwell_resources::{ResourceRow, Stream, Write};

use crate::tables::assignments::AssignmentRow;
use crate::tables::batches::{self, Retention};

const HOUR_MS: i64 = 3_600_000;
/// Keeps its end a time that can be shown.
const LONGEST_HOLD: Duration = Duration::from_secs(1000 * 365 * 86_400);

pub(crate) struct FailedReaders {
    hold_ms: i64,
    /// A service that has been down for long gives its readers time to recover.
    earliest_release: i64,
    /// When each was last warned of, by its assignment's id and whether it still held records then.
    warned_at: Mutex<HashMap<(String, bool), i64>>,
}

impl FailedReaders {
    pub fn new(hold: Duration, now: i64) -> Self {
        let hold_ms = hold.min(LONGEST_HOLD).as_millis() as i64;
        Self { hold_ms, earliest_release: now + hold_ms.min(HOUR_MS), warned_at: Mutex::default() }
    }

    /// Whether what an active reader has yet to read must be kept.
    pub fn holds(&self, write: &Write, stream: &Stream, reader: &AssignmentRow, retention: &Retention) -> Result<bool> {
        let Some(since) = reader.failed_from() else { return Ok(true) };
        let release_at = (since + self.hold_ms).max(self.earliest_release);
        let holds = write.now < release_at;
        if batches::is_overdue_from(write.sql, &stream.id, reader.position, retention)?
            && self.is_warning_due(reader, holds, write.now)
        {
            let outcome = if holds {
                format!("are kept for it past their retention until {}; mend it before then", timestamp(release_at))
            } else {
                "are being removed, since that is longer than --failed-reader-days".to_owned()
            };
            tracing::warn!(
                stream = stream.name,
                connection = ResourceRow::name_of(write.sql, &reader.owner_id)?,
                "it has been failing since {}, and records that it has not read {outcome}",
                timestamp(since)
            );
        }
        Ok(holds)
    }

    /// Once an hour.
    fn is_warning_due(&self, reader: &AssignmentRow, holds: bool, now: i64) -> bool {
        let mut warned_at = self.warned_at.lock();
        warned_at.retain(|_, at| now - *at < HOUR_MS);
        let count = warned_at.len();
        warned_at.entry((reader.id.clone(), holds)).or_insert(now);
        warned_at.len() > count
    }
}
