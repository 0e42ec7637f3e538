//! Group commit: whatever has queued up during one sync to disk shares the next.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::Receiver;
use std::sync::{Arc, OnceLock};

use tokio::sync::oneshot;

use crate::connection::Connection;
use crate::database::Write;

use crate::room::Room;
use crate::{EachCommit, Result, Shrink, StoreError, Transaction};

const MOST_WRITES_IN_A_COMMIT: usize = 256;
/// A commit takes no more writes past this, since the first of them waits for them all.
const MOST_BYTES_IN_A_COMMIT: usize = 2 << 20;

type Effects = Vec<Box<dyn FnOnce() + Send>>;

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
}

struct Queue<'a> {
    jobs: &'a Receiver<Job>,
    /// It came during a commit that it could not share.
    held_back: Option<Job>,
    room: Option<&'a Room>,
}

impl Queue<'_> {
    /// Such a write commits alone, so that no other gets at the reserve.
    fn needs_reserve(&self, write: &dyn Write) -> bool {
        write.may_use_reserve() && self.room.is_some_and(Room::is_tight)
    }

    fn next_to_share(&mut self) -> Option<Box<dyn Write>> {
        match self.held_back.take().or_else(|| self.jobs.try_recv().ok())? {
            Job::Write(write) if !self.needs_reserve(&*write) => Some(write),
            job => {
                self.held_back = Some(job);
                None
            }
        }
    }
}

pub fn serve(connection: &dyn Connection, jobs: &Receiver<Job>, shared: &Shared) {
    let mut queue = Queue { jobs, held_back: None, room: shared.room.as_ref() };
    while let Some(job) = queue.held_back.take().or_else(|| jobs.recv().ok()) {
        let mut writes = match job {
            Job::Write(first) => vec![first],
            Job::Shrink(when, reply) => {
                let _ = reply.send(queue.room.map_or(Ok(false), |room| room.shrink(connection, when)));
                continue;
            }
        };
        let committed = commit(connection, &mut writes, &mut queue, shared);
        if committed.is_err() {
            let _ = connection.command("ROLLBACK");
        }
        if let (Err(StoreError::DiskFull(_)), Some(room)) = (&committed, queue.room) {
            room.note_refusal(connection);
        }
        let committed = committed.map(|effects| effects.into_iter().for_each(|effect| effect()));
        match &committed {
            Ok(()) => {
                shared.commits.fetch_add(1, Ordering::Relaxed);
                shared.writes.fetch_add(writes.len() as u64, Ordering::Relaxed);
            }
            Err(_) => shared.hook.get().iter().for_each(|hook| hook.undone()),
        }
        writes.into_iter().for_each(|write| write.settle(committed.clone()));
    }
}

fn commit(
    connection: &dyn Connection,
    writes: &mut Vec<Box<dyn Write>>,
    queue: &mut Queue,
    shared: &Shared,
) -> Result<Effects> {
    let needs_reserve = queue.needs_reserve(&*writes[0]);
    // Beside any other write, a claim has the write lock anyway.
    writes.extend((!writes[0].needs_write_lock()).then(|| queue.next_to_share()).flatten());
    let needs_write_lock = writes.iter().any(|write| write.needs_write_lock());
    let has_write_lock =
        if needs_write_lock { connection.begin_write().map(|()| true) } else { connection.begin_without_lock() }?;
    let before = queue.room.map(|room| room.begin(connection, needs_reserve)).transpose()?;
    let opening = Transaction::new(connection, has_write_lock);
    shared.hook.get().map(|hook| hook.first(&opening)).transpose()?;
    let mut effects = opening.into_effects();
    while let Some(write) = writes.last_mut() {
        effects.extend(
            on_its_own(connection, has_write_lock, |transaction| write.apply(transaction))?.into_iter().flatten(),
        );
        let is_full = writes.len() >= MOST_WRITES_IN_A_COMMIT || connection.bytes_written() >= MOST_BYTES_IN_A_COMMIT;
        let takes_more = has_write_lock && !needs_reserve && !is_full;
        let Some(next) = takes_more.then(|| queue.next_to_share()).flatten() else { break };
        writes.push(next);
    }
    if let Some(hook) = shared.hook.get() {
        let run = |transaction: &Transaction| {
            hook.last(transaction).inspect_err(|error| tracing::error!("no run could be started: {error}")).is_ok()
        };
        match on_its_own(connection, has_write_lock, run)? {
            Some(of_the_hook) => effects.extend(of_the_hook),
            None => hook.undone(),
        }
    }
    match queue.room.zip(before) {
        Some((room, before)) => room.commit(connection, &before)?,
        None => connection.commit()?,
    }
    Ok(effects)
}

/// Runs `work` so that it can be undone without the rest. Gives its effects if it is kept.
fn on_its_own(
    connection: &dyn Connection,
    has_write_lock: bool,
    work: impl FnOnce(&Transaction) -> bool,
) -> Result<Option<Effects>> {
    connection.begin_part()?;
    let transaction = Transaction::new(connection, has_write_lock);
    let is_kept = catch_unwind(AssertUnwindSafe(|| work(&transaction))).unwrap_or(false);
    if let Some(cause) = connection.lost_transaction() {
        return Err(cause);
    }
    connection.end_part(is_kept)?;
    Ok(is_kept.then(|| transaction.into_effects()))
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::channel;

    use super::*;
    use crate::{Location, Pool, Store, settings};

    /// How many commits eight writes take that are all waiting when the first begins.
    async fn commits_for(bytes_each: usize) -> u64 {
        let folder = tempfile::tempdir().unwrap();
        let store = Store { database: Arc::new(Pool::open(&Location::File(folder.path().join("db"))).unwrap()) };
        let (release, released) = channel();
        let first = store.write(move |_| released.recv().map_err(|_| StoreError::Closed));
        let write = |_| store.write(move |transaction| settings::set(transaction.sql, "a", &"x".repeat(bytes_each)));
        let writes: Vec<_> = (0..8).map(write).collect();
        release.send(()).unwrap();
        first.await.unwrap();
        for write in writes {
            write.await.unwrap();
        }
        store.database.counts().commits
    }

    #[tokio::test]
    async fn waiting_writes_share_a_commit_until_it_is_large() {
        assert_eq!(commits_for(100).await, 1);
        assert_eq!(commits_for(MOST_BYTES_IN_A_COMMIT / 2).await, 4);
    }
}
