//! Group commit: whatever has queued up during one sync to disk shares the next.

mod concurrent;
mod exclusive;
mod jobs;

use std::sync::atomic::Ordering;
use std::sync::mpsc::Receiver;

pub use self::jobs::Job;
use self::jobs::Queue;
pub(crate) use self::jobs::Shared;
use crate::connection::Connection;

pub fn serve(connection: &dyn Connection, jobs: &Receiver<Job>, shared: &Shared) {
    let mut queue = Queue::new(jobs);
    while let Some(job) = queue.wait() {
        let mut writes = match job {
            Job::Write(first) => vec![first],
            Job::Shrink(when, reply) => {
                let _ = reply.send(shared.room.as_ref().map_or(Ok(false), |room| room.shrink(connection, when)));
                continue;
            }
        };
        let is_exclusive = writes[0].intent().is_none();
        let commit = if is_exclusive { exclusive::commit } else { concurrent::commit };
        let committed = commit(connection, &mut writes, &mut queue, shared).map(|effects| {
            for effect in effects {
                effect();
            }
            shared.commits.fetch_add(1, Ordering::Relaxed);
            shared.exclusive_commits.fetch_add(is_exclusive.into(), Ordering::Relaxed);
            shared.writes.fetch_add(writes.len() as u64, Ordering::Relaxed);
        });
        for write in writes {
            write.settle(committed.clone());
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::sync::mpsc::channel;

    use super::jobs::MOST_BYTES_IN_A_COMMIT;
    use crate::{Location, Pool, Store, StoreError, settings};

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
