//! How a schema registry is reached, and which of its subjects are a topic's.

use stepwell_contract::PropertyProblem;
use url::Url;

use super::access::certificate;
use super::values::{Result, choice, missing, text};
use super::{Properties, Sasl};

pub(super) const CONFLUENT_URL: &str = "confluent-registry.url";
const CREDENTIALS_SOURCE: &str = "avro-confluent.basic-auth.credentials-source";
const USER_INFO: &str = "avro-confluent.basic-auth.user-info";

/// One of the two halves of a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum MessagePart {
    Key,
    Value,
}

impl MessagePart {
    pub fn name(self) -> &'static str {
        match self {
            Self::Key => "key",
            Self::Value => "value",
        }
    }
}

/// It is not `Debug`, since it may hold a secret.
#[derive(Clone)]
pub struct RegistryAccess {
    /// With no `/` at its end.
    pub url: String,
    /// The property that gives it.
    pub url_property: &'static str,
    /// `USER:PASSWORD`, for basic authentication.
    pub user_info: Option<String>,
    /// PEM, trusted beside the system's roots.
    pub certificate: Option<String>,
    /// Otherwise a sink writes with its subject's latest version.
    pub registers: bool,
    key_subject: Option<String>,
    value_subject: Option<String>,
}

impl RegistryAccess {
    pub(super) fn of_kafka(properties: &Properties, sasl: Option<&Sasl>) -> Result<Self> {
        let given = text(properties, USER_INFO).map(str::to_owned);
        let user_info = match choice(properties, CREDENTIALS_SOURCE, &[("USER_INFO", false), ("SASL_INHERIT", true)])? {
            None => given,
            Some(false) => Some(given.ok_or_else(|| missing(USER_INFO, "USER_INFO"))?),
            Some(true) => {
                let sasl = sasl.ok_or_else(|| missing("sasl.username", "SASL_INHERIT"))?;
                Some(format!("{}:{}", sasl.username, sasl.password))
            }
        };
        let flinks = Some("avro-confluent.url").filter(|name| text(properties, name).is_some());
        Self::read(properties, flinks.unwrap_or("avro-confluent.schema-registry.url"), user_info)
    }

    pub(super) fn of_confluent(properties: &Properties) -> Result<Self> {
        let required = |name: &str| text(properties, name).ok_or_else(|| missing(name, "the schema registry"));
        let bare = Self::read(properties, CONFLUENT_URL, None)?;
        let (key, secret) = (required("confluent-registry.api-key")?, required("confluent-registry.api-secret")?);
        Ok(Self { user_info: Some(format!("{key}:{secret}")), ..bare })
    }

    fn read(properties: &Properties, url_property: &'static str, user_info: Option<String>) -> Result<Self> {
        let written = text(properties, url_property).ok_or_else(|| missing(url_property, "this format"))?;
        let problem = |cause: &str, fix: &str| PropertyProblem::new(url_property, cause, fix);
        let is_plain = |url: &Url| url.query().is_none() && url.fragment().is_none() && !written.contains(',');
        let url = Url::parse(written).ok().filter(|url| matches!(url.scheme(), "http" | "https") && is_plain(url));
        let url = url.ok_or_else(|| problem("this is not a registry's URL", "write one, like https://HOST:PORT"))?;
        if !url.username().is_empty() || url.password().is_some() {
            return Err(problem("a credential cannot be written here", "put it in a secret, and name that"));
        }
        let switch = [("true", true), ("false", false)];
        Ok(Self {
            url: url.as_str().trim_end_matches('/').to_owned(),
            certificate: certificate(properties, "schema-registry.certificate")?,
            registers: choice(properties, "schema-registry.auto-register", &switch)?.unwrap_or(true),
            key_subject: text(properties, "key.subject").map(str::to_owned),
            value_subject: text(properties, "value.subject").map(str::to_owned),
            url_property,
            user_info,
        })
    }

    pub fn subject(&self, topic: &str, part: MessagePart) -> String {
        let given = if part == MessagePart::Key { &self.key_subject } else { &self.value_subject };
        given.clone().unwrap_or_else(|| format!("{topic}-{}", part.name()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::streams::SaslMechanism;

    #[test]
    fn the_brokers_login_goes_to_the_registry_only_when_asked() {
        let sasl = Sasl { mechanism: SaslMechanism::Plain, username: "me".into(), password: "pw".into() };
        let mut properties = Properties::from([("avro-confluent.url".into(), "https://r.example/api/".into())]);
        let access = RegistryAccess::of_kafka(&properties, Some(&sasl)).ok().unwrap();
        assert_eq!((access.url.as_str(), access.user_info), ("https://r.example/api", None));
        properties.insert(CREDENTIALS_SOURCE.into(), "SASL_INHERIT".into());
        assert_eq!(RegistryAccess::of_kafka(&properties, Some(&sasl)).ok().unwrap().user_info.unwrap(), "me:pw");
    }
}
