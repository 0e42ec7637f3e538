//! The host's side of `wit/net.wit`.

use std::time::Duration;

use async_trait::async_trait;

use crate::Result;

/// The code with which a socket's `read` fails in a dry run.
pub const DRY_RUN: &str = "DryRun";

/// How the host logs in before it hands a socket over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Login {
    None,
    Postgres,
    Mysql,
    Redis,
    Mqtt,
}

impl Login {
    pub const ALL: [Self; 5] = [Self::None, Self::Postgres, Self::Mysql, Self::Redis, Self::Mqtt];

    /// Also the scheme under which a trace shows the connection.
    pub fn name(self) -> &'static str {
        match self {
            Self::None => "tcp",
            Self::Postgres => "postgres",
            Self::Mysql => "mysql",
            Self::Redis => "redis",
            Self::Mqtt => "mqtt",
        }
    }

    pub fn usual_port(self) -> Option<u16> {
        match self {
            Self::None => None,
            Self::Postgres => Some(5432),
            Self::Mysql => Some(3306),
            Self::Redis => Some(6379),
            Self::Mqtt => Some(1883),
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum TlsMode {
    /// As `Verify` for a public address, or with a certificate. Otherwise TLS is used if the server offers it.
    #[default]
    Auto,
    Verify,
    /// Any certificate is taken.
    Encrypt,
    Off,
}

impl TlsMode {
    pub const NAMES: [&str; 4] = ["auto", "verify", "encrypt", "off"];

    pub fn named(name: &str) -> Option<Self> {
        let index = Self::NAMES.iter().position(|known| name.trim().eq_ignore_ascii_case(known))?;
        Some([Self::Auto, Self::Verify, Self::Encrypt, Self::Off][index])
    }

    /// By MySQL's name, which Decodable's `ssl-mode` has.
    pub fn of_ssl_mode(name: &str) -> Option<Self> {
        match name.trim().to_ascii_uppercase().as_str() {
            "PREFERRED" => Some(Self::Auto),
            "VERIFY_CA" | "VERIFY_IDENTITY" => Some(Self::Verify),
            "REQUIRED" => Some(Self::Encrypt),
            "DISABLED" => Some(Self::Off),
            _ => None,
        }
    }
}

/// The host and the port that a `tcp` field and the `port` beside it name. An `Err` has the cause and the fix.
pub fn socket_address(written: &str, port: Option<&str>, login: Login) -> Result<(String, u16), String> {
    let written = written.trim();
    let (host, own_port) = match written.rsplit_once(':') {
        Some((host, port)) if !host.contains(':') || host.ends_with(']') => (host, Some(port)),
        _ => (written, None),
    };
    let host = host.strip_prefix('[').and_then(|host| host.strip_suffix(']')).unwrap_or(host);
    let is_name = |each: char| each.is_ascii_alphanumeric() || "-._".contains(each);
    let is_host = !host.is_empty() && host.chars().all(is_name) || host.parse::<std::net::Ipv6Addr>().is_ok();
    if !is_host || written.contains('/') {
        // It may be a URL with a password in it, so it is not quoted.
        return Err("this is not a host's name or address; write it alone, with no scheme, user or path".into());
    }
    let port = match own_port.or(port).map(str::trim).filter(|port| !port.is_empty()) {
        Some(port) => port.parse().ok().filter(|port| *port != 0).ok_or("the port is not valid; write 1 to 65535")?,
        None => login.usual_port().ok_or("the host has no port; add `port` beside it")?,
    };
    Ok((host.to_ascii_lowercase(), port))
}

/// Each method but `readable` is the function of the same name in `wit/net.wit`.
#[async_trait]
pub trait Socket: Send {
    fn greeting(&self) -> String;
    async fn read(&mut self, max: usize, wait: Duration) -> Result<Option<Vec<u8>>>;
    async fn write(&mut self, bytes: &[u8]) -> Result<()>;
    /// Ends once `read` would not wait. Dropping the future loses nothing.
    async fn readable(&mut self);
    async fn release(self: Box<Self>);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_port_is_the_fields_own_or_the_one_beside_it_or_the_logins() {
        for (written, port, expected) in [
            ("DB.example", None, ("db.example", 5432)),
            (" db.example ", Some(" 6432"), ("db.example", 6432)),
            ("db.example:7000", Some("6432"), ("db.example", 7000)),
            ("::1", Some(""), ("::1", 5432)),
            ("[::1]:7000", None, ("::1", 7000)),
            ("[::1]", None, ("::1", 5432)),
        ] {
            assert_eq!(socket_address(written, port, Login::Postgres), Ok((expected.0.into(), expected.1)));
        }
    }

    #[test]
    fn anything_else_is_refused_without_being_quoted() {
        for written in ["", "postgres://u:hunter2@db/x", "u:hunter2@db", "a b", "db:0", "db:65536", "db/x", "tcp://db"]
        {
            let cause = socket_address(written, None, Login::Postgres).unwrap_err();
            assert!(!cause.contains("hunter2"), "{written}");
        }
        assert!(socket_address("db", None, Login::None).is_err());
    }
}
