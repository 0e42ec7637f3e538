//! Where the source connects to, and its sessions there.

use postgres_wire::{Client, Login, unreadable};
use serde::de::DeserializeOwned;
use stepwell_sdk::{Problem, Result};

use crate::Properties;

/// The snapshot and the log must write a value alike, whatever the server's and the user's defaults are.
const SETTINGS: [(&str, &str); 11] = [
    ("application_name", "stepwell"),
    ("bytea_output", "hex"),
    ("extra_float_digits", "3"),
    ("IntervalStyle", "iso_8601"),
    ("lc_monetary", "C"),
    // A server knows this name even without its files of time zones.
    ("TimeZone", "GMT"),
    // A policy then gives an error, and not some of the rows.
    ("row_security", "off"),
    ("statement_timeout", "0"),
    ("idle_in_transaction_session_timeout", "0"),
    ("default_transaction_isolation", "read committed"),
    // Compiling would cost more than the queries of the catalogue do.
    ("jit", "off"),
];
const MAX_NAME_BYTES: usize = 63;

#[derive(PartialEq)]
pub struct Server {
    hostname: String,
    user: Option<String>,
    pub database: String,
    /// Of the slot and the publication, unless they are named.
    pub own_name: String,
    pub slot: String,
    pub publication: String,
}

impl Server {
    /// `id` is the connection's.
    pub fn new(properties: &Properties, id: &str) -> Result<Self, Problem> {
        let own_name = format!("stepwell_{}", id.replace('-', ""));
        let is_plain = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'_';
        let fits = |name: &String| (1..=MAX_NAME_BYTES).contains(&name.len());
        if properties.slot.as_ref().is_some_and(|name| !fits(name) || !name.bytes().all(is_plain)) {
            let fix = "use up to 63 small letters, digits and underscores";
            return Err(Problem::new("slot.name", "PostgreSQL does not take this as a slot's name", fix));
        }
        if properties.publication.as_ref().is_some_and(|name| !fits(name) || name.contains('\0')) {
            return Err(Problem::new("publication.name", "this is no publication's name", "write 1 to 63 characters"));
        }
        Ok(Self {
            hostname: properties.hostname.to_string(),
            user: properties.username.clone(),
            database: properties.database.clone(),
            slot: properties.slot.clone().unwrap_or_else(|| own_name.clone()),
            publication: properties.publication.clone().unwrap_or_else(|| own_name.clone()),
            own_name,
        })
    }

    /// The source makes it, and keeps its list of tables.
    pub fn owns_publication(&self) -> bool {
        self.publication == self.own_name
    }

    fn login(&self) -> Login<'_> {
        Login { hostname: &self.hostname, user: self.user.as_deref(), database: Some(&self.database) }
    }

    pub fn connect(&self) -> Result<Client> {
        Client::connect_with(&self.login(), &SETTINGS)
    }

    pub fn connect_to_log(&self) -> Result<Client> {
        Client::connect_with(&self.login(), &[&SETTINGS[..], &[("replication", "database")]].concat())
    }
}

/// The rows of a query, each as the struct whose fields are its columns. An `oid` must be cast to `bigint`.
pub fn select<T: DeserializeOwned>(client: &mut Client, query: &str) -> Result<Vec<T>> {
    let answer = client.execute(&format!("SELECT row_to_json(found) FROM ({query}) found"))?;
    answer.rows.iter().flatten().flatten().map(|json| serde_json::from_str(json).map_err(unreadable)).collect()
}

pub fn select_one<T: DeserializeOwned>(client: &mut Client, query: &str) -> Result<T> {
    select(client, query)?.pop().ok_or_else(|| unreadable("a query has given no row"))
}

/// The guest has no sleep of its own.
pub fn pause(client: &mut Client, milliseconds: u32) -> Result<()> {
    client.execute(&format!("SELECT pg_sleep({milliseconds} / 1000.0)")).map(drop)
}
