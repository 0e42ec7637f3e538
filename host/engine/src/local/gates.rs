//! Rate limits within one process, which is all that a run with no service can see.

use std::collections::{HashMap, VecDeque};

use futures::FutureExt;
use futures::future::BoxFuture;
use parking_lot::Mutex;
use stepwell_contract::{Clock, Result};

use crate::gates::{Admission, Call, Feedback, Gates, Hold, LONGEST_WAY_MS, Ticket};

#[derive(Default)]
pub(super) struct LocalGates(Mutex<HashMap<String, Quota>>);

#[derive(Default)]
struct Quota {
    /// The last turns, oldest first, each with the time by which its request had arrived.
    turns: VecDeque<(i64, i64)>,
    paused_until: i64,
}

impl Quota {
    fn add_turn(&mut self, arrived_by: i64) -> i64 {
        let turn = self.turns.back().map_or(0, |(last, _)| last + 1);
        self.turns.push_back((turn, arrived_by));
        turn
    }
}

impl LocalGates {
    pub fn note(&self, feedback: &Feedback) {
        let (mut quotas, now) = (self.0.lock(), Clock::default().now_ms());
        let Some(quota) = feedback.call.quota("").and_then(|key| quotas.get_mut(&key)) else { return };
        if let Some((_, arrived_by)) = quota.turns.iter_mut().rfind(|(turn, _)| Some(*turn) == feedback.ticket.turn) {
            *arrived_by = now.min(*arrived_by);
        }
        for _ in 1..feedback.requests {
            quota.add_turn(now);
        }
        if let Some(pause) = feedback.pause() {
            quota.paused_until = quota.paused_until.max(now + pause.as_millis() as i64);
        }
    }

    fn admit_now(&self, call: &Call) -> Admission {
        let Some((gate, limit)) = call.quota("").zip(call.rate_limit.as_ref()) else {
            return Admission::Granted(Ticket::default());
        };
        let (mut quotas, now) = (self.0.lock(), Clock::default().now_ms());
        let quota = quotas.entry(gate.clone()).or_default();
        let excess = quota.turns.len().saturating_sub(limit.requests as usize);
        quota.turns.drain(..excess);
        let oldest = quota.turns.front().filter(|_| quota.turns.len() == limit.requests as usize);
        let free_at = oldest.map_or(0, |(_, arrived_by)| arrived_by + limit.window.as_millis() as i64);
        match free_at.max(quota.paused_until) {
            until if until > now => Admission::Held(Hold { gate, until, outage: None, is_probing: false }),
            _ => Admission::Granted(Ticket { turn: Some(quota.add_turn(now + LONGEST_WAY_MS)), is_probe: false }),
        }
    }
}

impl Gates for LocalGates {
    fn admit<'a>(&'a self, call: &'a Call) -> BoxFuture<'a, Result<Admission>> {
        async { Ok(self.admit_now(call)) }.boxed()
    }
}
