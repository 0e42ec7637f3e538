//! Reading secrets, and what one invocation has learnt that no guest and no log may see.

use std::collections::HashMap;
use std::sync::Arc;

use async_trait::async_trait;
use parking_lot::Mutex;
use serde_json::{Map, Value};
use stepwell_contract::{Failure, Result, Security};

use crate::Egress;
use crate::redact::Redactor;

/// Fields that say who is calling. They appear in ordinary answers, which hiding them would damage.
const PUBLIC_FIELDS: [&str; 7] = ["username", "user", "client_id", "clientId", "grant_type", "scope", "audience"];

/// Where `stepwell:NAME` is looked up.
#[async_trait]
pub trait NamedSecrets: Send + Sync {
    async fn value_of(&self, name: &str) -> Result<String>;
}

/// For a run without a service: `stepwell:api-key` is `STEPWELL_SECRET_API_KEY`.
pub struct SecretsFromEnvironment;

#[async_trait]
impl NamedSecrets for SecretsFromEnvironment {
    async fn value_of(&self, name: &str) -> Result<String> {
        let suffix = name.to_ascii_uppercase().replace(|found: char| !found.is_ascii_alphanumeric(), "_");
        std::env::var(format!("STEPWELL_SECRET_{suffix}")).map_err(|_| {
            Failure::invalid_config(
                "SecretNotFound",
                format!("the secret `{name}` is not set; put it in the variable STEPWELL_SECRET_{suffix}"),
            )
        })
    }
}

#[derive(PartialEq)]
pub(crate) struct Secret {
    id: String,
    text: String,
    /// Present if the text is a JSON object.
    fields: Option<Map<String, Value>>,
}

impl Secret {
    fn new(id: &str, text: &str) -> Self {
        // A value from a file or from `echo` ends in a line break that is no part of it.
        let text = text.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n']);
        Self { id: id.to_owned(), fields: serde_json::from_str(text).ok(), text: text.to_owned() }
    }

    /// `wanted` is a field to name in the fix.
    pub fn fields(&self, wanted: &str) -> Result<&Map<String, Value>> {
        self.fields
            .as_ref()
            .ok_or_else(|| self.lacks(&format!("is not a JSON object; store it as {{\"{wanted}\": \"...\"}}")))
    }

    /// With no name, the key that it holds.
    pub fn field(&self, name: &str) -> Result<String> {
        if name.is_empty() && self.fields.as_ref().is_none_or(|fields| !fields.contains_key(name)) {
            return self.api_key();
        }
        match self.fields(name)?.get(name) {
            Some(Value::String(text)) => Ok(text.clone()),
            Some(other) if !other.is_null() => Ok(other.to_string()),
            _ => Err(self.lacks(&format!("has no field `{name}`; add it to the secret"))),
        }
    }

    /// The bare text, or an object's `apiKey`, or its only field.
    pub fn api_key(&self) -> Result<String> {
        match &self.fields {
            None if self.text.is_empty() => Err(self.lacks("is empty; store the key in it")),
            None => Ok(self.text.clone()),
            Some(fields) => {
                self.field(fields.keys().next().filter(|_| fields.len() == 1).map_or("apiKey", String::as_str))
            }
        }
    }

    fn lacks(&self, cause: &str) -> Failure {
        Failure::invalid_config("SecretMalformed", format!("the secret {} {cause}", self.id))
    }
}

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
        let id = security.secret_id.as_deref().ok_or_else(no_secret)?;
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
