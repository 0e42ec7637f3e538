//! A commit of writes that see no other under way, on any host. On SQLite, every commit is one.

use std::panic::{AssertUnwindSafe, catch_unwind};

use super::jobs::{Effects, MOST_BYTES_IN_A_COMMIT, Queue, Shared};
use crate::connection::Connection;
use crate::database::Write;
use crate::room::Room;
use crate::{Result, StoreError, Transaction};

const MOST_WRITES: usize = 256;

/// Adds to `writes` those that share it.
pub(super) fn commit(
    connection: &dyn Connection,
    writes: &mut Vec<Box<dyn Write>>,
    queue: &mut Queue,
    shared: &Shared,
) -> Result<Effects> {
    let committed = try_commit(connection, writes, queue, shared);
    let Err(error) = &committed else { return committed };
    connection.roll_back();
    if let (StoreError::DiskFull(_), Some(room)) = (error, &shared.room) {
        room.note_refusal(connection);
    }
    if let Some(hook) = shared.hook.get() {
        hook.undone();
    }
    committed
}

fn try_commit(
    connection: &dyn Connection,
    writes: &mut Vec<Box<dyn Write>>,
    queue: &mut Queue,
    shared: &Shared,
) -> Result<Effects> {
    let room = shared.room.as_ref();
    // Such a write commits alone, so that no other gets at the reserve.
    let needs_reserve = |write: &dyn Write| write.may_use_reserve() && room.is_some_and(Room::is_tight);
    let uses_reserve = needs_reserve(&*writes[0]);
    connection.begin_write()?;
    let before = room.map(|room| room.begin(connection, uses_reserve)).transpose()?;
    let mut effects = shared.run_first(connection, true)?;
    while let Some(write) = writes.last_mut() {
        effects.extend(on_its_own(connection, |transaction| write.apply(transaction))?.into_iter().flatten());
        if uses_reserve || writes.len() >= MOST_WRITES || connection.bytes_written() >= MOST_BYTES_IN_A_COMMIT {
            break;
        }
        // Other hosts wait for this commit, so it leaves out what could run beside theirs.
        let Some(next) = queue.next_if(|write| write.intent().is_none() && !needs_reserve(write)) else { break };
        writes.push(next);
    }
    if let Some(hook) = shared.hook.get() {
        let run = |transaction: &Transaction| {
            hook.last(transaction).inspect_err(|error| tracing::error!("no run could be started: {error}")).is_ok()
        };
        match on_its_own(connection, run)? {
            Some(of_the_hook) => effects.extend(of_the_hook),
            None => hook.undone(),
        }
    }
    match room.zip(before) {
        Some((room, before)) => room.commit(connection, &before)?,
        None => connection.commit()?,
    }
    Ok(effects)
}

/// Runs `work` so that it can be undone without the rest. Gives its effects if it is kept.
fn on_its_own(connection: &dyn Connection, work: impl FnOnce(&Transaction) -> bool) -> Result<Option<Effects>> {
    connection.begin_part()?;
    let transaction = Transaction::new(connection, true);
    let is_kept = catch_unwind(AssertUnwindSafe(|| work(&transaction))).unwrap_or(false);
    if let Some(cause) = connection.lost_transaction() {
        return Err(cause);
    }
    connection.end_part(is_kept)?;
    Ok(is_kept.then(|| transaction.into_effects()))
}
