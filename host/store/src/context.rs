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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tables::access::TokenRow;
    use crate::tables::{set_setting, setting};
    use crate::{Location, Pool, Store, StoreError};

    #[tokio::test]
    async fn a_write_that_is_queued_behind_its_tokens_revocation_is_not_kept() {
        let folder = tempfile::tempdir().unwrap();
        let store = Store { database: Arc::new(Pool::open(&Location::File(folder.path().join("db"))).unwrap()) };
        let [id, name, scope, digest] = ["token-1", "ci", "write", "0"].map(String::from);
        let mut token = TokenRow { seq: 0, id, name, scope, digest, created_at: 0 };
        let token = store.write(move |write| token.insert(write.sql).map(|()| token)).await.unwrap();
        let set = |value: &'static str| {
            let store = &store;
            with_token(Some("token-1".into()), async move {
                store.write(move |write| set_setting(write.sql, "depth", value)).await
            })
        };

        set("before").await.unwrap();
        let revocation = store.write(move |write| token.delete(write.sql));
        assert!(matches!(set("after").await, Err(StoreError::Revoked)));
        revocation.await.unwrap();
        assert_eq!(store.read(|sql| setting(sql, "depth")).await.unwrap().unwrap(), "before");
    }
}
