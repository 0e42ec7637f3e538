//! Puts suspended runs to sleep, and wakes them for callbacks and for outside jobs' events.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use stepwell_contract::Status;
use stepwell_engine::{Advance, Signal, Sleep};
use utoipa::ToSchema;

use stepwell_base::{Error, ErrorCode, Result};

use crate::gates::wait_at;
use crate::queue::Queue;
use crate::run::{progress_of, require_run, set_progress};
use crate::tables::invocations::{InvocationRow, Phase};
use crate::tables::wakes;
use crate::work::Work;

pub const MAX_CALLBACK_BYTES: usize = 1024 * 1024;

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Woken {
    /// How many invocations were waiting for the job.
    pub woken: usize,
}

fn signed_text(invocation_id: &str, number: u32) -> String {
    format!("callback {invocation_id} {number}")
}

/// Notes what the run's suspended steps wait for, and gives those of the signals that have come already.
pub(crate) fn listen(work: &Work, row: &InvocationRow, advance: &Advance) -> Result<Vec<Signal>> {
    let mut signals = Vec::new();
    // First, since a callback must not lose to a mere hint.
    for number in &advance.awaited_callbacks {
        let body = wakes::callback(work.sql, row.seq, (*number).into())?;
        signals.extend(body.map(|body| Signal::Callback(*number, body)));
    }
    let was_listening = advance.has_resumed || !advance.awaited_jobs.is_empty();
    let reported = if was_listening { wakes::forget_jobs(work.sql, row.seq)? } else { Vec::new() };
    for job_id in &advance.awaited_jobs {
        wakes::await_job(work.sql, row.seq, job_id)?;
        signals.extend(reported.contains(job_id).then(|| Signal::Job(job_id.clone())));
    }
    Ok(signals)
}

pub(crate) fn put_to_sleep(work: &mut Work, row: &mut InvocationRow, sleep: &Sleep, signals: &[Signal]) -> Result<()> {
    if wake(work, row, signals)? {
        return Ok(());
    }
    let ready_at = sleep.delay.map(|delay| work.now + delay.as_millis() as i64);
    match &sleep.gate {
        Some(hold) => wait_at(work, row, hold, sleep.last_failed_at, ready_at),
        None => work.make_due(row, ready_at),
    }
}

/// Says whether a step of the run was waiting for any of them.
fn wake(work: &mut Work, row: &mut InvocationRow, signals: &[Signal]) -> Result<bool> {
    if signals.is_empty() {
        return Ok(false);
    }
    let (mut progress, mut is_woken) = (progress_of(row)?, false);
    for signal in signals {
        is_woken |= progress.wake(signal);
    }
    if is_woken {
        set_progress(row, &progress)?;
        work.make_due(row, Some(row.ready_at.map_or(work.now, |ready_at| ready_at.min(work.now))))?;
    }
    Ok(is_woken)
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
            if row.phase == Phase::Due && row.status == Status::Waiting {
                wake(work, &mut row, &[Signal::Callback(number, body)])?;
            }
            Ok(())
        })
        .await
    }

    pub async fn report_job(self: &Arc<Self>, job_id: String) -> Result<Woken> {
        self.write(move |work| {
            let mut woken = 0;
            for seq in wakes::runs_awaiting(work.sql, &job_id)? {
                match InvocationRow::with_seq(work.sql, seq)? {
                    Some(mut row) if row.phase == Phase::Due => {
                        wake(work, &mut row, &[Signal::Job(job_id.clone())])?;
                    }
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
