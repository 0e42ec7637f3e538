use std::sync::Arc;
use std::time::Duration;

use stepwell_store::tables::expiry::{Cutoffs, remove_batch};
use stepwell_store::{now_ms, with_reserve};

use crate::Service;

/// How long an `Idempotency-Key` is remembered.
const REPLY_RETENTION: Duration = Duration::from_secs(24 * 3600);
/// For one that was sent or fetched, and never installed.
const UNUSED_COMPONENT_RETENTION: Duration = Duration::from_secs(24 * 3600);

impl Service {
    pub(crate) async fn expire_for_ever(self: Arc<Self>) {
        let (traces, invocations) = (self.settings.trace_retention, self.settings.invocation_retention);
        let pause = (traces.min(invocations) / 4).clamp(Duration::from_millis(500), Duration::from_secs(600));
        loop {
            let ago = |age: Duration| now_ms().saturating_sub(age.as_millis() as i64);
            let cutoffs = Cutoffs {
                traces: ago(traces),
                invocations: ago(invocations),
                replies: ago(REPLY_RETENTION),
                unused_components: ago(UNUSED_COMPONENT_RETENTION),
            };
            let removed = with_reserve(async {
                self.store.write(move |transaction| remove_batch(transaction.sql, cutoffs)).await
            })
            .await;
            if removed.inspect_err(|error| tracing::warn!("old traces could not be removed: {error}")).unwrap_or(false)
            {
                self.rows_removed.notify_one();
            } else {
                tokio::time::sleep(pause).await;
            }
        }
    }
}
