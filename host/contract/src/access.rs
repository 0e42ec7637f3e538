//! What a step may reach, and as whom. Nothing here holds a secret's value.

use std::sync::Arc;

use serde_json::Value;

use crate::{Login, TlsMode};

/// A kind of thing that a config field can name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Destination {
    Http,
    S3,
    Lambda,
    Asset,
    Stream,
    /// A Deadline Cloud farm or queue.
    Deadline,
    /// A resource of the AWS service with this signing name.
    Aws(String),
    Tcp(Login),
}

impl Destination {
    /// Reads a schema's `x-destination`.
    pub fn parse(text: &str) -> Option<Self> {
        Some(match text {
            "http" => Self::Http,
            "s3" => Self::S3,
            "lambda" => Self::Lambda,
            "asset" => Self::Asset,
            "stream" => Self::Stream,
            "deadline" => Self::Deadline,
            "tcp" => Self::Tcp(Login::None),
            _ if let Some(login) = text.strip_prefix("tcp:") => {
                Self::Tcp(Login::ALL.into_iter().find(|known| *known != Login::None && known.name() == login)?)
            }
            _ => {
                let service = text.strip_prefix("aws:")?;
                let is_name = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'-';
                (!service.is_empty() && service.bytes().all(is_name)).then(|| Self::Aws(service.to_owned()))?
            }
        })
    }
}

impl std::fmt::Display for Destination {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Http => formatter.write_str("http"),
            Self::S3 => formatter.write_str("s3"),
            Self::Lambda => formatter.write_str("lambda"),
            Self::Asset => formatter.write_str("asset"),
            Self::Stream => formatter.write_str("stream"),
            Self::Deadline => formatter.write_str("deadline"),
            Self::Aws(service) => write!(formatter, "aws:{service}"),
            Self::Tcp(Login::None) => formatter.write_str("tcp"),
            Self::Tcp(login) => write!(formatter, "tcp:{}", login.name()),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Grant {
    pub destination: Destination,
    /// The URL, bucket, function or id, with `${}` filled in.
    pub name: String,
    /// The `region` that stands beside the field.
    pub region: Option<String>,
    /// The `port` that stands beside the field.
    pub port: Option<String>,
    /// What follows the bucket in an `s3://` URI. Only that can be listed.
    pub prefix: String,
}

impl Grant {
    /// `written` is the field's text.
    pub fn new(destination: Destination, written: &str) -> Self {
        let in_s3 = written.strip_prefix("s3://").filter(|_| destination == Destination::S3);
        let (name, prefix) = in_s3.map_or((written, ""), |rest| rest.split_once('/').unwrap_or((rest, "")));
        Self { destination, name: name.to_owned(), region: None, port: None, prefix: prefix.to_owned() }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Grants {
    pub granted: Vec<Grant>,
    /// The fields that could grant each kind, so that a denial can name the line to add.
    pub fields: Vec<(Destination, String)>,
    /// The plugin's `x-aws-operations`, such as `sqs:SendMessage`.
    pub operations: Option<Arc<[String]>>,
}

impl Grants {
    pub fn of<'a>(&'a self, destination: &Destination) -> impl Iterator<Item = &'a Grant> {
        self.granted.iter().filter(move |grant| grant.destination == *destination)
    }

    /// The grant of exactly this name.
    pub fn require(&self, destination: &Destination, name: &str) -> crate::Result<&Grant> {
        self.of(destination).find(|grant| grant.name == name).ok_or_else(|| self.denial(destination, name))
    }

    pub fn denial(&self, destination: &Destination, wanted: &str) -> crate::Failure {
        let fix = match self.fields.iter().find(|(kind, _)| kind == destination) {
            Some((_, field)) => format!("To permit it, give the step this line: \"{field}\": {}", Value::from(wanted)),
            None => "No line can permit it: the plugin declares no config field for that kind of destination".into(),
        };
        crate::Failure::denied("DestinationNotGranted", format!("the step's config does not name {wanted}. {fix}"))
    }
}

/// What a `${secret.x}` or a `${secret.alias.x}` names.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct SecretField {
    /// One of [`Security::more_secrets`]. Without it, the config's main secret.
    pub alias: Option<String>,
    /// Empty for the secret's whole value.
    pub name: String,
}

impl std::fmt::Display for SecretField {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        match &self.alias {
            None => formatter.write_str(&self.name),
            Some(alias) if self.name.is_empty() => formatter.write_str(alias),
            Some(alias) => write!(formatter, "{alias}.{}", self.name),
        }
    }
}

/// The stand-in that a guest sees for a secret.
#[derive(Clone, Debug)]
pub struct SecretToken {
    pub field: SecretField,
    pub token: String,
}

/// A `securityConfig`, with `${}` filled in and secrets still as [`SecretToken`]s.
#[derive(Clone, Debug, Default)]
pub struct Security {
    pub role_arn: Option<String>,
    pub external_id: Option<String>,
    pub session_name: Option<String>,
    pub region: Option<String>,
    pub secret_id: Option<String>,
    /// Further secrets' aliases and ids.
    pub more_secrets: Vec<(String, String)>,
    /// The secret with which the host logs in on a socket.
    pub password_secret_id: Option<String>,
    pub http: HttpAuth,
    pub tls: Tls,
    /// The step's `allowedOrigins`, which it may call with no credential.
    pub allowed_origins: Vec<String>,
    /// The far side is an Iceberg REST catalog, whose answers may hold credentials.
    pub is_catalog: bool,
}

impl Security {
    /// Every secret that it names.
    pub fn secret_ids(&self) -> impl Iterator<Item = &str> {
        [&self.secret_id, &self.tls.certificate_secret_id, &self.tls.ca_secret_id]
            .into_iter()
            .filter_map(Option::as_deref)
            .chain(self.more_secrets.iter().map(|(_, id)| id.as_str()))
    }
}

#[derive(Clone, Debug, Default)]
pub struct Tls {
    /// The secret with the client's certificate and its key.
    pub certificate_secret_id: Option<String>,
    /// The secret with authorities to trust beside the system's.
    pub ca_secret_id: Option<String>,
    /// PEM text that a connection gives beside the secret with its key.
    pub certificate: Option<String>,
    /// PEM text that a connection gives in place of a secret.
    pub ca: Option<String>,
    /// For sockets. A URL has its scheme.
    pub mode: TlsMode,
}

#[derive(Clone, Debug, Default)]
pub enum HttpAuth {
    #[default]
    Anonymous,
    SigV4 {
        service: Option<String>,
    },
    /// Without `value`, the key is found in the secret.
    ApiKey {
        location: KeyLocation,
        name: String,
        prefix: Option<String>,
        value: Option<String>,
    },
    Basic {
        username: Option<String>,
        password: Option<String>,
    },
    Token(Box<TokenAuth>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyLocation {
    Header,
    Query,
    Cookie,
}

#[derive(Clone, Debug)]
pub struct TokenAuth {
    pub endpoint: String,
    pub method: String,
    pub headers: Vec<(String, String)>,
    pub body: serde_json::Map<String, Value>,
    pub response_field: String,
    pub header_name: String,
    pub prefix: Option<String>,
    pub client_auth: Option<ClientAuth>,
    pub assertion: Option<Assertion>,
}

/// How the client says who it is to a token endpoint.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClientAuth {
    Basic,
    Body,
    PrivateKeyJwt,
}

/// A JWT that the host signs with the secret's private key, as RFC 7523 describes.
#[derive(Clone, Debug, Default)]
pub struct Assertion {
    pub algorithm: Option<String>,
    pub key_id: Option<String>,
    pub claims: serde_json::Map<String, Value>,
    pub lifetime_seconds: Option<u64>,
}

impl Assertion {
    /// The `grant_type` of a request in which the assertion is the grant.
    pub const GRANT_TYPE: &str = "urn:ietf:params:oauth:grant-type:jwt-bearer";
}
