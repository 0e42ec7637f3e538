//! Puts suspended runs to sleep, and wakes them for callbacks and for outside jobs' events.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use stepwell_contract::Status;

use stepwell_sandbox::{Wake, WakeCause};
use utoipa::ToSchema;

use stepwell_base::{Error, ErrorCode, Result};

use crate::queue::Queue;
use crate::run::{progress_of, require_run, set_progress};
use crate::tables::invocations::{InvocationRow, Phase};
use crate::tables::wakes;
use crate::work::Work;

const LONGEST_WAIT: Duration = Duration::from_secs(366 * 24 * 3600);
pub const MAX_CALLBACK_BYTES: usize = 1024 * 1024;

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Woken {
    /// How many invocations were waiting for the job.
    pub woken: usize,
}

fn signed_text(invocation_id: &str, number: u32) -> String {
    format!("callback {invocation_id} {number}")
}

/// `reported` are jobs whose events came while the run was busy. Those and an early callback wake it at once.
pub(crate) fn put_to_sleep(
    work: &mut Work,
    row: &mut InvocationRow,
    wake_on: &[Wake],
    reported: &[String],
) -> Result<()> {
    let mut cause = None;
    for wake in wake_on {
        if let Wake::Job(job_id) = wake {
            wakes::await_job(work.sql, row.seq, job_id)?;
            if cause.is_none() && reported.contains(job_id) {
                cause = Some(WakeCause::Job(job_id.clone()));
            }
        }
    }
    row.status = Status::InProgress;
    if wake_on.contains(&Wake::Callback) {
        row.status = Status::Waiting;
        if let Some(body) = wakes::callback(work.sql, row.seq, progress_of(row)?.callbacks_used.into())? {
            cause = Some(WakeCause::Callback(body));
        }
    }
    match cause {
        Some(cause) => wake(work, row, cause),
        None => {
            let ready_at = Wake::soonest(wake_on).map(|wait| work.now + wait.min(LONGEST_WAIT).as_millis() as i64);
            work.make_due(row, ready_at)
        }
    }
}

fn wake(work: &mut Work, row: &mut InvocationRow, cause: WakeCause) -> Result<()> {
    let mut progress = progress_of(row)?;
    progress.wake(cause);
    set_progress(row, &progress)?;
    work.make_due(row, Some(row.ready_at.map_or(work.now, |ready_at| ready_at.min(work.now))))
}

impl Queue {
    pub(crate) fn callback_url(&self, invocation_id: &str, number: u32) -> String {
        let signature = self.registry.keys.sign(&signed_text(invocation_id, number));
        format!("{}/v1/callbacks/{invocation_id}/{number}?signature={signature}", self.settings.public_url)
    }

    /// Gives the callback's number, if the URL is one that this service has made.
    pub fn check_callback(&self, invocation_id: &str, number: &str, signature: &str) -> Result<u32> {
        let number = number
            .parse()
            .ok()
            .filter(|number| self.registry.keys.has_signed(&signed_text(invocation_id, *number), signature));
        number.ok_or_else(|| {
            Error::new(
                ErrorCode::Unauthorized,
                "this callback URL's signature is missing or wrong; use the URL whole, with its query",
            )
        })
    }

    /// Keeps the body even if the run has not come to its wait yet.
    pub async fn call_back(self: &Arc<Self>, invocation_id: String, number: u32, body: String) -> Result<()> {
        self.write(move |work| {
            let mut row = require_run(work.sql, &invocation_id)?;
            if row.status.has_ended() {
                return Err(Error::conflict(format!(
                    "the invocation has ended, as {}, and waits no more",
                    row.status.name()
                )));
            } else if !wakes::add_callback(work.sql, row.seq, number.into(), &body)? {
                return Err(Error::conflict("this callback URL has been used; each takes one result"));
            }
            let is_waiting =
                row.phase == Phase::Due && row.status == Status::Waiting && progress_of(&row)?.callbacks_used == number;
            if is_waiting { wake(work, &mut row, WakeCause::Callback(body)) } else { Ok(()) }
        })
        .await
    }

    pub async fn report_job(self: &Arc<Self>, job_id: String) -> Result<Woken> {
        self.write(move |work| {
            let mut woken = 0;
            for seq in wakes::runs_awaiting(work.sql, &job_id)? {
                match InvocationRow::with_seq(work.sql, seq)? {
                    Some(mut row) if row.phase == Phase::Due => wake(work, &mut row, WakeCause::Job(job_id.clone()))?,
                    Some(row) if row.phase == Phase::Running => wakes::mark_reported(work.sql, seq, &job_id)?,
                    _ => continue,
                }
                woken += 1;
            }
            Ok(Woken { woken })
        })
        .await
    }
}
