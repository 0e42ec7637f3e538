//! The replies that are kept for requests with an `Idempotency-Key`.

use serde::Serialize;
use serde::de::DeserializeOwned;

use stepwell_store::{Sql, values};

use crate::error::{Error, Result};
use crate::keys::Keys;

/// An `Idempotency-Key`, and a digest of the request that carries it.
#[derive(Clone)]
pub struct IdempotencyKey {
    pub key: String,
    pub fingerprint: String,
}

impl IdempotencyKey {
    /// Signed, since the request may have held a secret that a bare digest would let one guess at.
    fn signed_fingerprint(&self, keys: &Keys) -> String {
        keys.sign(&format!("request {}", self.fingerprint))
    }

    /// The reply that the first request with this key has had, if there was one.
    pub fn first_reply<T: DeserializeOwned>(&self, sql: &dyn Sql, keys: &Keys) -> Result<Option<T>> {
        sql.lock(&self.key);
        let stored: Option<(String, String)> =
            sql.first("SELECT fingerprint, reply FROM replies WHERE key = $1", values![self.key])?;
        let Some((fingerprint, reply)) = stored else { return Ok(None) };
        if fingerprint != self.signed_fingerprint(keys) {
            return Err(Error::conflict(
                "this Idempotency-Key has been used for another request; use a new key for each",
            ));
        }
        serde_json::from_str(&reply).map(Some).map_err(Error::internal)
    }

    pub fn keep_reply(&self, sql: &dyn Sql, keys: &Keys, reply: &impl Serialize, now: i64) -> Result<()> {
        let reply = serde_json::to_string(reply).map_err(Error::internal)?;
        Ok(sql.run(
            "INSERT INTO replies (key, fingerprint, reply, created_at) VALUES ($1, $2, $3, $4)",
            values![self.key, self.signed_fingerprint(keys), reply, now],
        )?)
    }
}

/// Removes some that are older than `cutoff`, and says how many.
pub fn expire_replies(sql: &dyn Sql, cutoff: i64) -> Result<u64> {
    let statement = "DELETE FROM replies WHERE key IN (SELECT key FROM replies WHERE created_at < $1 LIMIT 100)";
    Ok(sql.execute(statement, values![cutoff])?)
}
