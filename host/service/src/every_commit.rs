//! The work that joins every transaction: checking the host's lease first, and claiming due runs last.

use std::sync::{Arc, Weak};

use tokio::runtime::Handle;

use stepwell_base::{Error, ErrorCode, Result};
use stepwell_queue::Queue;
use stepwell_store::{EachCommit, StoreError, Transaction};

use crate::membership::Membership;

/// Its references are weak, since the database keeps it, and the parts keep the database.
pub(crate) struct EveryCommit {
    membership: Weak<Membership>,
    queue: Weak<Queue>,
    runtime: Handle,
}

impl EveryCommit {
    pub fn new(membership: &Arc<Membership>, queue: &Arc<Queue>) -> Self {
        Self { membership: Arc::downgrade(membership), queue: Arc::downgrade(queue), runtime: Handle::current() }
    }
}

/// The database's own failures keep their kind, since callers wait those out.
fn as_store_error(error: Error) -> StoreError {
    match error.code {
        ErrorCode::Unavailable => StoreError::Unreachable("the connection was lost".into()),
        ErrorCode::DiskFull => StoreError::DiskFull("the database is full".into()),
        _ => StoreError::Other(error.message),
    }
}

impl EachCommit for EveryCommit {
    fn first(&self, transaction: &Transaction) -> Result<(), StoreError> {
        let Some(membership) = self.membership.upgrade() else { return Ok(()) };
        membership.check_lease(transaction).map_err(as_store_error)
    }

    fn last(&self, transaction: &Transaction) -> Result<(), StoreError> {
        let Some(queue) = self.queue.upgrade() else { return Ok(()) };
        queue.claim_due_runs(transaction, &self.runtime).map_err(as_store_error)
    }

    fn undone(&self) {
        if let Some(queue) = self.queue.upgrade() {
            queue.scheduler.note_failed_commit();
        }
    }
}
