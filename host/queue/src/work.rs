//! The queue's side of one write, and the smallest moves that it makes with runs.

use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};
use serde_json::Value;
use stepwell_config::streams::EventSource;
use stepwell_contract::{Failure, Status};

use stepwell_base::{Result, timestamp};
use stepwell_record::Cause;
use stepwell_resources::{Definition, ResourceRow, Write};
use stepwell_store::{Json, Sql};
use stepwell_stream_log::Reports;

use crate::binding::bind_again;
use crate::queue::Queue;
use crate::reports::run_end_report;
use crate::run::{progress_of, set_progress};
use crate::tables::invocations::{InvocationRow, Phase, Recovery};
use crate::tables::{connector_states, wakes};

pub(crate) struct Work<'a> {
    pub queue: &'a Queue,
    pub write: Write<'a>,
    pub sql: &'a dyn Sql,
    pub now: i64,
    pub pending: Pending,
    /// The `seq` of a run that, as the write began, no other waited for or could be overtaken by.
    pub lone_run: Option<i64>,
}

/// What a write has yet to look at. It is worked off last, by `settle`.
#[derive(Default)]
pub(crate) struct Pending {
    /// Subjects and connectors whose next run may be free to start.
    pub ordering_keys: IndexSet<(String, String)>,
    /// Fan-outs that may start another child, or be over.
    pub parents: IndexSet<i64>,
    /// Lifecycles in which a run has ended.
    pub lifecycles: IndexSet<String>,
    /// Half-open connectors that may need their next probe.
    pub half_open: IndexSet<String>,
    /// Assets on which a derive run has ended.
    pub derived: IndexMap<String, Cause>,
    /// They are stored together, as few batches.
    reports: Reports,
    /// Of the record, in the events of files.
    pub copied_bytes: usize,
}

impl<'a> Work<'a> {
    pub fn new(queue: &'a Queue, write: &Write<'a>) -> Self {
        Self {
            queue,
            write: write.clone(),
            sql: write.sql,
            now: write.now,
            pending: Pending::default(),
            lone_run: None,
        }
    }

    pub fn enqueue(&mut self, row: &mut InvocationRow) -> Result<()> {
        self.enqueue_knowing(row, false)
    }

    /// `is_first` says that no run has ever had its ordering key.
    pub fn enqueue_knowing(&mut self, row: &mut InvocationRow, is_first: bool) -> Result<()> {
        self.sql.require_lock(&row.subject_id)?;
        // Most have nothing to wait for, and are stored as `settle` would leave them.
        let holds = |connector: &Arc<Definition>| connector.plan.connector.holds_after_failure;
        let may_wait = row.parent_seq.is_some()
            || !row.depends_on.0.is_empty()
            || self.write.definitions.connectors.get(&row.connector_id).is_none_or(holds);
        if may_wait || !is_first && row.is_key_taken(self.sql)? {
            self.recheck_order(row);
        } else {
            (row.phase, row.ready_at) = (Phase::Due, Some(self.now));
            self.queue.scheduler.expect(&row.connector_id, self.now);
        }
        row.insert(self.sql)?;
        Ok(connector_states::add_to_backlog(self.sql, &row.connector_id, 1)?)
    }

    /// Puts a run that has ended back in its old order, to start over at the step that failed.
    pub fn requeue(&mut self, row: &mut InvocationRow) -> Result<()> {
        wakes::forget_jobs(self.sql, row.seq)?;
        bind_again(self.sql, &self.queue.registry, &self.write.definitions, row)?;
        let mut progress = progress_of(row)?;
        progress.restart_step();
        set_progress(row, &progress)?;
        row.status = Status::Queued;
        row.phase = Phase::Behind;
        row.error = Json(None);
        row.ended_at = None;
        row.claim += 1;
        row.is_non_blocking = false;
        row.save(self.sql)?;
        if row.parent_seq.is_none() {
            row.go_first(self.sql)?;
        }
        connector_states::add_to_backlog(self.sql, &row.connector_id, 1)?;
        self.recheck_order(row);
        Ok(())
    }

    /// Records an invocation that is `NOT_APPLICABLE` from the start.
    pub fn add_not_applicable(&mut self, mut row: InvocationRow, phase: Phase, reason: Option<Failure>) -> Result<()> {
        row.status = Status::NotApplicable;
        row.phase = phase;
        row.error = Json(reason);
        row.ended_at = Some(self.now);
        row.recovery = (phase == Phase::Missed).then_some(Recovery::Owed);
        row.insert(self.sql)?;
        self.announce_end(&row)
    }

    pub fn recheck_order(&mut self, row: &InvocationRow) {
        self.pending.ordering_keys.insert((row.subject_id.clone(), row.connector_id.clone()));
    }

    /// Saves a run as due at a time, or as asleep without one.
    pub fn make_due(&mut self, row: &mut InvocationRow, ready_at: Option<i64>) -> Result<()> {
        self.make_due_at_gate(row, ready_at, None)
    }

    pub fn make_due_at_gate(
        &mut self,
        row: &mut InvocationRow,
        ready_at: Option<i64>,
        gate: Option<String>,
    ) -> Result<()> {
        row.phase = Phase::Due;
        row.gate = gate;
        row.ready_at = ready_at;
        if let Some(ready_at) = ready_at {
            self.queue.scheduler.expect(&row.connector_id, ready_at);
        }
        Ok(row.save(self.sql)?)
    }

    /// Logs, counts and reports the end of a run.
    pub fn announce_end(&mut self, row: &InvocationRow) -> Result<()> {
        let connector = match self.write.definitions.connectors.get(&row.connector_id) {
            Some(connector) => connector.name.clone(),
            None => ResourceRow::name_of(self.sql, &row.connector_id)?,
        };
        if row.status != Status::NotApplicable {
            self.report(EventSource::Invocations, row.hops + 1, || run_end_report(row, &connector));
        }
        let invocation = row.id.clone();
        let event = row.event.clone();
        let error = row.error.0.clone();
        let was_run = row.started_at.is_some();
        let outcome = row.status;
        let latency_ms = self.now - row.created_at;
        let metrics = self.queue.metrics.clone();
        self.write.after_commit(move || {
            metrics.note_end(&connector, outcome, latency_ms);
            let status = outcome.name();
            match error {
                Some(error) => {
                    tracing::warn!(invocation, connector, event, status, code = error.code, "invocation ended: {error}")
                }
                None if was_run => tracing::info!(invocation, connector, event, status, "invocation ended"),
                None => {}
            }
        });
        Ok(())
    }

    /// Notes a record for one of the service's own sources, if any of that kind is active.
    pub fn report(&mut self, source: EventSource, hops: i64, record: impl FnOnce() -> Value) {
        if !self.write.definitions.topology.reports_to(source) {
            return;
        }
        let mut record = record();
        let time = timestamp(self.now);
        record["date"] = time.split('T').next().into();
        record["time"] = time.into();
        self.pending.reports.entry((source, hops)).or_default().push(record.to_string());
    }

    pub fn store_reports(&mut self) -> Result<()> {
        self.queue.log.append_reports(&self.write, std::mem::take(&mut self.pending.reports))
    }
}
