//! Group commit: whatever has queued up during one sync to disk shares the next.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering;
use std::sync::mpsc::Receiver;

use super::Shared;
use super::connection::Connection;
use crate::database::Write;
use crate::{Result, StoreError, Transaction};

const MOST_WRITES_IN_A_COMMIT: usize = 256;

type Effects = Vec<Box<dyn FnOnce() + Send>>;

pub(super) fn serve(connection: &Connection, queue: &Receiver<Box<dyn Write>>, shared: &Shared) {
    while let Ok(first) = queue.recv() {
        let mut writes = vec![first];
        let committed = commit(connection, &mut writes, queue, shared);
        if connection.is_in_transaction() {
            let _ = connection.run("ROLLBACK");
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
    connection: &Connection,
    writes: &mut Vec<Box<dyn Write>>,
    queue: &Receiver<Box<dyn Write>>,
    shared: &Shared,
) -> Result<Effects> {
    connection.run("BEGIN IMMEDIATE")?;
    let mut effects = Effects::new();
    while let Some(write) = writes.last_mut() {
        effects.extend(on_its_own(connection, |transaction| write.apply(transaction))?.into_iter().flatten());
        let Some(next) = (writes.len() < MOST_WRITES_IN_A_COMMIT).then(|| queue.try_recv().ok()).flatten() else {
            break;
        };
        writes.push(next);
    }
    if let Some(hook) = shared.hook.get() {
        let run = |transaction: &Transaction| {
            hook.run(transaction).inspect_err(|error| tracing::error!("no run could be started: {error}")).is_ok()
        };
        match on_its_own(connection, run)? {
            Some(of_the_hook) => effects.extend(of_the_hook),
            None => hook.undone(),
        }
    }
    connection.run("COMMIT")?;
    Ok(effects)
}

/// Runs `work` so that it can be undone without the rest. Gives its effects if it is kept.
fn on_its_own(connection: &Connection, work: impl FnOnce(&Transaction) -> bool) -> Result<Option<Effects>> {
    connection.run("SAVEPOINT one_write")?;
    let transaction = Transaction::new(connection);
    let is_kept = catch_unwind(AssertUnwindSafe(|| work(&transaction))).unwrap_or(false);
    if !connection.is_in_transaction() {
        return Err(StoreError::DiskFull("the database gave up a transaction".into()));
    }
    if !is_kept {
        connection.run("ROLLBACK TO one_write")?;
    }
    connection.run("RELEASE one_write")?;
    Ok(is_kept.then(|| transaction.into_effects()))
}
