//! How to reach a server, and what its errors mean.

use std::time::Duration;

use rustls_platform_verifier::ConfigVerifierExt;
use tokio_postgres::Config;
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::{Result, StoreError};

const LONGEST_SILENCE: Duration = Duration::from_secs(10);

/// How to reach a server. It is never shown, since it may hold a password.
#[derive(Clone)]
pub struct Postgres {
    pub(super) config: Box<Config>,
    /// How long a host that has frozen in a write may hold up the others.
    pub longest_pause: Duration,
}

impl std::str::FromStr for Postgres {
    type Err = String;

    fn from_str(url: &str) -> Result<Self, String> {
        const FORM: &str = "write postgres://USER:PASSWORD@HOST/DATABASE, with any ?sslmode=verify-full";
        // The client always checks the certificate and its name, and does not know this word for that.
        let parsed = Some(url)
            .filter(|url| url.starts_with("postgres"))
            .map(|url| url.replace("sslmode=verify-full", "sslmode=require").parse());
        let mut config: Config =
            parsed.and_then(Result::ok).ok_or_else(|| format!("the database's URL cannot be read; {FORM}"))?;
        if let (None, Ok(password)) = (config.get_password(), std::env::var("PGPASSWORD")) {
            config.password(password);
        }
        config
            .application_name("stepwell")
            .connect_timeout(LONGEST_SILENCE)
            .tcp_user_timeout(LONGEST_SILENCE)
            .keepalives_idle(LONGEST_SILENCE);
        Ok(Self { config: config.into(), longest_pause: Duration::ZERO })
    }
}

pub(super) fn tls() -> Result<MakeRustlsConnect> {
    let config = rustls::ClientConfig::with_platform_verifier();
    Ok(MakeRustlsConnect::new(config.map_err(|error| StoreError::Other(error.to_string()))?))
}

/// Without the server's detail, which may quote a row.
pub(super) fn cause_of(error: &tokio_postgres::Error) -> String {
    let source =
        || std::error::Error::source(error).map_or_else(|| error.to_string(), |source| format!("{error}: {source}"));
    error.as_db_error().map_or_else(source, |told| told.message().to_owned())
}

impl From<tokio_postgres::Error> for StoreError {
    fn from(error: tokio_postgres::Error) -> Self {
        let is_io = std::error::Error::source(&error).is_some_and(|source| source.is::<std::io::Error>());
        // A server that has lost the connection, ended it, or become a standby.
        let is_gone =
            |code: &str| code.starts_with("08") || code.starts_with("57") || ["25P03", "25006"].contains(&code);
        match error.code().map(|code| code.code()) {
            Some("53100") => Self::DiskFull(cause_of(&error)),
            code if error.is_closed() || is_io || code.is_some_and(is_gone) => Self::Unreachable(cause_of(&error)),
            _ => Self::Other(format!("the database failed: {}", cause_of(&error))),
        }
    }
}
