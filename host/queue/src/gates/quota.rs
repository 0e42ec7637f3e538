//! A rate limit, as a sliding window.
//!
//! Calls take numbered turns. Under a limit of N, a turn may start one window after the request of the turn N before it
//! has *arrived*, which is taken to be when that call ended. So the far side never counts more than N in a window,
//! however long each was on its way.

use serde::{Deserialize, Serialize};
use stepwell_engine::{Call, Feedback, Hold, LONGEST_WAY_MS};

use stepwell_base::Result;
use stepwell_store::Sql;

use crate::tables::gates;
use crate::work::Work;

/// How long after its last turn has ceased to count an unused gate is kept.
const KEPT_MS: i64 = 3_600_000;

pub(super) struct Quota {
    pub name: String,
    state: State,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct State {
    turns: i64,
    paused_until: i64,
    /// The limit of the last call. Steps that share a key may give different ones, and each keeps to its own.
    requests: i64,
    window_ms: i64,
    /// The largest of those, which say how many turns are kept, and for how long.
    most_requests: i64,
    longest_window_ms: i64,
}

impl Quota {
    /// Absent if the call has no rate limit.
    pub fn of(sql: &dyn Sql, connector_id: &str, call: &Call) -> Result<Option<Self>> {
        let Some((name, limit)) = call.quota(connector_id).zip(call.rate_limit.as_ref()) else { return Ok(None) };
        let mut state: State = gates::state(sql, &name)?.unwrap_or_default();
        (state.requests, state.window_ms) = (limit.requests.into(), limit.window.as_millis() as i64);
        state.most_requests = state.most_requests.max(state.requests);
        state.longest_window_ms = state.longest_window_ms.max(state.window_ms);
        Ok(Some(Self { name, state }))
    }

    pub fn named(sql: &dyn Sql, name: &str) -> Result<Option<Self>> {
        Ok(gates::state(sql, name)?.map(|state| Self { name: name.to_owned(), state }))
    }

    pub fn opens_at(&self, sql: &dyn Sql) -> Result<i64> {
        let State { turns, requests, window_ms, paused_until, .. } = self.state;
        let arrived_by = gates::arrived_by(sql, &self.name, turns - requests)?;
        Ok(arrived_by.map_or(0, |time| time + window_ms).max(paused_until))
    }

    pub fn hold(&self, sql: &dyn Sql, now: i64) -> Result<Option<Hold>> {
        let until = self.opens_at(sql)?;
        Ok((until > now).then(|| Hold { gate: self.name.clone(), until, outage: None, is_probing: false }))
    }

    fn add_turn(&mut self, work: &Work, arrived_by: i64) -> Result<i64> {
        gates::add_turn(work.sql, &self.name, self.state.turns, arrived_by, self.state.most_requests)?;
        self.state.turns += 1;
        Ok(self.state.turns - 1)
    }

    fn save(&self, work: &Work) -> Result<()> {
        let counts_until = (work.now + self.state.longest_window_ms).max(self.state.paused_until);
        Ok(gates::put(work.sql, &self.name, &self.state, counts_until + KEPT_MS)?)
    }

    pub fn take_turn(&mut self, work: &Work) -> Result<i64> {
        let turn = self.add_turn(work, work.now + LONGEST_WAY_MS)?;
        self.save(work)?;
        Ok(turn)
    }

    /// A call that has sent several requests, as for a redirect, pays for the others now.
    pub fn end_turn(&mut self, work: &Work, feedback: &Feedback, paused_until: Option<i64>) -> Result<()> {
        if let Some(turn) = feedback.ticket.turn {
            gates::end_turn(work.sql, &self.name, turn, work.now)?;
        }
        for _ in 1..feedback.requests {
            self.add_turn(work, work.now)?;
        }
        self.state.paused_until = self.state.paused_until.max(paused_until.unwrap_or(0));
        self.save(work)
    }
}
