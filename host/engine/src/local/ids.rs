//! Ids for a local run, which a rehearsal makes repeatable.

use crate::Rehearsal;

pub(super) fn new_id(rehearsal: Option<&dyn Rehearsal>, kind: &str) -> String {
    rehearsal.map_or_else(|| crate::new_id(kind), |rehearsal| rehearsal.new_id(kind))
}
