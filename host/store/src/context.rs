//! What holds for every write that a task makes, so that no one write has to remember it.
//!
//! A task that is spawned starts afresh.

use std::sync::Arc;

#[derive(Clone, Default)]
pub(crate) struct Context {
    pub may_use_reserve: bool,
    pub token_id: Option<Arc<str>>,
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

/// Makes each write of `work` fail unless this stored token still exists, in that write's own transaction.
pub async fn with_token<T>(token_id: Option<Arc<str>>, work: impl Future<Output = T>) -> T {
    CONTEXT.scope(Context { token_id, ..current() }, work).await
}
