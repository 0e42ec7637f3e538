//! A connection beside the writer's, for what must not wait behind any write: leases, notices and segments.

use std::collections::BTreeSet;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;

use super::listener::tell_hosts;
use super::server::Postgres;
use super::session::Session;
use crate::{Result, Sql, StoreError};

/// Notices that come within this time go together, and each only once.
const BETWEEN_NOTICES: Duration = Duration::from_millis(20);

enum Job {
    Notice(String),
    Work(Box<dyn FnOnce(&Session) + Send>),
}

/// Its transactions take none of the writers' locks.
pub struct SideConnection(Sender<Job>);

fn in_transaction<T>(session: &Session, work: impl FnOnce(&dyn Sql) -> Result<T>) -> Result<T> {
    session.begin_changes("");
    let done = work(session);
    let ended = session.end(if done.is_ok() { "COMMIT" } else { "ROLLBACK" });
    done.and_then(|done| ended.map(|()| done))
}

fn serve(session: &Session, jobs: &Receiver<Job>) {
    while let Ok(first) = jobs.recv() {
        let mut notices = BTreeSet::new();
        for job in std::iter::once(first).chain(jobs.try_iter()) {
            match job {
                Job::Notice(notice) => drop(notices.insert(notice)),
                Job::Work(work) => work(session),
            }
        }
        if !notices.is_empty() {
            let _ = in_transaction(session, |sql| notices.iter().try_for_each(|notice| tell_hosts(sql, notice)));
            std::thread::sleep(BETWEEN_NOTICES);
        }
    }
}

impl SideConnection {
    pub fn open(server: Postgres) -> Result<Self> {
        let (sender, jobs) = channel();
        std::thread::Builder::new().name("side".into()).spawn(move || serve(&Session::new(server), &jobs))?;
        Ok(Self(sender))
    }

    /// It may be lost. A commit that sent it itself would wait for every other that does.
    pub fn tell_hosts(&self, notice: String) {
        let _ = self.0.send(Job::Notice(notice));
    }

    pub async fn run<T: Send + 'static>(&self, work: impl FnOnce(&dyn Sql) -> Result<T> + Send + 'static) -> Result<T> {
        let (reply, outcome) = tokio::sync::oneshot::channel();
        let _ = self.0.send(Job::Work(Box::new(move |session| drop(reply.send(in_transaction(session, work))))));
        outcome.await.unwrap_or(Err(StoreError::Closed))
    }
}
