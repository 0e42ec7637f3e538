//! What holds for every write that a task makes, so that no one write has to remember it.
//!
//! A task that is spawned starts afresh.

use std::sync::Arc;

use crate::{Result, Sql};

pub type Precondition = Arc<dyn Fn(&dyn Sql) -> Result<()> + Send + Sync>;

#[derive(Clone, Default)]
pub(crate) struct Context {
    pub may_use_reserve: bool,
    pub precondition: Option<Precondition>,
}

tokio::task_local! {
    static CONTEXT: Context;
}

pub(crate) fn current() -> Context {
    CONTEXT.try_with(Context::clone).unwrap_or_default()
}

/// Lets the writes of `work` commit on a full disk. It is for those that free room or lead to that, and each must be small.
pub async fn with_reserve<T>(work: impl Future<Output = T>) -> T {
    CONTEXT.scope(Context { may_use_reserve: true, ..current() }, work).await
}

/// Makes each write of `work` fail unless the check passes, in that write's own transaction.
pub async fn with_precondition<T>(precondition: Option<Precondition>, work: impl Future<Output = T>) -> T {
    CONTEXT.scope(Context { precondition, ..current() }, work).await
}
