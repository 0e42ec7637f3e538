//! Decides which runs may start: the order on each asset, and `dependsOn`.
//!
//! The runs of one connector on one subject share an *ordering key*, and start one at a time in the order of their
//! `seq`. A run is `Behind` until it is the first with its key, then `Depending` while a connector in its `dependsOn` has
//! runs in the same lifecycle that have not ended, and then `Due`. Only [`settle`] takes those steps. It comes last in
//! every write, when all the write's runs are stored, so a run never starts ahead of one that it should wait for.
//!
//! Where hosts write at once, a subject's runs change only under the lock on that subject. A lifecycle may span subjects,
//! so both the end of a run and the look at its dependencies take the lifecycle's lock, and one of them sees the other.

use std::sync::Arc;

use stepwell_config::EventName;
use stepwell_contract::{Failure, Status};

use stepwell_base::Result;
use stepwell_record::{Events, living_asset};
use stepwell_resources::{Definitions, ResourceRow, Write};
use stepwell_store::{Intent, Sql};

use crate::ending::end;
use crate::failures::overtaken;
use crate::fan_out::continue_fan_out;
use crate::half_open::{hold_for_probe, start_probe};
use crate::matching::raise;
use crate::queue::Queue;
use crate::tables::invocations;
use crate::tables::invocations::{InvocationRow, Phase, Recovery, Upstream};
use crate::work::Work;

impl Queue {
    /// Does `change` as part of another's write.
    pub(crate) fn work_in<T>(&self, write: &Write, change: impl FnOnce(&mut Work) -> Result<T>) -> Result<T> {
        let mut work = Work::new(self, write);
        let changed = change(&mut work)?;
        settle(&mut work)?;
        Ok(changed)
    }

    pub(crate) async fn write<T: Send + 'static>(
        self: &Arc<Self>,
        change: impl FnOnce(&mut Work) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let queue = self.clone();
        self.registry.write(move |write| queue.work_in(write, change)).await
    }

    pub(crate) async fn write_concurrently<T: Send + 'static>(
        self: &Arc<Self>,
        intent: impl FnOnce() -> Intent,
        change: impl FnOnce(&mut Work) -> Result<T> + Clone + Send + 'static,
    ) -> Result<T> {
        let queue = self.clone();
        self.registry.write_concurrently(intent, move |write| queue.work_in(write, change)).await
    }
}

/// Does all that follows from what the write has done so far.
pub(crate) fn settle(work: &mut Work) -> Result<()> {
    loop {
        if let Some(parent_seq) = work.pending.parents.pop() {
            continue_fan_out(work, parent_seq)?;
        } else if let Some((subject_id, connector_id)) = work.pending.ordering_keys.pop() {
            let first = InvocationRow::first_blocking(work.sql, &subject_id, &connector_id)?
                .filter(|first| first.phase == Phase::Behind);
            if let Some(first) = first
                && !first.must_wait(work.sql)?
                && held_by(work.sql, &work.write.definitions, &first)?.is_none()
            {
                release(work, first)?;
            }
        } else if let Some(lifecycle_id) = work.pending.lifecycles.pop() {
            work.sql.lock(&lifecycle_id);
            for row in InvocationRow::depending_in(work.sql, &lifecycle_id)? {
                release(work, row)?;
            }
        } else if let Some(connector_id) = work.pending.half_open.pop() {
            start_probe(work, &connector_id)?;
        } else if let Some((asset_id, cause)) = work.pending.derived.pop() {
            if !invocations::is_deriving(work.sql, &asset_id)?
                && let Some((project, asset)) = living_asset(work.sql, &asset_id)?
            {
                raise(work, Events::new(cause, &project, Some(&asset)).on_subject(EventName::DerivationComplete))?;
            }
        } else {
            return work.store_reports();
        }
    }
}

/// With `ordering: hold`, the id of the undelivered run that this one waits behind.
pub(crate) fn held_by(sql: &dyn Sql, definitions: &Definitions, row: &InvocationRow) -> Result<Option<String>> {
    let holds = definitions.connectors.get(&row.connector_id).is_some_and(|own| own.plan.connector.holds_after_failure);
    let may_wait = holds && row.phase == Phase::Behind && row.parent_seq.is_none();
    Ok(if may_wait { row.held_by(sql)? } else { None })
}

/// Lets the first run with its ordering key start, unless its dependencies say otherwise.
fn release(work: &mut Work, mut row: InvocationRow) -> Result<()> {
    if row.recovery != Some(Recovery::Forced)
        && let Some(later_id) = row.overtaken_by.clone()
    {
        return end(work, &mut row, Status::Failed, Some(overtaken(&later_id)));
    }
    let mut is_pending = false;
    for upstream_id in row.depends_on.0.clone() {
        work.sql.lock(&row.lifecycle_id);
        match invocations::upstream(work.sql, &row.lifecycle_id, &upstream_id)? {
            Upstream::Done => {}
            Upstream::Pending => is_pending = true,
            Upstream::Failed => {
                let name = ResourceRow::name_of(work.sql, &upstream_id)?;
                let message = format!(
                    "the connector `{name}`, which this one depends on, did not succeed; retry its run, and then this one"
                );
                return end(
                    work,
                    &mut row,
                    Status::DependencyBlocked,
                    Some(Failure::permanent("DependencyFailed", message)),
                );
            }
        }
    }
    if is_pending {
        row.status = Status::Waiting;
        row.phase = Phase::Depending;
        return Ok(row.save(work.sql)?);
    }
    row.status = Status::Queued;
    if hold_for_probe(work, &mut row)? {
        return Ok(());
    }
    // One that is queued again goes ahead of newer ones.
    let ready_at = if row.recovery.is_some() { row.created_at } else { work.now };
    work.make_due(&mut row, Some(ready_at))
}
