//! Feeds a sink its stream.

use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use stepwell_contract::{Batch, Failure, FailureKind, Result};
use stepwell_engine::Opened;
use stepwell_sandbox::Moment;
use tokio::time::Instant;

use super::lane::{Hold, as_failure};
use super::{Link, Reading, Stream, Working};

pub(super) const RECORDS_AT_ONCE: i64 = 16_384;
/// Lets records that trickle in make one batch.
pub(super) const LINGER: Duration = Duration::from_millis(20);
/// How long a task that is being stopped goes on reading a backlog.
const CATCHING_UP: Duration = Duration::from_secs(5);

/// Lets a task that is closing deliver what was written before that.
#[derive(Default)]
pub(super) struct LastCall(Option<(Option<u64>, Instant)>);

impl LastCall {
    /// For before each read of the stream. A relay is itself what the others wait for.
    pub async fn listen(&mut self, hold: &Hold, awaited: Option<&Stream>) -> Result<()> {
        if hold.closing.is_cancelled() && self.0.is_none() {
            hold.service.settle_topics(|id| awaited.is_some_and(|stream| stream.id == id)).await.map_err(as_failure)?;
            self.0 = Some((None, Instant::now() + CATCHING_UP));
        }
        Ok(())
    }

    /// For after each read.
    pub fn is_over(&mut self, reading: &Reading) -> bool {
        let [position, end] = [&reading.next, &reading.end].map(|cursor| cursor.values().sum::<u64>());
        self.0
            .as_mut()
            .is_some_and(|(last, deadline)| position >= *last.get_or_insert(end) || Instant::now() >= *deadline)
    }
}

/// Opens a destination. A stop allows it a short while more, as records may be waiting, and then gives nothing.
pub(super) async fn open_in_time<T>(hold: &Hold, opening: impl Future<Output = Result<T>>) -> Result<Option<T>> {
    tokio::select! {
        opened = opening => opened.map(Some),
        () = hold.closing.cancelled().then(|()| tokio::time::sleep(CATCHING_UP)) => Ok(None),
    }
}

pub(super) fn expired(link: &Link) -> Failure {
    let fix = format!(
        "deactivate it, and run `stepwell connection activate {} --force --start-position earliest`",
        link.attachment.name
    );
    Failure::permanent("RecordsExpired", format!("records have expired that it has not read; {fix}"))
}

/// Ends well only when it is closing, and has delivered all that it has read.
pub(super) async fn feed(hold: &Arc<Hold>, link: &Link) -> Result<()> {
    let (service, columns) = (&hold.service, link.attachment.columns.as_deref().unwrap_or_default());
    let mut appended = service.streams.watch(&link.stream.id);
    let (mut running, mut cursor) = hold.open(link).await?;
    let (opened, gaps, mut last_call) = (&mut running.opened, &running.gaps, LastCall::default());
    loop {
        appended.mark_unchanged();
        last_call.listen(hold, Some(&link.stream)).await?;
        let mut reading = {
            let _working = Working::for_reading(&link.stream);
            service.read_log(&link.stream, columns, &cursor, RECORDS_AT_ONCE, false).await?
        };
        if reading.has_skipped {
            return Err(expired(link));
        }
        let [from, position, end] = [&cursor, &reading.next, &reading.end].map(|one| one.values().sum::<u64>());
        let mut read = from;
        for records in reading.take_runs() {
            gaps.lock().add(read..records.offset());
            read = records.end();
            let written = opened.instance.write(Arc::new(records)).await;
            opened.settle(written)?;
        }
        gaps.lock().add(read..position);
        cursor.clone_from(&reading.next);
        if read == from && from < position {
            // The plugin has nothing new to store, and its lane would seem to lag.
            let pass = move |offset: i64| if offset == from as i64 { position as i64 } else { offset };
            hold.update(move |_, lane| {
                (lane.position, lane.delivered) = (pass(lane.position), pass(lane.delivered));
                Ok(())
            })
            .await?;
        }
        if last_call.is_over(&reading) {
            return advance(hold, opened, Moment::Closing).await.map(drop);
        }
        let wait = advance(hold, opened, if position < end { Moment::Behind } else { Moment::CaughtUp }).await?;
        if position >= end {
            hold.recover().await?;
            tokio::select! {
                _ = appended.changed() => tokio::time::sleep(LINGER).await,
                () = tokio::time::sleep(wait.unwrap_or(Duration::MAX)) => {}
                () = hold.closing.cancelled() => {}
            }
        }
    }
}

/// Calls it until nothing more is due. Passing trouble costs no new instance, which would read its open files again.
async fn advance(hold: &Hold, opened: &mut Opened, moment: Moment) -> Result<Option<Duration>> {
    loop {
        let advanced = opened.instance.advance(moment).await;
        match opened.settle(advanced) {
            Ok(Some(Duration::ZERO)) => tokio::task::yield_now().await,
            Err(failure) if failure.kind == FailureKind::Retryable && !hold.closing.is_cancelled() => {
                hold.back_off(failure).await
            }
            advanced => return advanced,
        }
    }
}
