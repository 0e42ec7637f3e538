//! Feeds a sink its stream.

use std::sync::Arc;
use std::time::Duration;

use stepwell_contract::{Failure, FailureKind, Result};
use stepwell_engine::Opened;
use stepwell_sandbox::Moment;
use tokio::time::Instant;

use super::Link;
use super::lane::Hold;

const RECORDS_AT_ONCE: i64 = 16_384;
/// Lets records that trickle in make one batch.
const LINGER: Duration = Duration::from_millis(20);
/// How long a sink that is being stopped goes on reading a backlog.
const CATCHING_UP: Duration = Duration::from_secs(5);

/// Ends well only when it is closing, and has delivered all that it has read.
pub(super) async fn feed(hold: &Arc<Hold>, link: &Link) -> Result<()> {
    let (service, columns) = (&hold.service, link.attachment.columns.as_deref().unwrap_or_default());
    let mut appended = service.streams.watch(&link.stream.id);
    let (mut running, mut position) = hold.open(link).await?;
    let (opened, mut stop_by) = (&mut running.opened, None);
    loop {
        appended.mark_unchanged();
        let is_closing = hold.closing.is_cancelled();
        let reading = service.read_log(&link.stream, columns, position, RECORDS_AT_ONCE, false).await?;
        if position < reading.extent.first_offset as u64 {
            let name = &link.attachment.name;
            let fix = format!(
                "deactivate it, and run `stepwell connection activate {name} --force --start-position earliest`"
            );
            return Err(Failure::permanent("RecordsExpired", format!("records expired while it was stopped; {fix}")));
        }
        if let Some(records) = reading.records {
            position = records.end();
            let written = opened.instance.write(Arc::new(records)).await;
            opened.settle(written)?;
        }
        let end = reading.extent.next_offset as u64;
        if is_closing {
            let (last, deadline) = *stop_by.get_or_insert((end, Instant::now() + CATCHING_UP));
            if position >= last || Instant::now() >= deadline {
                return advance(hold, opened, Moment::Closing).await.map(drop);
            }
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
