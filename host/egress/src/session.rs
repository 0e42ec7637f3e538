//! What one invocation has learnt that no guest and no log may see.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use stepwell_contract::{Failure, Result, Security};

use crate::Egress;
use crate::redact::Redactor;
use crate::secrets::Secret;

/// Fields that say who is calling. They appear in ordinary answers, which hiding them would damage.
const PUBLIC_FIELDS: [&str; 7] = ["username", "user", "client_id", "clientId", "grant_type", "scope", "audience"];

/// A session token that the host took out of an answer.
#[derive(Clone)]
pub(crate) struct Kept {
    pub origin: url::Origin,
    pub name: String,
    /// Empty if the answer held none.
    pub token: String,
    pub value: String,
}

/// Lives in memory for one invocation.
#[derive(Default)]
pub struct Session {
    secrets: Mutex<HashMap<String, Arc<Secret>>>,
    pub(crate) kept: Mutex<Vec<Kept>>,
    redactor: Mutex<Redactor>,
}

impl Session {
    pub(crate) fn hide(&self, secret: &str) {
        self.redactor.lock().add(secret);
    }

    pub(crate) fn hide_field(&self, name: &str, value: &str) {
        if !PUBLIC_FIELDS.contains(&name) {
            self.hide(value);
        }
    }

    pub(crate) fn redactor(&self) -> Redactor {
        self.redactor.lock().clone()
    }

    /// The config's secret, read once for the invocation.
    pub(crate) async fn secret(&self, egress: &Egress, security: &Security) -> Result<Arc<Secret>> {
        let no_secret = || {
            Failure::invalid_config(
                "SecretNotFound",
                "the step needs a secret; add `secretArn` to its `securityConfig`",
            )
        };
        self.secret_named(security.secret_id.as_deref().ok_or_else(no_secret)?, egress, security).await
    }

    pub(crate) async fn secret_named(&self, id: &str, egress: &Egress, security: &Security) -> Result<Arc<Secret>> {
        // One role's right to read it says nothing of another's.
        let key = format!("{id} {:?} {:?}", security.role_arn, security.external_id);
        if let Some(secret) = self.secrets.lock().get(&key) {
            return Ok(secret.clone());
        }
        let cache_time = egress.settings.secret_cache_time;
        let read = async {
            let text = match id.strip_prefix("stepwell:") {
                Some(name) => egress.named_secrets.value_of(name).await?,
                None if egress.transport.script.is_some() => egress.named_secrets.value_of(id).await?,
                None => egress.aws.secret_value(id, security).await?,
            };
            Ok((Arc::new(Secret::new(id, &text)), cache_time))
        };
        let secret =
            if cache_time.is_zero() { read.await?.0 } else { egress.secrets.get(key.clone(), None, read).await? };
        self.secrets.lock().insert(key, secret.clone());
        Ok(secret)
    }
}

impl Egress {
    /// Reads the config's secret, to show that it can be done.
    pub async fn check_secret(&self, security: &Security) -> Result<()> {
        Session::default().secret(self, security).await.map(drop)
    }
}
