//! What a run inherits from the write behind it.

use stepwell_config::Event;
use stepwell_engine::new_id;

use stepwell_record::{Cause, TraceParent};
use stepwell_resources::Definition;

use crate::tables::invocations::InvocationRow;

/// How many connectors' outputs may lie between a user's write and a run.
pub(crate) const MAX_HOPS: i64 = 5;

pub(crate) fn caused_by_output(run: &InvocationRow, trace: Option<TraceParent>) -> Cause {
    Cause {
        lifecycle_id: run.lifecycle_id.clone(),
        hops: run.hops + 1,
        follows_derivation: run.follows_derivation,
        is_users: false,
        trace,
    }
}

pub(crate) fn caused_by_completion(run: &InvocationRow) -> Cause {
    Cause { hops: run.hops, follows_derivation: true, ..caused_by_output(run, None) }
}

/// Each record of a stream starts a lifecycle, and carries on the count of hops that it was written with.
pub(crate) fn caused_by_record(hops: i64) -> Cause {
    Cause { hops, is_users: false, trace: None, ..Cause::of_user() }
}

/// A new run, still without its subject and its trigger.
pub(crate) fn new_run(cause: &Cause, connector: &Definition, event: Event, now: i64) -> InvocationRow {
    InvocationRow {
        id: new_id("invocation"),
        connector_id: connector.id.clone(),
        connector_version: connector.version,
        event: event.to_string(),
        lifecycle_id: cause.lifecycle_id.clone(),
        hops: cause.hops,
        follows_derivation: cause.follows_derivation,
        ..InvocationRow::blank(now)
    }
}
