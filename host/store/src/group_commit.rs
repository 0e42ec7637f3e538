//! Group commit: whatever has queued up during one sync to disk shares the next.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering;
use std::sync::mpsc::Receiver;

use crate::connection::Connection;
use crate::database::Write;
use crate::pool::Shared;
use crate::{Result, Transaction};

const MOST_WRITES_IN_A_COMMIT: usize = 256;

type Effects = Vec<Box<dyn FnOnce() + Send>>;

pub fn serve(connection: &dyn Connection, queue: &Receiver<Box<dyn Write>>, shared: &Shared) {
    while let Ok(first) = queue.recv() {
        let mut writes = vec![first];
        let committed = commit(connection, &mut writes, queue, shared);
        if committed.is_err() {
            let _ = connection.command("ROLLBACK");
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
    queue: &Receiver<Box<dyn Write>>,
    shared: &Shared,
) -> Result<Effects> {
    // Beside any other write, a claim has the turn anyway.
    writes.extend((!writes[0].needs_turn()).then(|| queue.try_recv().ok()).flatten());
    let needs_turn = writes.iter().any(|write| write.needs_turn());
    let has_turn = if needs_turn { connection.begin_write().map(|()| true) } else { connection.begin_out_of_turn() }?;
    let opening = Transaction::new(connection, has_turn);
    shared.hook.get().map(|hook| hook.first(&opening)).transpose()?;
    let mut effects = opening.into_effects();
    while let Some(write) = writes.last_mut() {
        effects.extend(on_its_own(connection, has_turn, |transaction| write.apply(transaction))?.into_iter().flatten());
        let Some(next) = (has_turn && writes.len() < MOST_WRITES_IN_A_COMMIT).then(|| queue.try_recv().ok()).flatten()
        else {
            break;
        };
        writes.push(next);
    }
    if let Some(hook) = shared.hook.get() {
        let run = |transaction: &Transaction| {
            hook.last(transaction).inspect_err(|error| tracing::error!("no run could be started: {error}")).is_ok()
        };
        match on_its_own(connection, has_turn, run)? {
            Some(of_the_hook) => effects.extend(of_the_hook),
            None => hook.undone(),
        }
    }
    connection.commit()?;
    Ok(effects)
}

/// Runs `work` so that it can be undone without the rest. Gives its effects if it is kept.
fn on_its_own(
    connection: &dyn Connection,
    has_turn: bool,
    work: impl FnOnce(&Transaction) -> bool,
) -> Result<Option<Effects>> {
    connection.command("SAVEPOINT one_write")?;
    let transaction = Transaction::new(connection, has_turn);
    let is_kept = catch_unwind(AssertUnwindSafe(|| work(&transaction))).unwrap_or(false);
    if let Some(cause) = connection.lost_transaction() {
        return Err(cause);
    }
    if !is_kept {
        connection.command("ROLLBACK TO one_write")?;
    }
    connection.command("RELEASE one_write")?;
    Ok(is_kept.then(|| transaction.into_effects()))
}
