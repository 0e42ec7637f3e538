//! A running task: its writes to its assignments, and what it does about failures.
//!
//! Every write checks that the task still has its lease and its assignments' rows. A task that has been reset or taken
//! over thus commits nothing more, however long it takes to notice.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::time::Duration;

use stepwell_contract::{Failure, Result};
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

use stepwell_base::{Error, as_failure};
use stepwell_resources::Write;

use crate::extent::StreamExtent;
use crate::log::StreamLog;
use crate::tables::assignments::{AssignmentRow, TaskState};
use crate::tables::task_leases;

const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

pub struct Task {
    pub log: Arc<StreamLog>,
    /// Only a pipeline's task, or a shared source's, has more than one.
    pub(crate) assignment_ids: Vec<String>,
    /// Its owner's, for the log.
    pub name: String,
    /// Only on a shared database.
    pub(crate) lease: Option<TaskLease>,
    /// Asks the task to finish what it has, and end.
    pub closing: CancellationToken,
    /// A task with a newer definition follows, which is the one to finish any stop.
    pub(crate) is_replaced: AtomicBool,
    /// Since it last got anywhere.
    failures: AtomicU32,
    /// Under an earlier task, until it first gets anywhere.
    may_have_failed_before: AtomicBool,
    pub(crate) has_recovered: Notify,
}

#[derive(Clone)]
pub(crate) struct TaskLease {
    pub id: String,
    pub fencing_token: String,
}

impl Task {
    pub(crate) fn new(
        log: Arc<StreamLog>,
        assignment_ids: Vec<String>,
        name: String,
        lease: Option<TaskLease>,
    ) -> Arc<Self> {
        Arc::new(Self {
            lease,
            log,
            assignment_ids,
            name,
            closing: CancellationToken::new(),
            is_replaced: AtomicBool::new(false),
            failures: AtomicU32::new(0),
            may_have_failed_before: AtomicBool::new(true),
            has_recovered: Notify::new(),
        })
    }

    /// Fails if an assignment has been reset or taken over meanwhile. As a write, it also comes after all that an earlier task has queued, and
    /// so it is queued at once.
    pub fn update_all<T: Send + 'static, F>(&self, change: F) -> impl Future<Output = Result<T>> + use<T, F>
    where
        F: FnOnce(&mut Write, &mut [AssignmentRow]) -> stepwell_base::Result<T> + Send + 'static,
    {
        let assignment_ids = self.assignment_ids.clone();
        let lease = self.lease.clone();
        let write = self.log.registry.write(move |write| {
            if let Some(lease) = lease
                && !task_leases::is_held(write.sql, &lease.id, &lease.fencing_token)?
            {
                return Err(Error::conflict("another host has taken it over"));
            }
            let find = |id: &String| {
                AssignmentRow::with_id(write.sql, id)?.ok_or_else(|| Error::conflict("its state has been reset"))
            };
            let mut assignments = assignment_ids.iter().map(find).collect::<stepwell_base::Result<Vec<_>>>()?;
            let positions: Vec<i64> = assignments.iter().map(|assignment| assignment.position).collect();
            let changed = change(write, &mut assignments)?;
            for (assignment, earlier) in assignments.iter_mut().zip(positions) {
                if assignment.position > earlier {
                    assignment.failing_since = None;
                }
                assignment.save(write.sql)?;
            }
            Ok(changed)
        });
        async { write.await.map_err(as_failure) }
    }

    pub async fn update<T: Send + 'static>(
        &self,
        change: impl FnOnce(&mut Write, &mut AssignmentRow) -> stepwell_base::Result<T> + Send + 'static,
    ) -> Result<T> {
        self.update_all(|write, assignments| change(write, &mut assignments[0])).await
    }

    pub async fn mark_open(&self) -> Result<()> {
        if self.failures.load(Ordering::Relaxed) == 0 {
            self.set_phase(Some(TaskState::Running), None).await
        } else {
            Ok(())
        }
    }

    /// The first is for an assignment that is meant to run, the second for one that is not.
    async fn set_phase(&self, if_active: Option<TaskState>, otherwise: Option<TaskState>) -> Result<()> {
        let set = self.update_all(move |_, assignments| {
            for assignment in assignments {
                assignment.phase =
                    if assignment.phase.is_active() { if_active } else { otherwise }.unwrap_or(assignment.phase);
            }
            Ok(())
        });
        set.await
    }

    /// To be called when it has got somewhere. Merely opening does not count, or one that always fails would flicker.
    pub async fn recover(&self) -> Result<()> {
        self.has_recovered.notify_one();
        let has_failed = self.failures.swap(0, Ordering::Relaxed) > 0;
        if !self.may_have_failed_before.swap(false, Ordering::Relaxed) && !has_failed {
            return Ok(());
        }
        let clear = self.update_all(move |write, assignments| {
            for assignment in assignments {
                // A sink that has only read its records again may yet fail to deliver them.
                let end = StreamExtent::of(write.sql, &assignment.stream_id)?.partition(assignment.part).end;
                if !assignment.is_reader || assignment.position >= end {
                    assignment.failing_since = None;
                }
                if has_failed && assignment.phase.is_active() {
                    assignment.phase = TaskState::Running;
                }
            }
            Ok(())
        });
        clear.await
    }

    /// Records the failure, and waits longer for each in a row.
    pub async fn back_off(&self, failure: Failure) {
        let doubled = FIRST_PAUSE * 2u32.pow(self.failures.load(Ordering::Relaxed).min(10));
        let pause = doubled.max(failure.retry_after.unwrap_or_default()).min(LONGEST_PAUSE);
        self.record(failure).await;
        self.closing.run_until_cancelled(self.log.clock.sleep(pause)).await;
    }

    pub async fn record(&self, failure: Failure) {
        tracing::warn!(connection = self.name, code = failure.code, "{failure}");
        self.failures.fetch_add(1, Ordering::Relaxed);
        let record = self.update_all(move |write, assignments| {
            for assignment in assignments {
                assignment.fail(failure.clone(), write.now);
            }
            Ok(())
        });
        let _ = record.await;
    }

    /// Does `work` again after each failure. Once it is closing, there is one more try.
    pub async fn persist<F: Future<Output = Result<()>>>(&self, work: impl Fn() -> F) {
        loop {
            let is_last_try = self.closing.is_cancelled();
            let Err(failure) = work().await else { break };
            self.back_off(failure).await;
            if is_last_try {
                break;
            }
        }
        self.finish().await
    }

    /// For a task that has done all that a stop asks of it.
    pub async fn finish(&self) {
        if !self.is_replaced.load(Ordering::Relaxed) && self.set_phase(None, Some(TaskState::Stopped)).await.is_err() {
            // It is started again, and must not spin while the disk is full.
            self.log.clock.sleep(FIRST_PAUSE).await;
        }
    }
}
