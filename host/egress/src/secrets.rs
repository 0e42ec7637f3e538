//! Where secrets are read from, and the fields that one holds.

use async_trait::async_trait;
use serde_json::{Map, Value};
use stepwell_contract::{Failure, Result};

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
    pub fn new(id: &str, text: &str) -> Self {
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

    /// The bare text, or an object's `password`.
    pub fn password(&self) -> Result<String> {
        match &self.fields {
            None if self.text.is_empty() => Err(self.lacks("is empty; store the password in it")),
            None => Ok(self.text.clone()),
            Some(_) => self.field("password"),
        }
    }

    /// With PEM text that a config gives beside it.
    pub fn after(&self, certificate: &str, fields: &[&str]) -> Self {
        Self::new(&self.id, &format!("{certificate}\n{}", self.text_or_fields(fields)))
    }

    /// Iceberg writes a client as `ID:SECRET`, or as its secret alone.
    pub fn as_catalog_client(&self) -> Self {
        let fields = match self.text.split_once(':') {
            _ if self.fields.is_some() => return Self::new(&self.id, &self.text),
            Some((id, secret)) => serde_json::json!({ "client_id": id, "client_secret": secret }),
            None => serde_json::json!({ "client_secret": self.text }),
        };
        Self::new(&self.id, &fields.to_string())
    }

    /// The first of these fields that it has.
    pub fn any_field(&self, names: &[&str]) -> Option<String> {
        names.iter().find_map(|name| self.field(name).ok())
    }

    /// Its whole text, or if it is a JSON object, those of these fields that it has.
    pub fn text_or_fields(&self, names: &[&str]) -> String {
        match self.fields {
            Some(_) => names.iter().filter_map(|name| self.field(name).ok()).collect::<Vec<_>>().join("\n"),
            None => self.text.clone(),
        }
    }

    pub fn lacks(&self, cause: &str) -> Failure {
        Failure::invalid_config("SecretMalformed", format!("the secret {} {cause}", self.id))
    }
}
