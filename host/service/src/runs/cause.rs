//! What a run inherits from the write behind it.

use opentelemetry::trace::TraceContextExt;
use stepwell_config::Event;
use stepwell_contract::Status;
use stepwell_engine::new_id;
use stepwell_store::Json;
use stepwell_store::tables::invocations::{InvocationRow, Phase};
use tracing_opentelemetry::OpenTelemetrySpanExt;

use crate::resources::Definition;

/// Where events come from.
#[derive(Clone)]
pub(crate) struct Cause {
    pub lifecycle_id: String,
    pub(super) hops: i64,
    pub(super) follows_derivation: bool,
    pub(super) is_users: bool,
    /// The OpenTelemetry trace and span of the request behind it.
    pub(super) trace: Option<(String, String)>,
}

impl Cause {
    /// Starts a lifecycle. Call it in the request's own task, whose span the runs will be traced under.
    pub fn of_user() -> Self {
        Self {
            lifecycle_id: new_id("lifecycle"),
            hops: 0,
            follows_derivation: false,
            is_users: true,
            trace: current_trace(),
        }
    }

    pub(super) fn of_output(run: &InvocationRow, trace: Option<(String, String)>) -> Self {
        Self {
            lifecycle_id: run.lifecycle_id.clone(),
            hops: run.hops + 1,
            follows_derivation: run.follows_derivation,
            is_users: false,
            trace,
        }
    }

    pub(super) fn of_completion(run: &InvocationRow) -> Self {
        Self { hops: run.hops, follows_derivation: true, ..Self::of_output(run, None) }
    }

    /// Each record of a stream starts a lifecycle, and carries on the count of hops that it was written with.
    pub(super) fn of_record(hops: i64) -> Self {
        Self { hops, is_users: false, trace: None, ..Self::of_user() }
    }

    /// A new run, still without its subject and its trigger.
    pub(super) fn row(&self, connector: &Definition, event: Event, now: i64) -> InvocationRow {
        InvocationRow {
            seq: 0,
            id: new_id("invocation"),
            connector_id: connector.id.clone(),
            connector_version: connector.version,
            trigger_index: 0,
            event: event.to_string(),
            event_seq: 0,
            lifecycle_id: self.lifecycle_id.clone(),
            hops: self.hops,
            project_id: String::new(),
            subject_id: String::new(),
            file_id: None,
            file_path: None,
            parameters: Json::default(),
            depends_on: Json::default(),
            is_derive_run: false,
            follows_derivation: self.follows_derivation,
            status: Status::Queued,
            phase: Phase::Behind,
            ready_at: None,
            claim: 0,
            lets_others_pass: false,
            plugin_set: None,
            progress: Json::default(),
            error: Json(None),
            warnings: Json::default(),
            created_at: now,
            started_at: None,
            ended_at: None,
            parent_seq: None,
            fan_out: Json::default(),
            host_id: None,
            recovery: None,
            steps_done: 0,
            overtaken_by: None,
        }
    }
}

pub(super) fn current_trace() -> Option<(String, String)> {
    let context = tracing::Span::current().context();
    let span = context.span().span_context().clone();
    span.is_sampled().then(|| (span.trace_id().to_string(), span.span_id().to_string()))
}
