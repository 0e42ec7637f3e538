//! What the tasks that deliver a stream share: batch sizes, and how they stop.

use std::time::{Duration, Instant};

use futures::FutureExt;
use stepwell_contract::{Failure, Result};

use stepwell_base::as_failure;
use stepwell_resources::{Binding, Stream};

use crate::reading::Reading;
use crate::task::Task;

pub(crate) const RECORDS_AT_ONCE: i64 = 16_384;
/// Lets records that trickle in make one batch.
pub(crate) const LINGER: Duration = Duration::from_millis(20);
/// How long a task that is being stopped goes on reading a backlog.
const CATCHING_UP: Duration = Duration::from_secs(5);

/// Lets a task that is closing deliver what was written before that.
#[derive(Default)]
pub(crate) struct FinalFlush(Option<(Option<u64>, Instant)>);

impl FinalFlush {
    /// For before each read of the stream. A relay is itself what the others wait for.
    pub async fn listen(&mut self, task: &Task, awaited: Option<&Stream>) -> Result<()> {
        if task.closing.is_cancelled() && self.0.is_none() {
            task.log.wait_for_relays(|id| awaited.is_some_and(|stream| stream.id == id)).await.map_err(as_failure)?;
            self.0 = Some((None, task.log.clock.instant() + CATCHING_UP));
        }
        Ok(())
    }

    /// For after each read.
    pub fn is_over(&mut self, task: &Task, reading: &Reading) -> bool {
        let Some((last, deadline)) = &mut self.0 else { return false };
        let [position, end] = [&reading.next, &reading.end].map(|cursor| cursor.values().sum::<u64>());
        position >= *last.get_or_insert(end) || task.log.clock.instant() >= *deadline
    }
}

/// Opens a destination. A stop allows it a short while more, as records may be waiting, and then gives nothing.
pub(crate) async fn open_in_time<T>(task: &Task, opening: impl Future<Output = Result<T>>) -> Result<Option<T>> {
    tokio::select! {
        opened = opening => opened.map(Some),
        () = task.closing.cancelled().then(|()| task.log.clock.sleep(CATCHING_UP)) => Ok(None),
    }
}

pub(crate) fn expired(binding: &Binding) -> Failure {
    let fix = format!(
        "deactivate it, and run `stepwell connection activate {} --force --start-position earliest`",
        binding.attachment.name
    );
    Failure::permanent("RecordsExpired", format!("records have expired that it has not read; {fix}"))
}
