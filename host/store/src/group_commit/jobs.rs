//! What waits for the writing thread, in its order.

use std::collections::VecDeque;
use std::sync::atomic::AtomicU64;
use std::sync::mpsc::Receiver;
use std::sync::{Arc, OnceLock};

use tokio::sync::oneshot;

use crate::database::Write;
use crate::room::Room;
use crate::{EachCommit, Result, Shrink, Sql, Transaction};

/// A commit takes no more writes past this, since the first of them waits for them all.
pub(super) const MOST_BYTES_IN_A_COMMIT: usize = 2 << 20;

pub(super) type Effects = Vec<Box<dyn FnOnce() + Send>>;

pub enum Job {
    Write(Box<dyn Write>),
    Shrink(Shrink, oneshot::Sender<Result<bool>>),
}

#[derive(Default)]
pub(crate) struct Shared {
    /// A server looks after its own disk.
    pub room: Option<Room>,
    pub hook: OnceLock<Arc<dyn EachCommit>>,
    pub writes: AtomicU64,
    pub commits: AtomicU64,
    pub exclusive_commits: AtomicU64,
}

impl Shared {
    /// The hook's work before a transaction's writes.
    pub(super) fn run_first(&self, sql: &dyn Sql, is_exclusive: bool) -> Result<Effects> {
        let opening = Transaction::new(sql, is_exclusive);
        if let Some(hook) = self.hook.get() {
            hook.first(&opening)?;
        }
        Ok(opening.into_effects())
    }
}

pub(super) struct Queue<'a> {
    jobs: &'a Receiver<Job>,
    /// They could not share the last commit.
    held_back: VecDeque<Job>,
}

impl<'a> Queue<'a> {
    pub fn new(jobs: &'a Receiver<Job>) -> Self {
        Self { jobs, held_back: VecDeque::new() }
    }

    /// Gives nothing once the store is closed.
    pub fn wait(&mut self) -> Option<Job> {
        self.held_back.pop_front().or_else(|| self.jobs.recv().ok())
    }

    pub fn next_if(&mut self, may_share: impl FnOnce(&dyn Write) -> bool) -> Option<Box<dyn Write>> {
        match self.held_back.pop_front().or_else(|| self.jobs.try_recv().ok())? {
            Job::Write(write) if may_share(&*write) => Some(write),
            job => {
                self.held_back.push_front(job);
                None
            }
        }
    }

    /// They come next.
    pub fn put_back(&mut self, writes: Vec<Box<dyn Write>>) {
        for write in writes.into_iter().rev() {
            self.held_back.push_front(Job::Write(write));
        }
    }
}
