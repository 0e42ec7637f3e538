//! What a step type or a connector declares beside its fields: its features, its AWS operations and the limits that it
//! needs.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use stepwell_contract::{PluginLimits, Role, TlsMode};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Feature {
    SharedInstance,
    Splits,
    Check,
    Discover,
    Forget,
    TwoPhase,
    ExactlyOnce,
}

impl Feature {
    pub fn name(self) -> String {
        json!(self).as_str().unwrap_or_default().to_owned()
    }

    /// The optional interface that has its functions.
    pub fn export(self) -> Option<&'static str> {
        match self {
            Self::Splits => Some("source-splits"),
            Self::Check | Self::Discover | Self::Forget => Some("far-side"),
            Self::TwoPhase => Some("sink-commits"),
            Self::SharedInstance | Self::ExactlyOnce => None,
        }
    }

    pub(crate) fn check(self, role: Role, receives: bool) -> Result<(), String> {
        let fits = match self {
            Self::SharedInstance | Self::Splits => role == Role::Source && !receives,
            Self::Discover => role == Role::Source,
            Self::TwoPhase => role == Role::Sink,
            Self::Check | Self::Forget | Self::ExactlyOnce => role != Role::Step,
        };
        if fits {
            Ok(())
        } else {
            Err(format!("this {} cannot have the feature `{}`; remove it", role.noun(), self.name()))
        }
    }
}

pub(crate) fn aws_operations(schema: &Value) -> Result<Option<Arc<[String]>>, String> {
    let Some(written) = schema.get("x-aws-operations") else { return Ok(None) };
    let is_whole =
        |each: &String| each.split_once(':').is_some_and(|(service, name)| !service.is_empty() && !name.is_empty());
    let listed = Vec::<String>::deserialize(written).ok().filter(|all| all.iter().all(is_whole));
    listed
        .map(|all| Some(all.into()))
        .ok_or_else(|| "`x-aws-operations` must be a list such as [\"sqs:SendMessage\"]".into())
}

pub(crate) fn needs(schema: &Value) -> Result<PluginLimits, String> {
    const FIX: &str = "`x-needs` takes numbers above 0 for memoryMb (up to 4096), cpuSeconds, wallSeconds, logKb, \
                       handles, hostCalls and scratchMb";
    let Some(written) = schema.get("x-needs") else { return Ok(PluginLimits::default()) };
    let needs: PluginLimits = serde_json::from_str(&written.to_string()).map_err(|_| FIX)?;
    let read = json!(needs);
    let is_read = |name: &String| read[name].as_f64().is_some_and(|number| number > 0.0);
    let is_sound = written.as_object().is_some_and(|all| all.keys().all(is_read)) && needs.memory_mb <= Some(4096);
    if is_sound { Ok(needs) } else { Err(FIX.into()) }
}

/// The properties of a connection that only the host reads, if its connector has a `tcp` destination.
pub mod socket_property {
    pub const PORT: &str = "port";
    pub const PASSWORD: &str = "password";
    pub const TLS_MODE: &str = "tls.mode";
    /// It counts if there is no [`TLS_MODE`].
    pub const SSL_MODE: &str = "ssl-mode";
    pub const CA: &str = "tls.ca.certificate";
    pub const CERTIFICATE: &str = "tls.client.certificate";
    pub const KEY: &str = "tls.client.key";
}

/// A plugin may describe one of them in its own words, but cannot make a secret's name plain text.
pub(crate) fn add_socket_properties(schema: &mut Value, has_login: bool) {
    use socket_property::{CA, CERTIFICATE, KEY, PASSWORD, PORT, TLS_MODE};
    let modes = format!(
        "One of {}. [sockets.md](sockets.md#tls) says what each does.",
        TlsMode::NAMES.map(|name| format!("`{name}`")).join(", ")
    );
    let all = [
        (PORT, if has_login { "The default is the protocol's usual one." } else { "The server's port." }, false),
        (PASSWORD, "The name of the secret that holds it.", true),
        (TLS_MODE, &modes, false),
        (CA, "PEM text to trust beside the system's roots.", false),
        (CERTIFICATE, "PEM text, for a server that asks for one.", false),
        (KEY, "The name of the secret that holds its key, as PEM.", true),
    ];
    if !schema["properties"].is_object() {
        schema["properties"] = json!({});
    }
    for (name, description, is_secret) in all.into_iter().filter(|(name, ..)| has_login || *name != PASSWORD) {
        let property = &mut schema["properties"][name];
        if !property.is_object() {
            *property = json!({ "type": "string", "description": description });
        }
        if is_secret {
            property["x-secret"] = true.into();
        }
    }
}
