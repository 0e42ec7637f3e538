//! Knows which connectors have runs that are due, and how many workers each may have.
//!
//! The queue is the database, so memory does not grow with it. All that is kept here is, for each connector, a time
//! before which none of its runs is due. That time may be too early, which costs a query, but never too late.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use stepwell_egress::Session;
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use stepwell_base::Result;
use stepwell_contract::Clock;

/// How long claiming rests after a commit has failed.
const REST_MS: i64 = 500;
const MOST_SESSIONS_KEPT: usize = 1024;
/// Retries may go on for days, and a secret may be changed meanwhile.
const LONGEST_SESSION_MS: i64 = 300_000;

/// A run's `seq`, and its `claim`.
type ClaimKey = (i64, i64);

pub struct Scheduler {
    state: Mutex<State>,
    /// Tells the timer to work out anew when the next run is due.
    changed: Notify,
    clock: Clock,
    pub(crate) workers: TaskTracker,
    /// Secrets and session tokens of runs that are between two tries, by `seq`, each with when it began.
    sessions: Mutex<HashMap<i64, (Arc<Session>, i64)>>,
}

#[derive(Default)]
struct State {
    limit: usize,
    connector_limit: usize,
    /// By connector id.
    due: HashMap<String, i64>,
    /// No gate opens and no schedule is due before this.
    alarm: Option<i64>,
    /// `due` and `alarm` must be made anew from the database.
    is_stale: bool,
    resting_until: i64,
    is_draining: bool,
    /// How many workers each connector has.
    running: HashMap<String, usize>,
    /// One for each worker.
    cancels: HashMap<ClaimKey, CancellationToken>,
}

impl State {
    fn running_for(&self, connector_id: &str) -> usize {
        self.running.get(connector_id).copied().unwrap_or(0)
    }

    /// How many more workers the connector may have.
    fn permits_for(&self, connector_id: &str) -> usize {
        if self.is_draining {
            return 0;
        }
        let running = self.running_for(connector_id);
        let free = self.limit.saturating_sub(self.cancels.len());
        // The last quarter of the workers is kept for connectors that have none, so that a few whose destinations hang
        // cannot shut out the rest.
        let reserved_for_it = usize::from(running == 0 && free > 0);
        let available = free.saturating_sub(self.limit / 4).max(reserved_for_it);
        available.min(self.connector_limit.saturating_sub(running))
    }
}

/// The right to one worker. Dropping it gives that back.
pub(crate) struct Permit {
    scheduler: Arc<Scheduler>,
    /// Until it stops counting against that connector's limit.
    connector_id: Option<String>,
    key: ClaimKey,
    wakes_timer: bool,
}

impl Permit {
    /// For a run that has only its success left to store. A commit that is under way can then claim the next.
    pub fn leave_connector(&mut self) {
        let Some(connector_id) = self.connector_id.take() else { return };
        if let Some(running) = self.scheduler.state.lock().running.get_mut(&connector_id) {
            *running -= 1;
        }
    }

    /// For use inside a write. That write's own commit claims the next run, so the timer need not wake.
    pub fn release_in_write(mut self) {
        self.wakes_timer = false;
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.leave_connector();
        self.scheduler.state.lock().cancels.remove(&self.key);
        if self.wakes_timer {
            self.scheduler.wake_timer();
        }
    }
}

impl Scheduler {
    pub(crate) fn new(limit: usize, connector_limit: usize, clock: Clock) -> Self {
        Self {
            state: Mutex::new(State { limit, connector_limit, is_stale: true, ..State::default() }),
            changed: Notify::new(),
            workers: TaskTracker::new(),
            sessions: Mutex::default(),
            clock,
        }
    }

    /// Notes that a run of the connector is due at this time.
    pub(crate) fn expect(&self, connector_id: &str, ready_at: i64) {
        let mut state = self.state.lock();
        let due = state.due.entry(connector_id.to_owned()).or_insert(ready_at);
        *due = ready_at.min(*due);
    }

    /// For when the database has just been asked for the connector's next run.
    pub(crate) fn set_next_due(&self, connector_id: &str, ready_at: Option<i64>) {
        let mut state = self.state.lock();
        match ready_at {
            Some(ready_at) => state.due.insert(connector_id.to_owned(), ready_at),
            None => state.due.remove(connector_id),
        };
    }

    pub(crate) fn expect_alarm(&self, time: i64) {
        let mut state = self.state.lock();
        state.alarm = Some(state.alarm.map_or(time, |alarm| alarm.min(time)));
    }

    /// For when the database has just been asked for the next.
    pub(crate) fn set_alarm(&self, time: Option<i64>) {
        self.state.lock().alarm = time;
    }

    pub(crate) fn is_alarm_due(&self, now: i64) -> bool {
        let state = self.state.lock();
        !state.is_draining && state.alarm.is_some_and(|alarm| alarm <= now)
    }

    /// If what it knows may be too late, starts again from what `read` gives: the connectors that have a backlog, and the
    /// next alarm.
    pub(crate) fn refresh(&self, read: impl FnOnce() -> Result<(Vec<String>, Option<i64>)>) -> Result<()> {
        if std::mem::take(&mut self.state.lock().is_stale) {
            let (with_backlog, alarm) = read()?;
            let mut state = self.state.lock();
            (state.due, state.alarm) =
                (with_backlog.into_iter().map(|connector_id| (connector_id, 0)).collect(), alarm);
        }
        Ok(())
    }

    /// When there may next be an alarm, or a run to claim and a worker for it.
    pub(crate) fn next_due(&self) -> Option<i64> {
        let state = self.state.lock();
        let soonest = match state.is_stale {
            true => 0,
            false => {
                let runs = state.due.iter().filter(|(id, _)| state.permits_for(id) > 0).map(|(_, due)| *due);
                runs.chain(state.alarm.filter(|_| !state.is_draining)).min()?
            }
        };
        Some(soonest.max(state.resting_until))
    }

    /// The connector with the fewest workers among those that are due, and its share of the free ones.
    pub(crate) fn next_to_claim(&self, now: i64) -> Option<(String, usize)> {
        let state = self.state.lock();
        let waiting: Vec<_> = state.due.iter().filter(|(id, due)| **due <= now && state.permits_for(id) > 0).collect();
        let (connector_id, _) = waiting.iter().min_by_key(|(id, due)| (state.running_for(id), **due))?;
        Some(((*connector_id).clone(), state.permits_for(connector_id).div_ceil(waiting.len())))
    }

    /// The connectors that may have runs due, whether or not this host has workers for them.
    pub(crate) fn due_at(&self, now: i64) -> Vec<String> {
        self.state.lock().due.iter().filter(|(_, due)| **due <= now).map(|(id, _)| id.clone()).collect()
    }

    /// Also gives what will stop the worker.
    pub(crate) fn take_permit(self: &Arc<Self>, connector_id: &str, key: ClaimKey) -> (Permit, CancellationToken) {
        let cancel = CancellationToken::new();
        let mut state = self.state.lock();
        state.cancels.insert(key, cancel.clone());
        *state.running.entry(connector_id.to_owned()).or_default() += 1;
        (
            Permit { scheduler: self.clone(), connector_id: Some(connector_id.to_owned()), key, wakes_timer: true },
            cancel,
        )
    }

    /// Stops the worker that holds this claim, if one does.
    pub fn cancel(&self, seq: i64, claim: i64) {
        if let Some(worker) = self.state.lock().cancels.get(&(seq, claim)) {
            worker.cancel();
        }
        self.sessions.lock().remove(&seq);
    }

    /// What would stop each worker that there is now.
    pub fn workers_now(&self) -> Vec<CancellationToken> {
        self.state.lock().cancels.values().cloned().collect()
    }

    pub(crate) fn wake_timer(&self) {
        self.changed.notify_one();
    }

    pub(crate) async fn timer_woken(&self) {
        self.changed.notified().await;
    }

    /// For when another host may have made runs due.
    pub fn look_again(&self) {
        self.state.lock().is_stale = true;
        self.wake_timer();
    }

    /// For when another host has runs of this connector that are due, and no worker for them.
    pub fn look_at(&self, connector_id: &str) {
        self.expect(connector_id, 0);
        self.wake_timer();
    }

    /// The last claims have not been committed, so what it knows is wrong.
    pub fn note_failed_commit(&self) {
        self.state.lock().resting_until = self.clock.now_ms() + REST_MS;
        self.look_again();
    }

    /// With when it began.
    pub(crate) fn take_session(&self, seq: i64) -> (Arc<Session>, i64) {
        let now = self.clock.now_ms();
        let kept = self.sessions.lock().remove(&seq).filter(|(_, began)| now - began < LONGEST_SESSION_MS);
        kept.unwrap_or_else(|| (Arc::default(), now))
    }

    /// A run whose session is not kept reads its secrets and makes its handshake again.
    pub(crate) fn keep_session(&self, seq: i64, session: (Arc<Session>, i64)) {
        let mut sessions = self.sessions.lock();
        if sessions.len() >= MOST_SESSIONS_KEPT {
            let now = self.clock.now_ms();
            sessions.retain(|_, (_, began)| now - *began < LONGEST_SESSION_MS);
        }
        if sessions.len() < MOST_SESSIONS_KEPT {
            sessions.insert(seq, session);
        }
    }

    /// How many runs have a worker.
    pub fn running(&self) -> usize {
        self.state.lock().cancels.len()
    }

    pub fn stop_claiming(&self) {
        self.state.lock().is_draining = true;
    }

    pub fn is_draining(&self) -> bool {
        self.state.lock().is_draining
    }

    /// Waits for the workers until `deadline`, then stops the rest. Gives how many those were.
    pub async fn drain(&self, deadline: Instant) -> usize {
        self.workers.close();
        let _ = self.clock.timeout_at(deadline, self.workers.wait()).await;
        let unfinished = self.workers_now();
        for worker in &unfinished {
            worker.cancel();
        }
        unfinished.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Gives out workers for as long as it will, as if each connector had any number of runs due.
    fn fill(scheduler: &Arc<Scheduler>, permits: &mut Vec<Permit>) {
        while let Some((connector_id, share)) = scheduler.next_to_claim(0) {
            for _ in 0..share {
                permits.push(scheduler.take_permit(&connector_id, (permits.len() as i64, 1)).0);
            }
        }
    }

    fn workers_of(permits: &[Permit], connector_id: &str) -> usize {
        permits.iter().filter(|permit| permit.connector_id.as_deref() == Some(connector_id)).count()
    }

    #[test]
    fn connectors_that_hang_leave_a_worker_for_each_that_has_none() {
        let scheduler = Arc::new(Scheduler::new(8, 16, Clock::default()));
        let mut permits = Vec::new();
        scheduler.expect("hanging", 0);
        fill(&scheduler, &mut permits);
        assert_eq!(workers_of(&permits, "hanging"), 6);
        for late in ["a", "b", "c"] {
            scheduler.expect(late, 0);
            fill(&scheduler, &mut permits);
        }
        assert_eq!(["a", "b", "c"].map(|late| workers_of(&permits, late)), [1, 1, 0]);
    }

    #[test]
    fn a_run_that_only_stores_its_success_counts_for_the_host_and_not_for_its_connector() {
        let scheduler = Arc::new(Scheduler::new(100, 1, Clock::default()));
        let mut permits = Vec::new();
        scheduler.expect("a", 0);
        fill(&scheduler, &mut permits);
        permits[0].leave_connector();
        fill(&scheduler, &mut permits);
        assert_eq!(scheduler.running(), 2);
        permits.remove(0);
        assert_eq!((scheduler.running(), scheduler.next_to_claim(0)), (1, None));
    }

    #[test]
    fn a_connector_gets_no_more_than_its_own_limit_and_none_while_the_host_stops() {
        let scheduler = Arc::new(Scheduler::new(100, 3, Clock::default()));
        let mut permits = Vec::new();
        scheduler.expect("a", 0);
        fill(&scheduler, &mut permits);
        assert_eq!(permits.len(), 3);
        permits.pop();
        assert_eq!(scheduler.next_to_claim(0), Some(("a".to_owned(), 1)));
        scheduler.stop_claiming();
        assert_eq!(scheduler.next_to_claim(0), None);
    }
}
