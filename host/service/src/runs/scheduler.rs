//! Hands due runs to workers, within the limits on concurrency.
//!
//! The queue is the database, so memory does not grow with it. Claiming joins the commit of whatever made
//! a run due or freed a worker: an event costs one sync before its first step, and nothing polls. A host with
//! no write of its own claims out of turn, and passes over the rows that others have locked.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use stepwell_contract::Status;
use stepwell_egress::Session;
use stepwell_store::tables::connectors;
use stepwell_store::tables::invocations::{InvocationRow, Phase};
use stepwell_store::{EachCommit, StoreError, Transaction, now_ms};
use tokio::runtime::Handle;
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::worker::Claim;
use crate::cluster::Notice;
use crate::work::Work;
use crate::{Error, ErrorCode, Result, Service};

/// How long claiming rests after a commit has failed.
const REST_MS: i64 = 500;
const MOST_ROUNDS_IN_A_COMMIT: usize = 64;
const MOST_SESSIONS_KEPT: usize = 1024;

pub(crate) struct Scheduler {
    board: Arc<Mutex<Board>>,
    /// Tells the timer to work out anew when the next run is due.
    changed: Arc<Notify>,
    workers: TaskTracker,
    /// Secrets and session tokens of runs that are between two tries, by `seq`.
    sessions: Mutex<HashMap<i64, Arc<Session>>>,
    /// When the log last said that a connector's backlog is past its limit.
    pub(super) spills_logged: Mutex<HashMap<String, i64>>,
}

#[derive(Default)]
struct Board {
    limit: usize,
    connector_limit: usize,
    /// For each connector, a time before which none of its runs is due. It may be too early, never too late.
    due: HashMap<String, i64>,
    /// `due` must be made anew from the database.
    is_stale: bool,
    resting_until: i64,
    is_draining: bool,
    running: HashMap<String, usize>,
    /// By `seq` and claim.
    cancels: HashMap<(i64, i64), CancellationToken>,
}

impl Board {
    fn room_for(&self, connector_id: &str) -> usize {
        let running = self.running.get(connector_id).copied().unwrap_or(0);
        let free = self.limit.saturating_sub(self.cancels.len());
        // The last quarter is kept for connectors with nothing running, so that a few that hang cannot shut out the rest.
        let shared = free.saturating_sub(self.limit / 4).max(usize::from(running == 0 && free > 0));
        if self.is_draining { 0 } else { shared.min(self.connector_limit.saturating_sub(running)) }
    }

    fn next_due(&self) -> Option<i64> {
        let soonest = self.due.iter().filter(|(id, _)| self.room_for(id) > 0).map(|(_, due)| *due).min();
        if self.is_stale { Some(0) } else { soonest }.map(|due| due.max(self.resting_until))
    }
}

/// One worker's place.
pub(super) struct Slot {
    board: Arc<Mutex<Board>>,
    changed: Option<Arc<Notify>>,
    connector_id: String,
    key: (i64, i64),
}

impl Slot {
    /// Frees the place inside a write, whose own commit will fill it, so the timer need not wake.
    pub fn hand_back(mut self) {
        self.changed = None;
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        let mut board = self.board.lock();
        board.cancels.remove(&self.key);
        board.running.entry(std::mem::take(&mut self.connector_id)).and_modify(|running| *running -= 1);
        self.changed.iter().for_each(|changed| changed.notify_one());
    }
}

impl Scheduler {
    pub fn new(limit: usize, connector_limit: usize) -> Self {
        let board = Board { limit, connector_limit, is_stale: true, ..Board::default() };
        Self {
            board: Arc::new(Mutex::new(board)),
            changed: Arc::default(),
            workers: TaskTracker::new(),
            sessions: Mutex::default(),
            spills_logged: Mutex::default(),
        }
    }

    /// Notes that a run of the connector is due at this time.
    pub(super) fn expect(&self, connector_id: &str, ready_at: i64) {
        self.board
            .lock()
            .due
            .entry(connector_id.to_owned())
            .and_modify(|due| *due = ready_at.min(*due))
            .or_insert(ready_at);
    }

    fn take_slot(&self, row: &InvocationRow) -> (Slot, CancellationToken) {
        let (key, cancel, mut board) = ((row.seq, row.claim), CancellationToken::new(), self.board.lock());
        board.cancels.insert(key, cancel.clone());
        *board.running.entry(row.connector_id.clone()).or_default() += 1;
        (
            Slot {
                board: self.board.clone(),
                changed: Some(self.changed.clone()),
                connector_id: row.connector_id.clone(),
                key,
            },
            cancel,
        )
    }

    /// Stops the worker that holds this claim, if one does.
    pub fn cancel(&self, seq: i64, claim: i64) {
        self.board.lock().cancels.get(&(seq, claim)).into_iter().for_each(CancellationToken::cancel);
        self.sessions.lock().remove(&seq);
    }

    /// What would stop each worker that there is now.
    pub fn workers_now(&self) -> Vec<CancellationToken> {
        self.board.lock().cancels.values().cloned().collect()
    }

    /// For when another host may have made runs due.
    pub fn look_again(&self) {
        self.board.lock().is_stale = true;
        self.changed.notify_one();
    }

    pub fn help_with(&self, connector_id: &str) {
        self.expect(connector_id, 0);
        self.changed.notify_one();
    }

    pub(super) fn take_session(&self, seq: i64) -> Arc<Session> {
        self.sessions.lock().remove(&seq).unwrap_or_default()
    }

    /// A run whose session is not kept reads its secrets and makes its handshake again.
    pub(super) fn keep_session(&self, seq: i64, session: Arc<Session>) {
        let mut sessions = self.sessions.lock();
        if sessions.len() < MOST_SESSIONS_KEPT {
            sessions.insert(seq, session);
        }
    }

    pub fn running(&self) -> usize {
        self.board.lock().cancels.len()
    }

    pub fn stop_claiming(&self) {
        self.board.lock().is_draining = true;
    }

    pub fn is_draining(&self) -> bool {
        self.board.lock().is_draining
    }

    /// Waits for the workers until `deadline`, then stops the rest. Gives how many those were.
    pub async fn drain(&self, deadline: tokio::time::Instant) -> usize {
        self.workers.close();
        let _ = tokio::time::timeout_at(deadline, self.workers.wait()).await;
        let board = self.board.lock();
        board.cancels.values().for_each(CancellationToken::cancel);
        board.cancels.len()
    }
}

struct Claiming {
    service: Weak<Service>,
    runtime: Handle,
}

/// The database's own failures keep their kind, since callers wait those out.
fn as_store_error(error: Error) -> StoreError {
    match error.code {
        ErrorCode::Unavailable => StoreError::Unreachable("the connection was lost".into()),
        ErrorCode::DiskFull => StoreError::DiskFull("the database is full".into()),
        _ => StoreError::Other(error.message),
    }
}

impl EachCommit for Claiming {
    fn first(&self, transaction: &Transaction) -> Result<(), StoreError> {
        self.service.upgrade().map_or(Ok(()), |service| service.keep_lease(transaction).map_err(as_store_error))
    }

    fn last(&self, transaction: &Transaction) -> Result<(), StoreError> {
        let Some(service) = self.service.upgrade() else { return Ok(()) };
        let next_due = || service.scheduler.board.lock().next_due();
        if next_due().is_some_and(|due| due <= now_ms()) {
            Work::run(&service, transaction, |work| work.claim_due(&self.runtime, transaction.has_turn))
                .map_err(as_store_error)?;
        }
        if let Some(cluster) = &service.cluster {
            let left = service
                .scheduler
                .board
                .lock()
                .due
                .iter()
                .filter(|(_, due)| **due <= now_ms())
                .map(|(id, _)| Notice::Due(id.clone()))
                .collect::<Vec<_>>();
            left.iter().try_for_each(|notice| cluster.tell(transaction.sql, notice))?;
        }
        if next_due().is_some() {
            service.scheduler.changed.notify_one();
        }
        Ok(())
    }

    fn undone(&self) {
        let Some(service) = self.service.upgrade() else { return };
        let mut board = service.scheduler.board.lock();
        (board.is_stale, board.resting_until) = (true, now_ms() + REST_MS);
        service.scheduler.changed.notify_one();
    }
}

impl Work<'_> {
    fn claim_due(&mut self, runtime: &Handle, has_turn: bool) -> Result<()> {
        if !has_turn && self.definitions.has_tripped() {
            return Ok(());
        }
        let board = &self.service.scheduler.board;
        if std::mem::take(&mut board.lock().is_stale) {
            let waiting = connectors::backlogs(self.sql)?.into_iter().filter(|(_, backlog)| *backlog > 0);
            board.lock().due = waiting.map(|(connector_id, _)| (connector_id, 0)).collect();
        }
        for _ in 0..MOST_ROUNDS_IN_A_COMMIT {
            let (connector_id, room) = {
                let board = board.lock();
                let waiting: Vec<_> =
                    board.due.iter().filter(|(id, due)| **due <= self.now && board.room_for(id) > 0).collect();
                let neediest =
                    waiting.iter().min_by_key(|(id, due)| (board.running.get(*id).copied().unwrap_or(0), **due));
                let Some((connector_id, _)) = neediest else { break };
                ((*connector_id).clone(), board.room_for(connector_id).div_ceil(waiting.len()))
            };
            let mut rows = InvocationRow::soonest(self.sql, &connector_id, room as i64 + 1)?;
            let taken = rows.iter().take(room).take_while(|row| row.ready_at <= Some(self.now)).count();
            match rows.get(taken).and_then(|next| next.ready_at) {
                Some(next) => board.lock().due.insert(connector_id, next),
                None => board.lock().due.remove(&connector_id),
            };
            rows.drain(..taken).try_for_each(|row| self.claim(row, runtime))?;
            self.settle()?;
        }
        Ok(())
    }

    fn claim(&mut self, mut row: InvocationRow, runtime: &Handle) -> Result<()> {
        let (service, connector) = (self.service, self.definitions.connectors.get(&row.connector_id).cloned());
        let Some(connector) = connector else {
            // An earlier release has deleted the connector and left its runs.
            return self.give_up(&mut row, super::control::connector_deleted());
        };
        if row.started_at.is_none() && row.parent_seq.is_none() && connector.is_tripped {
            return self.end(&mut row, Status::NotApplicable, Some(super::queue::disabled()));
        }
        let name = connector.name.clone();
        if row.started_at.is_none() && row.recovery.is_none() {
            service.metrics.queue_time.with_label_values(&[&name]).observe((self.now - row.created_at) as f64 / 1000.0);
        }
        (row.status, row.phase, row.ready_at, row.claim) = (Status::InProgress, Phase::Running, None, row.claim + 1);
        row.started_at.get_or_insert(self.now);
        row.host_id = service.cluster.as_ref().map(|cluster| cluster.host_id.clone());
        let (plugins, plugin_set) = (self.definitions.plugins.clone(), self.definitions.plugin_set);
        let has_current_plugins = *row.plugin_set.get_or_insert(plugin_set) == plugin_set;
        row.save(self.sql)?;

        let plan = (has_current_plugins && connector.version == row.connector_version).then(|| connector.plan.clone());
        let ((slot, cancel), runtime) = (service.scheduler.take_slot(&row), runtime.clone());
        let claim = Claim {
            service: service.clone(),
            row,
            connector_name: name,
            plan,
            plugins,
            slot: Arc::new(Mutex::new(Some(slot))),
        };
        self.after_commit(move |service| {
            drop(service.scheduler.workers.spawn_on(cancel.run_until_cancelled_owned(claim.run()), &runtime))
        });
        Ok(())
    }
}

impl Service {
    pub(crate) fn start_scheduler(self: &Arc<Self>) {
        self.store.database.set_hook(Arc::new(Claiming { service: Arc::downgrade(self), runtime: Handle::current() }));
        tokio::spawn(self.closing.clone().run_until_cancelled_owned(self.clone().keep_time()));
    }

    /// Makes a commit happen when a run falls due and no other write does.
    async fn keep_time(self: Arc<Self>) {
        loop {
            let next_due = self.scheduler.board.lock().next_due();
            match next_due.map(|due| due.saturating_sub(now_ms())) {
                // The runs of a connector that has tripped are ended as they are claimed, which takes the turn.
                Some(..=0) if self.definitions().has_tripped() || self.store.claim().await.is_err() => {
                    drop(self.store.write(|_| Ok::<_, StoreError>(())).await)
                }
                Some(..=0) => {}
                // The wait is cut short in case the system's clock is set meanwhile.
                Some(wait) => drop(
                    tokio::time::timeout(
                        Duration::from_millis(wait.min(60_000) as u64),
                        self.scheduler.changed.notified(),
                    )
                    .await,
                ),
                None => self.scheduler.changed.notified().await,
            }
        }
    }
}
