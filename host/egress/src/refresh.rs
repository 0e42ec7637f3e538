//! The `refresh_token` grant, whose server may replace the refresh token each time that it is used.
//!
//! A grant is named by the token in the secret and the server's origin. So a new token in the secret starts a new grant,
//! and a new client secret or scope does not. The newest refresh token is stored before its access token is used. That
//! access token is stored too, since some servers revoke it at the next refresh, and hosts would take turns at that.

use std::time::{Duration, Instant, SystemTime};

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use stepwell_contract::{Failure, REFRESH_LEASE, RefreshLease, Result};

use crate::inspect::text_at;
use crate::token::access_token_in;
use crate::token_request::TokenRequest;
use crate::transport::parse_url;
use crate::{Access, StepEgress};

/// Well within the lease.
const LONGEST_REFRESH: Duration = Duration::from_secs(45);
const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
const TRIES_TO_STORE: usize = 10;

const NOT_STORED: &str = "the server has replaced the refresh token, and the new one ends with this process, so the one \
    in the secret may not work again; `stepwell serve` stores each new one";

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Stored {
    refresh_token: String,
    access: Option<StoredAccess>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct StoredAccess {
    token: String,
    expires_at: SystemTime,
    /// The digest of the request that it has answered.
    request: String,
}

impl StepEgress {
    /// `first` is the refresh token in the secret, and `refused` an access token that has just been turned down.
    pub(crate) async fn refresh(
        &self,
        request: &TokenRequest,
        first: &str,
        refused: Option<&String>,
    ) -> Result<(String, Duration)> {
        let own = StepEgress::new(self.egress.clone(), self.session.clone(), Access::default());
        let (request, first, refused) = (request.clone(), first.to_owned(), refused.cloned());
        // A task of its own, since a run that is cancelled half-way would lose the only token that works.
        let task = tokio::spawn(async move {
            let refreshed = own.refresh_under_lease(request, first, refused).await;
            (refreshed, own.take_warnings())
        });
        let (refreshed, warnings) = task.await.map_err(|_| Failure::retryable("Timeout", "the host is stopping"))?;
        self.warnings.lock().extend(warnings);
        refreshed
    }

    async fn refresh_under_lease(
        &self,
        request: TokenRequest,
        first: String,
        refused: Option<String>,
    ) -> Result<(String, Duration)> {
        let origin = parse_url(&request.url)?.origin().ascii_serialization();
        let grant = hex::encode(Sha256::digest(format!("{origin} {first}")));
        let lease = self.wait_for_lease(&grant).await?;
        self.session.hide(&first);
        let stored = lease.stored.as_deref().and_then(|text| serde_json::from_str(text).ok());
        let mut stored = stored.unwrap_or(Stored { refresh_token: first, access: None });
        let before = serde_json::to_string(&stored).ok();
        let refreshed = self.use_or_refresh(request, &mut stored, refused).await;
        let newer = serde_json::to_string(&stored).ok().filter(|after| Some(after) != before.as_ref());
        self.release(&grant, lease.fencing_token, newer.as_deref()).await?;
        refreshed
    }

    async fn use_or_refresh(
        &self,
        mut request: TokenRequest,
        stored: &mut Stored,
        refused: Option<String>,
    ) -> Result<(String, Duration)> {
        self.session.hide(&stored.refresh_token);
        let digest = request.digest();
        if let Some(access) = &stored.access
            && access.request == digest
            && Some(&access.token) != refused.as_ref()
            && let Ok(left) = access.expires_at.duration_since(SystemTime::now())
        {
            return Ok((access.token.clone(), left));
        }
        request.fields.insert("refresh_token".into(), stored.refresh_token.as_str().into());
        let silent = |_| Failure::retryable("Timeout", "the token endpoint took too long; check that it is up");
        let answer =
            tokio::time::timeout(LONGEST_REFRESH, self.ask_token_endpoint(&request)).await.map_err(silent)??;
        if let Some(newer) = text_at(&answer, "refresh_token")
            && !newer.is_empty()
            && newer != stored.refresh_token
        {
            self.session.hide(&newer);
            stored.refresh_token = newer;
            if self.egress.settings.refresh_tokens.is_none() {
                self.warn(NOT_STORED.to_owned());
            }
        }
        let (token, lifetime) = access_token_in(&answer, &request.auth)?;
        let expires_at = SystemTime::now().checked_add(lifetime);
        stored.access = expires_at.map(|expires_at| StoredAccess { token: token.clone(), expires_at, request: digest });
        Ok((token, lifetime))
    }

    async fn wait_for_lease(&self, grant: &str) -> Result<RefreshLease> {
        let (started, mut pause) = (Instant::now(), FIRST_PAUSE);
        while started.elapsed() < 2 * REFRESH_LEASE {
            if let Some(lease) = self.egress.refresh_tokens.lease(grant).await? {
                return Ok(lease);
            }
            tokio::time::sleep(pause).await;
            pause = LONGEST_PAUSE.min(2 * pause);
        }
        Err(Failure::retryable(
            "Timeout",
            "other runs have been refreshing it for two minutes; check the token endpoint",
        ))
    }

    async fn release(&self, grant: &str, fencing_token: i64, newer: Option<&str>) -> Result<()> {
        for _ in 1..TRIES_TO_STORE {
            if self.egress.refresh_tokens.release(grant, fencing_token, newer).await.is_ok() {
                return Ok(());
            }
            tokio::time::sleep(LONGEST_PAUSE).await;
        }
        self.egress.refresh_tokens.release(grant, fencing_token, newer).await
    }
}
