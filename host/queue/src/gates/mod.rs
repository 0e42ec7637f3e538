//! Holds back the calls that share a rate limit, and those to a destination that is down or has asked for a pause.
//!
//! A run that is held sleeps with its gate's name in its row, and has no worker. What must stay true: while any run
//! waits at a gate, the gate has a `wake_at`. Then one run is woken, and a call that gets through wakes the next. So a
//! thousand runs that wait cost no more than one, and one that is woken and cancelled delays the rest by a second.

mod alarm;
mod outage;
mod quota;

use std::sync::Arc;

use futures::FutureExt;
use futures::future::BoxFuture;
use stepwell_engine::{Admission, Call, Feedback, Gates, Hold, Ticket};

use stepwell_base::{Result, as_failure};
use stepwell_store::Sql;

use self::alarm::wake_at;
use self::outage::Outage;
use self::quota::Quota;
use crate::queue::Queue;
use crate::tables::gates;
use crate::tables::invocations::InvocationRow;
use crate::throttles::is_throttle;
use crate::work::Work;

/// How long a gate gives the run that it has woken, before it wakes another.
const PATIENCE_MS: i64 = 1000;

pub(crate) struct ConnectorGates {
    pub queue: Arc<Queue>,
    pub connector_id: String,
}

enum Verdict {
    Held(Hold),
    /// Says whether it is to probe its destination.
    Free(bool),
}

fn look(sql: &dyn Sql, connector_id: &str, call: &Call, now: i64) -> Result<Verdict> {
    let outage = Outage::of(sql, connector_id, call)?;
    if let Some(hold) = outage.as_ref().and_then(|outage| outage.hold(now)) {
        return Ok(Verdict::Held(hold));
    }
    if let Some(quota) = Quota::of(sql, connector_id, call)?
        && let Some(hold) = quota.hold(sql, now)?
    {
        return Ok(Verdict::Held(hold));
    }
    Ok(Verdict::Free(outage.is_some_and(|outage| outage.is_open())))
}

fn admit(work: &mut Work, connector_id: &str, call: &Call) -> Result<Admission> {
    let is_probe = match look(work.sql, connector_id, call, work.now)? {
        Verdict::Held(hold) => return Ok(Admission::Held(hold)),
        Verdict::Free(is_probe) => is_probe,
    };
    if is_probe && let Some(outage) = Outage::of(work.sql, connector_id, call)? {
        outage.start_probe(work)?;
    }
    let mut turn = None;
    if let Some(mut quota) = Quota::of(work.sql, connector_id, call)? {
        turn = Some(quota.take_turn(work)?);
        tend(work, &quota.name)?;
    }
    Ok(Admission::Granted(Ticket { turn, is_probe }))
}

impl Gates for ConnectorGates {
    fn admit<'a>(&'a self, call: &'a Call) -> BoxFuture<'a, stepwell_contract::Result<Admission>> {
        async move {
            let (queue, now) = (&self.queue, self.queue.clock.now_ms());
            if let Some(hold) = queue.throttles.hold(&self.connector_id, call, now) {
                return Ok(Admission::Held(hold));
            }
            let unchecked = Admission::Granted(Ticket::default());
            if call.rate_limit.is_none() && call.retry.is_none() {
                return Ok(unchecked);
            }
            // A read is enough to be refused, or to find the destination up.
            let (id, asked) = (self.connector_id.clone(), call.clone());
            match queue.store.read(move |sql| look(sql, &id, &asked, now)).await.map_err(as_failure)? {
                Verdict::Held(hold) => Ok(Admission::Held(hold)),
                Verdict::Free(false) if call.rate_limit.is_none() => Ok(unchecked),
                Verdict::Free(_) => {
                    let (id, asked) = (self.connector_id.clone(), call.clone());
                    queue.write(move |work| admit(work, &id, &asked)).await.map_err(as_failure)
                }
            }
        }
        .boxed()
    }
}

/// In the write that stores the call's outcome.
pub(crate) fn take_feedback(work: &mut Work, connector_id: &str, feedback: &Feedback) -> Result<()> {
    let call = &feedback.call;
    let paused_until = feedback.pause().map(|pause| work.now + pause.as_millis() as i64);
    if let Some(mut quota) = Quota::of(work.sql, connector_id, call)? {
        quota.end_turn(work, feedback, paused_until)?;
        // One that is free by now is found by the next call that gets through.
        if let Some(hold) = quota.hold(work.sql, work.now)? {
            wake_at(work, &quota.name, Some(hold.until))?;
        }
    } else if let Some(until) = paused_until {
        work.queue.throttles.extend(connector_id, call, until);
    }
    match Outage::of(work.sql, connector_id, call)? {
        Some(outage) => outage.take_feedback(work, connector_id, feedback),
        None => Ok(()),
    }
}

/// Puts a run to sleep at a gate, until `ready_at` at the latest. Of those at a gate for an outage, the one whose own try
/// failed longest ago probes next, so that one request that can never succeed does not shut out the others.
pub(crate) fn wait_at(
    work: &mut Work,
    row: &mut InvocationRow,
    hold: &Hold,
    last_failed_at: i64,
    ready_at: Option<i64>,
) -> Result<()> {
    let opens_at = match is_throttle(&hold.gate) {
        true => Some(hold.until),
        false => opens_at(work.sql, &hold.gate)?,
    };
    let waits = !is_throttle(&hold.gate) && opens_at.is_some_and(|time| time > work.now);
    if !waits {
        let due = opens_at.unwrap_or(0).max(work.now);
        return work.make_due(row, Some(ready_at.map_or(due, |ready_at| ready_at.min(due))));
    }
    wake_at(work, &hold.gate, opens_at)?;
    row.gate_rank = if hold.outage.is_some() { last_failed_at } else { 0 };
    work.make_due_at_gate(row, ready_at, Some(hold.gate.clone()))
}

/// Absent if there is no such gate any more.
fn opens_at(sql: &dyn Sql, name: &str) -> Result<Option<i64>> {
    match outage::is_name(name) {
        true => Ok(Outage::named(sql, name)?.map(|outage| outage.opens_at())),
        false => Quota::named(sql, name)?.map(|quota| quota.opens_at(sql)).transpose(),
    }
}

/// Wakes the first run at the gate if a call could pass now, and sets when to look again.
pub(crate) fn tend(work: &mut Work, name: &str) -> Result<()> {
    let Some(mut first) = InvocationRow::first_at_gate(work.sql, name)? else { return wake_at(work, name, None) };
    let now = work.now;
    if let Some(time) = opens_at(work.sql, name)?.filter(|time| *time > now) {
        return wake_at(work, name, Some(time));
    }
    // Ahead of the runs that have yet to ask.
    let ready_at = first.created_at;
    work.make_due(&mut first, Some(ready_at))?;
    wake_at(work, name, Some(now + PATIENCE_MS))
}

/// What a run at this gate waits for, in a user's words.
pub(crate) fn describe(gate: &str) -> &'static str {
    if outage::is_name(gate) { "its destination, which is down" } else { "its turn under `rateLimit`" }
}

/// A problem for each of the connector's destinations that runs are waiting for.
pub(crate) fn outages(sql: &dyn Sql, connector_id: &str) -> Result<Vec<String>> {
    let mut problems = Vec::new();
    for name in gates::in_use(sql, connector_id)?.iter().filter(|name| outage::is_name(name)) {
        problems.extend(Outage::named(sql, name)?.and_then(|outage| outage.problem()));
    }
    Ok(problems)
}
