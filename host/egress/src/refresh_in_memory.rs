//! Refresh tokens for a run without a service.

use std::collections::HashMap;

use async_trait::async_trait;
use parking_lot::Mutex;
use stepwell_contract::{RefreshLease, RefreshTokens, Result};

/// A holder cannot die without the process, so no lease runs out.
#[derive(Default)]
pub(crate) struct InMemory(Mutex<HashMap<String, InMemoryGrant>>);

#[derive(Default)]
struct InMemoryGrant {
    stored: Option<String>,
    is_leased: bool,
}

#[async_trait]
impl RefreshTokens for InMemory {
    async fn lease(&self, grant: &str) -> Result<Option<RefreshLease>> {
        let mut grants = self.0.lock();
        let grant = grants.entry(grant.to_owned()).or_default();
        let was_leased = std::mem::replace(&mut grant.is_leased, true);
        Ok((!was_leased).then(|| RefreshLease { stored: grant.stored.clone(), fencing_token: 0 }))
    }

    async fn release(&self, grant: &str, _: i64, newer: Option<&str>) -> Result<()> {
        if let Some(grant) = self.0.lock().get_mut(grant) {
            grant.is_leased = false;
            grant.stored = newer.map(str::to_owned).or(grant.stored.take());
        }
        Ok(())
    }
}
