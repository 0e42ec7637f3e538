//! Hands due runs to workers.
//!
//! Claiming joins the commit of whatever made a run due or freed a worker, so an event costs one sync before its first
//! step, and nothing polls. A claim locks only its run's row, and passes over the rows that other hosts have locked.
//! A worker starts only once its claim is durable.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use stepwell_contract::Status;
use tokio::runtime::Handle;

use stepwell_base::{Notice, Result};
use stepwell_store::{StoreError, Transaction};

use crate::alarms::{next_alarm, ring};
use crate::ending::{end, give_up};
use crate::failures::{connector_deleted, disabled};
use crate::ordering::settle;
use crate::queue::Queue;
use crate::tables::connector_states;
use crate::tables::due::{self, DueRun};
use crate::tables::invocations::Phase;
use crate::work::Work;
use crate::worker::Worker;

const MOST_ROUNDS_IN_A_COMMIT: usize = 64;
/// The timer looks again after this, in case the system's clock has been set meanwhile.
const LONGEST_SLEEP_MS: i64 = 60_000;

impl Queue {
    /// For the end of every transaction. The workers start on `runtime`.
    pub fn claim_due_runs(self: &Arc<Self>, transaction: &Transaction, runtime: &Handle) -> Result<()> {
        if self.scheduler.next_due().is_some_and(|due| due <= self.clock.now_ms()) {
            let write = self.registry.begin(transaction)?;
            // The runs of a connector that has tripped are ended as they are claimed, which needs an exclusive write.
            if transaction.is_exclusive || !write.definitions.has_tripped() {
                self.work_in(&write, |work| self.claim_all(work, transaction.is_exclusive, runtime))?;
            }
        }
        if self.registry.cluster.is_some() {
            let (registry, left_over) = (self.registry.clone(), self.scheduler.due_at(self.clock.now_ms()));
            transaction.after_commit(move || {
                let Some(cluster) = &registry.cluster else { return };
                for connector_id in left_over {
                    cluster.notify_soon(&Notice::Due(connector_id));
                }
            });
        }
        if self.scheduler.next_due().is_some() {
            self.scheduler.wake_timer();
        }
        Ok(())
    }

    fn claim_all(self: &Arc<Self>, work: &mut Work, is_exclusive: bool, runtime: &Handle) -> Result<()> {
        self.scheduler.refresh(|| {
            let backlogs = connector_states::backlogs(work.sql)?.into_iter();
            let with_backlog = backlogs.filter(|(_, backlog)| *backlog > 0).map(|(connector_id, _)| connector_id);
            Ok((with_backlog.collect(), next_alarm(work)?))
        })?;
        if is_exclusive && self.scheduler.is_alarm_due(work.now) {
            ring(work)?;
            settle(work)?;
        }
        for _ in 0..MOST_ROUNDS_IN_A_COMMIT {
            let Some((connector_id, share)) = self.scheduler.next_to_claim(work.now) else { break };
            if work.write.definitions.connectors.get(&connector_id).is_some_and(|connector| connector.is_paused) {
                self.scheduler.set_next_due(&connector_id, None);
                continue;
            }
            // One more, which under load says when the next is due.
            let mut runs = due::due_runs(work.sql, &connector_id, work.now, share as i64 + 1)?;
            let left_over = if runs.len() > share { runs.pop() } else { None };
            for run in runs {
                self.claim(work, run, runtime)?;
            }
            let next_due = match left_over {
                Some(run) => run.row.ready_at,
                None => due::next_time(work.sql, &connector_id)?,
            };
            self.scheduler.set_next_due(&connector_id, next_due);
            settle(work)?;
        }
        Ok(())
    }

    fn claim(self: &Arc<Self>, work: &mut Work, run: DueRun, runtime: &Handle) -> Result<()> {
        let DueRun { mut row, prefetched } = run;
        let definitions = work.write.definitions.clone();
        let Some(connector) = definitions.connectors.get(&row.connector_id) else {
            // An earlier release has deleted the connector and left its runs.
            return give_up(work, &mut row, connector_deleted());
        };
        if row.started_at.is_none() && row.parent_seq.is_none() && connector.is_tripped {
            return end(work, &mut row, Status::NotApplicable, Some(disabled()));
        }
        if row.started_at.is_none() && row.recovery.is_none() {
            let waited = (work.now - row.created_at) as f64 / 1000.0;
            self.metrics.queue_time.with_label_values(&[&connector.name]).observe(waited);
        }
        row.status = Status::InProgress;
        row.phase = Phase::Running;
        (row.ready_at, row.gate) = (None, None);
        row.claim += 1;
        row.started_at.get_or_insert(work.now);
        row.host_id = self.registry.cluster.as_ref().map(|cluster| cluster.host_id.clone());
        let plugin_set = *row.plugin_set.get_or_insert(definitions.plugin_set);
        row.save_claim(work.sql)?;

        let is_current = plugin_set == definitions.plugin_set && connector.version == row.connector_version;
        let (permit, cancel) = self.scheduler.take_permit(&row.connector_id, (row.seq, row.claim));
        let worker = Worker {
            queue: self.clone(),
            row,
            prefetched,
            connector_name: connector.name.clone(),
            plan: is_current.then(|| connector.plan.clone()),
            plugins: definitions.plugins.clone(),
            permit: Arc::new(Mutex::new(Some(permit))),
        };
        let scheduler = self.scheduler.clone();
        let runtime = runtime.clone();
        work.write.after_commit(move || {
            scheduler.workers.spawn_on(cancel.run_until_cancelled_owned(worker.run()), &runtime);
        });
        Ok(())
    }

    /// Makes a commit happen when a run falls due and no other write does.
    pub async fn run_timer(self: Arc<Self>) {
        loop {
            let Some(due) = self.scheduler.next_due() else {
                self.scheduler.timer_woken().await;
                continue;
            };
            let wait_ms = due.saturating_sub(self.clock.now_ms()).min(LONGEST_SLEEP_MS);
            if wait_ms > 0 {
                let _ = self.clock.timeout(Duration::from_millis(wait_ms as u64), self.scheduler.timer_woken()).await;
            } else if self.scheduler.is_alarm_due(self.clock.now_ms())
                || self.registry.definitions().has_tripped()
                || self.store.claim().await.is_err()
            {
                // An empty write is exclusive, which a claim alone is not.
                let _ = self.store.write(|_| Ok::<_, StoreError>(())).await;
            }
        }
    }
}
