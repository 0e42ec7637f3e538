//! How a cluster is reached. None of these types is `Debug`, since they may hold secrets.

use stepwell_contract::PropertyProblem;

use super::Properties;
use super::values::{PASSED_ON, Result, choice, missing, text};

#[derive(Clone)]
pub struct KafkaAccess {
    /// `HOST:PORT`, with commas between them.
    pub servers: String,
    pub uses_tls: bool,
    /// PEM, trusted in place of the system's roots.
    pub broker_certificate: Option<String>,
    /// A certificate chain and its key, as PEM.
    pub client_identity: Option<(String, String)>,
    pub sasl: Option<Sasl>,
    pub tuning: KafkaTuning,
}

#[derive(Clone)]
pub struct Sasl {
    pub mechanism: SaslMechanism,
    pub username: String,
    pub password: String,
}

#[derive(Clone, Copy, PartialEq)]
pub enum SaslMechanism {
    Plain,
    ScramSha256,
    ScramSha512,
}

impl SaslMechanism {
    pub fn name(self) -> &'static str {
        match self {
            Self::Plain => "PLAIN",
            Self::ScramSha256 => "SCRAM-SHA-256",
            Self::ScramSha512 => "SCRAM-SHA-512",
        }
    }
}

impl KafkaAccess {
    pub fn read(properties: &Properties) -> Result<Self> {
        let required =
            |name: &str, reason: &str| text(properties, name).map(str::to_owned).ok_or_else(|| missing(name, reason));
        let protocols = [
            ("PLAINTEXT", (false, false)),
            ("TLS", (true, false)),
            ("SSL", (true, false)),
            ("SASL_PLAINTEXT", (false, true)),
            ("SASL_SSL", (true, true)),
        ];
        let (uses_tls, uses_sasl) = choice(properties, "security.protocol", &protocols)?.unwrap_or_default();
        // Otherwise a forgotten line would send in the clear what was meant not to be.
        for (prefix, is_used, fix) in [("tls.", uses_tls, "TLS or SASL_SSL"), ("sasl.", uses_sasl, "SASL_SSL")] {
            if let Some(name) =
                properties.keys().find(|name| !is_used && name.starts_with(prefix) && text(properties, name).is_some())
            {
                let cause = format!("`{name:.60}` has no effect with this `security.protocol`");
                return Err(PropertyProblem::new(name, cause, format!("make that {fix}, or remove this")));
            }
        }
        let mechanisms = [SaslMechanism::Plain, SaslMechanism::ScramSha256, SaslMechanism::ScramSha512];
        let sasl = || {
            Ok(Sasl {
                mechanism: choice(properties, "sasl.mechanism", &mechanisms.map(|each| (each.name(), each)))?
                    .unwrap_or(SaslMechanism::Plain),
                username: required("sasl.username", "SASL")?,
                password: required("sasl.password", "SASL")?,
            })
        };
        let identity = |chain: String| Ok((chain, required("tls.client.key", "a client certificate")?));
        let has_key = text(properties, "tls.client.key").is_some();
        let chain = certificate(properties, "tls.client.certificate")?;
        if has_key && chain.is_none() {
            return Err(missing("tls.client.certificate", "a client key"));
        }
        Ok(Self {
            servers: servers(&required("bootstrap.servers", "Kafka")?)?,
            broker_certificate: certificate(properties, "tls.broker.certificate")?,
            client_identity: chain.map(identity).transpose()?,
            sasl: uses_sasl.then(sasl).transpose()?,
            tuning: KafkaTuning::read(properties)?,
            uses_tls,
        })
    }
}

pub(super) fn servers(written: &str) -> Result<String> {
    let is_host = |host: &str| {
        !host.is_empty() && host.chars().all(|each| each.is_ascii_alphanumeric() || ".-_:[]".contains(each))
    };
    let is_server = |server: &&str| {
        server.rsplit_once(':').is_some_and(|(host, port)| is_host(host) && port.parse::<u16>().is_ok())
    };
    let all: Vec<&str> = written.split(',').map(str::trim).collect();
    let problem = || {
        PropertyProblem::new(
            "bootstrap.servers",
            "this is not a list of brokers",
            "write HOST:PORT with no scheme, and commas between them",
        )
    };
    all.iter().all(is_server).then(|| all.join(",")).ok_or_else(problem)
}

pub(super) fn certificate(properties: &Properties, name: &str) -> Result<Option<String>> {
    match text(properties, name) {
        Some(pem) if !pem.contains("-----BEGIN CERTIFICATE-----") => {
            Err(PropertyProblem::new(name, "this is not a certificate", "give the text of its PEM file"))
        }
        pem => Ok(pem.map(str::to_owned)),
    }
}

/// The `properties.*` that have an effect.
#[derive(Clone)]
pub struct KafkaTuning {
    pub client_id: String,
    pub group_id: Option<String>,
    /// For a partition in which the group has no offset.
    pub resets_to_latest: bool,
    pub reads_uncommitted: bool,
    pub compression: &'static str,
    pub request_timeout_ms: u32,
    pub linger_ms: u32,
    pub batch_bytes: u32,
    pub request_bytes: u32,
    pub fetch_bytes: u32,
    pub poll_records: u32,
}

impl KafkaTuning {
    const NAMES: &str = "client.id group.id auto.offset.reset isolation.level compression.type request.timeout.ms linger.ms \
        batch.size max.request.size max.partition.fetch.bytes max.poll.records";

    pub(super) fn unused(properties: &Properties) -> impl Iterator<Item = &String> {
        let is_unused = |name: &str| Self::NAMES.split_whitespace().all(|known| known != name);
        properties.keys().filter(move |name| name.strip_prefix(PASSED_ON).is_some_and(is_unused))
    }

    pub(super) fn read(properties: &Properties) -> Result<Self> {
        let is_credential =
            |name: &&String| ["jaas", "password", "keystore.key"].iter().any(|part| name.contains(part));
        if let Some(name) = Self::unused(properties).find(is_credential) {
            let fix = "name a secret in `sasl.password` or `tls.client.key`";
            return Err(PropertyProblem::new(name, "a credential cannot be written here", fix));
        }
        let number = |name: &str, default: u32, least: u32, most: u32| {
            let found = text(properties, name).map_or(Some(default), |text| text.parse().ok());
            found.filter(|number| (least..=most).contains(number)).ok_or_else(|| {
                PropertyProblem::new(
                    name,
                    format!("`{name}` is out of range"),
                    format!("write a whole number from {least} to {most}"),
                )
            })
        };
        let either = |name: &str, usual: &str, other: &str| {
            Ok(choice(properties, name, &[(usual, false), (other, true)])? == Some(true))
        };
        let codecs = ["none", "gzip", "snappy", "lz4", "zstd"].map(|name| (name, name));
        Ok(Self {
            client_id: text(properties, "properties.client.id").unwrap_or("stepwell").to_owned(),
            group_id: text(properties, "properties.group.id").map(str::to_owned),
            resets_to_latest: either("properties.auto.offset.reset", "earliest", "latest")?,
            reads_uncommitted: either("properties.isolation.level", "read_committed", "read_uncommitted")?,
            compression: choice(properties, "properties.compression.type", &codecs)?.unwrap_or("lz4"),
            request_timeout_ms: number("properties.request.timeout.ms", 30_000, 1000, 600_000)?,
            linger_ms: number("properties.linger.ms", 5, 0, 10_000)?,
            batch_bytes: number("properties.batch.size", 256 << 10, 1, 16 << 20)?,
            request_bytes: number("properties.max.request.size", 16 << 20, 1024, 32 << 20)?,
            fetch_bytes: number("properties.max.partition.fetch.bytes", 512 << 10, 1, 16 << 20)?,
            poll_records: number("properties.max.poll.records", 8192, 1, 100_000)?,
        })
    }
}
