//! Where the newest refresh token of each OAuth grant is kept.
//!
//! A server that rotates refresh tokens takes each one once, and may revoke the whole grant if it sees one again. So
//! only the holder of a grant's lease may refresh it.

use std::time::Duration;

use async_trait::async_trait;

use crate::Result;

/// A lease that has not been released by then is free for others.
pub const REFRESH_LEASE: Duration = Duration::from_secs(60);

pub struct RefreshLease {
    /// What the last holder has stored.
    pub stored: Option<String>,
    /// Tells this lease from later ones.
    pub fencing_token: i64,
}

#[async_trait]
pub trait RefreshTokens: Send + Sync {
    /// Gives nothing while someone else holds the lease.
    async fn lease(&self, grant: &str) -> Result<Option<RefreshLease>>;
    /// Ends the lease, and stores `newer` unless a later holder has stored something.
    async fn release(&self, grant: &str, fencing_token: i64, newer: Option<&str>) -> Result<()>;
}
