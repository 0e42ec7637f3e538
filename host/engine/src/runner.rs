//! Takes a run from one commit to the next.
//!
//! A try starts only when all before it in its own line of steps is committed. So a crash repeats the tries that were
//! under way, and no others. The items of a loop are such lines side by side: while one's outcome is being stored, the
//! others' tries go on.

mod advance;
mod flow;
mod results;
mod values;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;
use stepwell_contract::{Failure, Result};
use tokio::task::JoinSet;
use tracing::Instrument;

pub use self::advance::{Advance, Next, Sleep};
use crate::attempt::{Attempt, Attempted};
use crate::gates::{Gates, Hold};
use crate::parts::Parts;
use crate::progress::{Item, Saved, Signal};
use crate::retry::RetryLimits;
use crate::{Job, Progress};

/// The indexes of the items that lead to a progress, outermost first. It is empty for the run's own steps.
type Path = Vec<usize>;

/// What the runner needs of its driver.
pub struct Driver {
    pub parts: Arc<dyn Parts>,
    /// Without them, nothing holds a call back.
    pub gates: Option<Arc<dyn Gates>>,
    pub limits: RetryLimits,
    /// The connector's `$state`, which a run takes a copy of as it starts.
    pub state: Value,
}

pub struct Runner {
    job: Job,
    progress: Progress,
    driver: Driver,
    tries: JoinSet<(Path, Result<Attempted>)>,
    under_way: HashSet<Path>,
    /// Each with the time at which it gives up waiting.
    held: HashMap<Path, (Hold, Option<i64>)>,
    /// Parts that have been read, by list and position.
    loaded: HashMap<(u32, usize), Arc<Value>>,
    /// What the next commit is to store.
    news: Advance,
    is_stopping: bool,
}

impl Runner {
    pub fn new(job: Job, mut progress: Progress, mut driver: Driver) -> Self {
        if job.connector.has_state && progress.saved.is_none() {
            progress.saved = Some(Saved { value: Arc::new(driver.state.take()), ..Saved::default() });
        }
        // Outside a loop there is only one thing to have woken it.
        progress.active_mut().waits = None;
        let (tries, under_way, held, loaded, news) = Default::default();
        Self { job, progress, driver, tries, under_way, held, loaded, news, is_stopping: false }
    }

    pub fn progress(&self) -> &Progress {
        &self.progress
    }

    /// Starts no more tries. Once those under way have ended, the run asks to wait for no time.
    pub fn stop(&mut self) {
        self.is_stopping = true;
    }

    pub fn wake(&mut self, signal: &Signal) {
        self.progress.wake(signal);
    }

    /// For a rehearsal, whose one line of steps waits for as long as the test says.
    pub(crate) fn end_waits(&mut self) -> Option<u32> {
        let mut callback = None;
        self.progress.active_mut().each_leaf(&mut |leaf| {
            callback = Some(leaf.callbacks_used);
            if let Some(waits) = &mut leaf.waits {
                waits.until = Some(0);
            }
        });
        callback
    }

    /// See [`Progress::start_on_failure`].
    pub(crate) fn start_on_failure(&mut self, failure: &mut Failure) -> bool {
        self.progress.start_on_failure(self.job.trigger(), failure)
    }

    /// An `Err` is a failure of the driver's own, after which the run is as it was last committed.
    pub async fn advance(&mut self) -> Result<Advance> {
        let next = loop {
            let is_settled = self.settle().await?;
            if let Some(ending) = self.ending() {
                break ending;
            }
            let now = self.job.now_ms();
            let ready = if self.is_stopping { Vec::new() } else { self.ready(now) };
            let is_idle = self.under_way.is_empty() && (ready.is_empty() && is_settled || self.is_stopping);
            // The driver may have other runs that have waited longer than a step which suspends for no time.
            if is_idle || self.news.has_yielded && self.progress.active().looping.is_none() {
                break Next::Wait(self.sleep(now, !ready.is_empty() || self.is_stopping));
            }
            if self.news.must_be_stored() || !is_settled {
                break Next::Continue;
            }
            if !self.run_tries(ready, now).await? {
                break Next::Continue;
            }
        };
        let mut advance = std::mem::take(&mut self.news);
        advance.next = next;
        self.progress.active_mut().each_leaf(&mut |leaf| {
            let Some(waits) = &leaf.waits else { return };
            advance.awaited_callbacks.extend(waits.callback.then_some(leaf.callbacks_used));
            advance.awaited_jobs.extend(waits.jobs.iter().cloned());
        });
        Ok(advance)
    }

    /// Starts these, and waits until a try has ended or the first that is waiting is due. Gives false in that case,
    /// since a callback may have come for it, which only a commit shows.
    async fn run_tries(&mut self, ready: Vec<Path>, now: i64) -> Result<bool> {
        let due = self.soonest(now, true).filter(|_| !self.is_stopping);
        let is_alone = ready.len() == 1 && self.under_way.is_empty() && due.is_none();
        for path in ready {
            let attempt = self.attempt(&path).await?;
            if is_alone {
                let attempted = Box::pin(attempt).await?;
                self.take_result(&path, attempted);
                return Ok(true);
            }
            self.under_way.insert(path.clone());
            self.tries.spawn(async move { (path, Box::pin(attempt).await) });
        }
        let pause = Duration::from_millis(due.map_or(u32::MAX.into(), |due| (due - now) as u64));
        let Ok(mut joined) = self.job.library.clock().timeout(pause, self.tries.join_next()).await else {
            return Ok(false);
        };
        while let Some(ended) = joined {
            let (path, attempted) = match ended {
                Ok(ended) => ended,
                Err(error) if error.is_panic() => std::panic::resume_unwind(error.into_panic()),
                Err(_) => return Err(Failure::retryable("InternalFault", "the host is stopping")),
            };
            self.under_way.remove(&path);
            self.take_result(&path, attempted?);
            joined = self.tries.try_join_next();
        }
        Ok(true)
    }

    async fn attempt(&mut self, path: &[usize]) -> Result<impl Future<Output = Result<Attempted>> + use<>> {
        self.held.remove(path);
        let connector = self.job.connector.clone();
        let index = self.at(path).step;
        let step = &connector.triggers[self.job.trigger_index].steps[index];
        let frame = self.frame(path, &step.temp_names).await?;
        self.at(path).waits = None;
        let span = tracing::info_span!(
            "step",
            number = index + 1,
            step_type = step.step_type.name,
            item_index = path.last(),
            otel.status_code = tracing::field::Empty
        );
        let (gates, limits) = (self.driver.gates.clone(), self.driver.limits);
        let attempt = Attempt { job: self.job.clone(), progress: self.at(path).clone(), frame, gates, limits };
        Ok(async move {
            let attempted = attempt.run().instrument(span.clone()).await?;
            if attempted.notes.report.error.is_some() {
                span.record("otel.status_code", "ERROR");
            }
            Ok(attempted)
        })
    }

    fn item(&mut self, path: &[usize]) -> Option<&mut Item> {
        let (last, outer) = path.split_last()?;
        self.at(outer).looping.as_mut()?.under_way.iter_mut().find(|item| item.index == *last)
    }

    /// Paths come from the tree, and an item leaves it only when it has no try under way.
    #[expect(clippy::expect_used, reason = "see above")]
    fn at(&mut self, path: &[usize]) -> &mut Progress {
        match path {
            [] => self.progress.active_mut(),
            _ => &mut self.item(path).expect("the item is under way").progress,
        }
    }

    /// Those that are at a step, and have not failed.
    fn leaves(&self) -> Vec<(Path, &Progress)> {
        let (mut found, mut open) = (Vec::new(), vec![(Path::new(), self.progress.active())]);
        while let Some((path, progress)) = open.pop() {
            match &progress.looping {
                _ if progress.failed.is_some() => {}
                Some(looping) => {
                    let items = looping.under_way.iter().rev();
                    open.extend(items.map(|item| ([&path[..], &[item.index]].concat(), &item.progress)));
                }
                None => found.push((path, progress)),
            }
        }
        found
    }

    /// When each that has no try under way may have its next. It is absent for one that waits for something else.
    fn times(&self, counts_gates: bool) -> Vec<(Path, Option<i64>)> {
        let time_of = |(path, progress): (Path, &Progress)| {
            let time = match (self.held.get(&path), &progress.waits) {
                (Some((hold, deadline)), _) if counts_gates => Some(hold.until.min(deadline.unwrap_or(i64::MAX))),
                (Some((_, deadline)), _) => *deadline,
                (None, Some(waits)) => waits.until,
                (None, None) => Some(0),
            };
            (path, time)
        };
        self.leaves().into_iter().filter(|(path, _)| !self.under_way.contains(path)).map(time_of).collect()
    }

    fn ready(&self, now: i64) -> Vec<Path> {
        let due = self.times(true).into_iter().filter(|(_, time)| time.is_some_and(|time| time <= now));
        due.map(|(path, _)| path).collect()
    }

    /// The first of those times that is still to come.
    fn soonest(&self, now: i64, counts_gates: bool) -> Option<i64> {
        self.times(counts_gates).into_iter().filter_map(|(_, time)| time).filter(|time| *time > now).min()
    }

    fn sleep(&self, now: i64, is_due: bool) -> Sleep {
        let first = self.held.iter().min_by_key(|(_, (hold, _))| hold.until).filter(|_| !is_due);
        // A run can wait at only one gate.
        let at_others =
            self.held.values().filter(|(hold, _)| first.is_some_and(|(_, (first, _))| first.gate != hold.gate));
        let until = self.soonest(now, false).into_iter().chain(at_others.map(|(hold, _)| hold.until)).min();
        let is_first = |path: &Path| first.is_some_and(|(held, _)| held == path);
        Sleep {
            delay: if is_due { Some(now) } else { until }.map(|until| Duration::from_millis((until - now) as u64)),
            gate: first.map(|(_, (hold, _))| hold.clone()),
            last_failed_at: self
                .leaves()
                .iter()
                .find(|(path, _)| is_first(path))
                .map_or(0, |(_, leaf)| leaf.last_failed_at),
        }
    }
}
