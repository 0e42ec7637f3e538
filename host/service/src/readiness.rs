//! Whether writes commit, found out by making one.

use std::time::Duration;

use futures::FutureExt;
use futures::future::{BoxFuture, Shared};
use parking_lot::Mutex;
use stepwell_store::{Store, now_ms, tables};

use crate::{Error, ErrorCode, Result, Service};

const LONGEST_COMMIT: Duration = Duration::from_secs(3);

type Outcome = Shared<BoxFuture<'static, Result<()>>>;

/// The last trial write. Callers share one that is under way, so that none pile up behind a writer that is stuck.
#[derive(Default)]
pub(crate) struct Probe(Mutex<Option<(tokio::task::AbortHandle, Outcome)>>);

impl Probe {
    fn start_or_join(&self, store: &Store) -> Outcome {
        let mut last = self.0.lock();
        if let Some((task, outcome)) = &*last
            && !task.is_finished()
        {
            return outcome.clone();
        }
        let database = store.database.clone();
        let task = tokio::spawn(store.write(move |transaction| -> Result<()> {
            database.check_room()?;
            Ok(tables::set_setting(transaction.sql, "probed at", &now_ms().to_string())?)
        }));
        let handle = task.abort_handle();
        let outcome = async { task.await.map_err(Error::internal)? }.boxed().shared();
        *last = Some((handle, outcome.clone()));
        outcome
    }
}

impl Service {
    pub async fn check_readiness(&self) -> Result<()> {
        let unready = |cause: String| Err(Error::new(ErrorCode::Unavailable, cause));
        if self.is_draining() {
            return unready("the service is stopping".into());
        }
        match tokio::time::timeout(LONGEST_COMMIT, self.probe.start_or_join(&self.store)).await {
            Ok(Ok(())) => Ok(()),
            Ok(Err(error)) => unready(format!("writes cannot commit: {error}")),
            Err(_) => unready(format!(
                "writes cannot commit: one has waited for {LONGEST_COMMIT:?}; check the disk, and what else uses the database"
            )),
        }
    }
}
