//! The newest refresh token of each OAuth grant, sealed with the master key, and the lease on refreshing it.
//!
//! Each lease has a higher fencing token than the one before. A holder whose lease has run out may still store what it
//! was given, since no one else has that token, but not over what a later holder has stored.

use std::sync::Arc;

use async_trait::async_trait;
use stepwell_contract::{Clock, Failure, REFRESH_LEASE, RefreshLease, RefreshTokens, Result};
use stepwell_store::{Sql, Store, StoreError, values, with_reserve};

use crate::cluster::NOW;
use crate::keys::Keys;

pub struct StoredRefreshTokens {
    pub store: Store,
    pub keys: Arc<Keys>,
    pub clock: Clock,
    /// Other hosts use the database too, so leases go by its clock.
    pub is_shared: bool,
}

/// The fencing token, and what is sealed.
type Taken = (i64, Option<Vec<u8>>);

fn take_lease(sql: &dyn Sql, id: &str, now: i64) -> Result<Option<Taken>, StoreError> {
    sql.run(
        "INSERT INTO refresh_tokens (id, fencing_token, stored_by, leased_until) VALUES ($1, 0, 0, 0) ON CONFLICT DO NOTHING",
        values![id],
    )?;
    sql.first(
        "UPDATE refresh_tokens SET fencing_token = fencing_token + 1, leased_until = $3 \
         WHERE id = $1 AND leased_until <= $2 RETURNING fencing_token, sealed",
        values![id, now, now + REFRESH_LEASE.as_millis() as i64],
    )
}

impl StoredRefreshTokens {
    /// Signed, since a bare digest would let one guess at the secret that names the grant.
    fn id_of(&self, grant: &str) -> String {
        self.keys.sign(&format!("grant {grant}"))
    }
}

#[async_trait]
impl RefreshTokens for StoredRefreshTokens {
    async fn lease(&self, grant: &str) -> Result<Option<RefreshLease>> {
        let (id, clock, is_shared) = (self.id_of(grant), self.clock.clone(), self.is_shared);
        let taken = self.store.write(move |transaction| {
            let sql = transaction.sql;
            let now =
                if is_shared { sql.one(&format!("SELECT {NOW}"), values![clock.manual_ms()])? } else { clock.now_ms() };
            take_lease(sql, &id, now)
        });
        let Some((fencing_token, sealed)) = taken.await? else { return Ok(None) };
        let stored = sealed.and_then(|sealed| self.keys.unseal(&self.id_of(grant), &sealed));
        Ok(Some(RefreshLease { stored, fencing_token }))
    }

    async fn release(&self, grant: &str, fencing_token: i64, newer: Option<&str>) -> Result<()> {
        let id = self.id_of(grant);
        let sealed = newer.map(|newer| self.keys.seal(&id, newer)).transpose();
        let sealed = sealed.map_err(|error| Failure::other("StoreFailed", error.message))?;
        let release = async {
            let written = self.store.write(move |transaction| {
                if let Some(sealed) = sealed {
                    transaction.sql.run(
                        "UPDATE refresh_tokens SET sealed = $3, stored_by = $2 WHERE id = $1 AND stored_by < $2",
                        values![id, fencing_token, sealed],
                    )?;
                }
                transaction.sql.run(
                    "UPDATE refresh_tokens SET leased_until = 0 WHERE id = $1 AND fencing_token = $2",
                    values![id, fencing_token],
                )
            });
            written.await
        };
        // The old token is spent, so the new one must be stored even on a full disk.
        Ok(with_reserve(release).await?)
    }
}
