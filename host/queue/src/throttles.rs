//! Until when destinations have asked for no calls, for steps that have no `rateLimit`.
//!
//! Only this host knows, so that such a step's try need not read the database.

use std::collections::HashMap;

use parking_lot::Mutex;
use stepwell_engine::{Call, Hold};

const PREFIX: &str = "pause ";

#[derive(Default)]
pub(crate) struct Throttles(Mutex<HashMap<String, i64>>);

fn gate_of(connector_id: &str, call: &Call) -> String {
    format!("{PREFIX}{connector_id} {}", call.destination)
}

pub(crate) fn is_throttle(gate: &str) -> bool {
    gate.starts_with(PREFIX)
}

impl Throttles {
    pub fn hold(&self, connector_id: &str, call: &Call, now: i64) -> Option<Hold> {
        let mut all = self.0.lock();
        all.retain(|_, until| *until > now);
        if all.is_empty() {
            return None;
        }
        let gate = gate_of(connector_id, call);
        Some(Hold { until: *all.get(&gate)?, gate, outage: None, is_probing: false })
    }

    pub fn extend(&self, connector_id: &str, call: &Call, until: i64) {
        let mut all = self.0.lock();
        let kept = all.entry(gate_of(connector_id, call)).or_default();
        *kept = until.max(*kept);
    }
}
