//! Whether writes commit, found out by making one.

use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use futures::future::{BoxFuture, Shared};
use parking_lot::Mutex;

use stepwell_base::{Error, ErrorCode, Result};
use stepwell_contract::Clock;
use stepwell_queue::Scheduler;
use stepwell_store::{Store, settings};

const LONGEST_COMMIT: Duration = Duration::from_secs(3);

type Outcome = Shared<BoxFuture<'static, Result<()>>>;

pub struct Readiness {
    store: Store,
    clock: Clock,
    scheduler: Arc<Scheduler>,
    /// The last trial write. Callers share one that is under way, so that none pile up behind a writer that is stuck.
    last_probe: Mutex<Option<(tokio::task::AbortHandle, Outcome)>>,
}

impl Readiness {
    pub fn new(store: Store, clock: Clock, scheduler: Arc<Scheduler>) -> Self {
        Self { store, clock, scheduler, last_probe: Mutex::default() }
    }

    fn start_or_join(&self) -> Outcome {
        let mut last = self.last_probe.lock();
        if let Some((task, outcome)) = &*last
            && !task.is_finished()
        {
            return outcome.clone();
        }
        let database = self.store.database.clone();
        let clock = self.clock.clone();
        let task = tokio::spawn(self.store.write(move |transaction| -> Result<()> {
            database.check_room()?;
            Ok(settings::set(transaction.sql, "probed at", &clock.now_ms().to_string())?)
        }));
        let handle = task.abort_handle();
        let outcome = async { task.await.map_err(Error::internal)? }.boxed().shared();
        *last = Some((handle, outcome.clone()));
        outcome
    }
    pub async fn check(&self) -> Result<()> {
        let unready = |cause: String| Err(Error::new(ErrorCode::Unavailable, cause));
        if self.scheduler.is_draining() {
            return unready("the service is stopping".into());
        }
        match self.clock.timeout(LONGEST_COMMIT, self.start_or_join()).await {
            Ok(Ok(())) => Ok(()),
            Ok(Err(error)) => unready(format!("writes cannot commit: {error}")),
            Err(_) => unready(format!(
                "writes cannot commit: one has waited for {LONGEST_COMMIT:?}; check the disk, and what else uses the database"
            )),
        }
    }
}
