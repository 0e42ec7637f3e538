//! A commit of writes that lock only their own keys, and so run beside other hosts'.
//!
//! A write that turns out to need more is run again as an exclusive one. So are all of them after a deadlock, or any other
//! error of the database's that does not say whose it was. An exclusive transaction cannot deadlock.

use std::panic::{AssertUnwindSafe, catch_unwind};

use super::jobs::{Effects, MOST_BYTES_IN_A_COMMIT, Queue, Shared};
use crate::connection::{Concurrent, Connection};
use crate::database::{Write, empty_write};
use crate::{Result, StoreError, Transaction};

/// Each may take a savepoint, and past 64 of those PostgreSQL slows down for everyone.
const MOST_WRITES: usize = 60;

enum Part {
    Kept(Effects),
    Undone,
    NeedsExclusive,
}

/// Leaves in `writes` those that the result is for. The others are back in the queue.
pub(super) fn commit(
    connection: &dyn Connection,
    writes: &mut Vec<Box<dyn Write>>,
    queue: &mut Queue,
    shared: &Shared,
) -> Result<Effects> {
    while writes.len() < MOST_WRITES
        && let Some(next) = queue.next_if(|write| write.intent().is_some())
    {
        writes.push(next);
    }
    let mut has_run_hook = false;
    let committed = try_commit(connection, writes, queue, shared, &mut has_run_hook);
    let Err(error) = &committed else { return committed };
    connection.roll_back();
    let is_final = matches!(error, StoreError::Unreachable(_) | StoreError::DiskFull(_));
    if let Some(hook) = shared.hook.get().filter(|_| is_final || has_run_hook) {
        hook.undone();
    }
    if !is_final {
        tracing::debug!("these writes are run again, one host at a time: {error}");
        for write in writes.iter_mut() {
            write.make_exclusive();
        }
        queue.put_back(std::mem::take(writes));
    }
    committed
}

fn try_commit(
    connection: &dyn Connection,
    writes: &mut Vec<Box<dyn Write>>,
    queue: &mut Queue,
    shared: &Shared,
    has_run_hook: &mut bool,
) -> Result<Effects> {
    let intents: Vec<_> = writes.iter().filter_map(|write| write.intent()).collect();
    let begun = connection.begin_concurrent(&intents)?;
    let mut effects = shared.run_first(&*begun, false)?;
    for index in 0..writes.len() {
        if connection.bytes_written() >= MOST_BYTES_IN_A_COMMIT {
            queue.put_back(writes.split_off(index));
            break;
        }
        match on_its_own(&*begun, |transaction| writes[index].apply(transaction))? {
            Part::Kept(of_the_write) => effects.extend(of_the_write),
            Part::Undone => {}
            Part::NeedsExclusive => {
                writes[index].make_exclusive();
                queue.put_back(writes.split_off(index));
                break;
            }
        }
    }
    if let Some(hook) = shared.hook.get() {
        *has_run_hook = true;
        match on_its_own(&*begun, |transaction| hook.last(transaction).is_ok())? {
            Part::Kept(of_the_hook) => effects.extend(of_the_hook),
            // An exclusive commit does it, or says why it cannot.
            Part::Undone | Part::NeedsExclusive => {
                hook.undone();
                queue.put_back(vec![empty_write()]);
            }
        }
    }
    begun.commit().map(|()| effects)
}

fn on_its_own(begun: &dyn Concurrent, work: impl FnOnce(&Transaction) -> bool) -> Result<Part> {
    begun.begin_part();
    let transaction = Transaction::new(begun, false);
    let is_kept = catch_unwind(AssertUnwindSafe(|| work(&transaction))).unwrap_or(false);
    if let Some(failure) = begun.failure() {
        return Err(failure);
    }
    let needs_exclusive = begun.take_need_for_exclusive();
    begun.end_part(is_kept && !needs_exclusive);
    Ok(match (needs_exclusive, is_kept) {
        (true, _) => Part::NeedsExclusive,
        (false, true) => Part::Kept(transaction.into_effects()),
        (false, false) => Part::Undone,
    })
}
