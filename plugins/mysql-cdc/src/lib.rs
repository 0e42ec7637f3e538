//! The `mysql-cdc` source: the row binlog of MySQL or MariaDB, under the rules of the `cdc` crate.

mod binlog;
mod database;
mod discover;
mod gtid;
mod log;
mod position;
mod readiness;
mod schema;
mod server;
mod snapshot;
mod take;
mod value;

use cdc::{Capture, FieldKind, Options, Table};
use stepwell_sdk::prelude::*;
use stepwell_sdk::source::{Discovered, Polled, Source};
use stepwell_sdk::{Connector, Feature, Problem, Settings, property};

use database::Mysql;
use server::Server;

stepwell_sdk::sources!(
    Connector::source("mysql-cdc", open)
        .features(&[Feature::SharedInstance, Feature::Check, Feature::Discover, Feature::ExactlyOnce])
        .example(
            r#"{"hostname": "db.example", "database-name": "erp", "username": "stepwell", "table-name": "orders"}"#
        ),
);

/// Reads the rows of MySQL or MariaDB tables and then every change to them, each exactly once, into change streams. All
/// of a connection's tables share one reader of the binlog.
#[derive(Deserialize, JsonSchema)]
struct Properties {
    /// The primary server, or a replica that keeps a binlog.
    hostname: field::MysqlHost,
    /// It may be left out if the password's secret has it.
    username: Option<String>,
    /// Give it here, or in each of the `stream_mappings`. A scan without it finds the tables of every database.
    #[serde(rename = "database-name")]
    database: Option<String>,
    /// Give it here, or in each of the `stream_mappings`.
    #[serde(rename = "table-name")]
    table: Option<String>,
    /// A number that no other replica of the server has. Of a range such as `5400-5404`, the first is used. The default
    /// is made from the connection's id.
    #[serde(rename = "server-id")]
    server_id: Option<String>,
    /// It counts if there is no `tls.mode`: `PREFERRED` is `auto`, `REQUIRED` is `encrypt`, `DISABLED` is `off`, and
    /// `VERIFY_CA` and `VERIFY_IDENTITY` are `verify`.
    #[serde(rename = "ssl-mode")]
    _ssl_mode: Option<String>,
    #[serde(flatten)]
    capture: cdc::Properties,
}

struct MysqlCdc {
    capture: Capture<Mysql>,
    /// The `database-name` and `table-name` that narrow a scan.
    scanned: [Option<String>; 2],
}

fn open(settings: Settings<Properties>) -> Result<MysqlCdc, Problem> {
    let (shared, mut tables) = (&settings.properties, Vec::new());
    let options = Options::new(&shared.capture)?;
    for mapping in settings.mappings()? {
        let (own, stream) = (&mapping.properties, &mapping.stream);
        if (&own.username, &own.server_id, Options::new(&own.capture)?)
            != (&shared.username, &shared.server_id, options)
        {
            let cause = format!("the mapping of `{stream}` has a user or a setting of its own");
            return Err(Problem::new("", cause, "make another connection for it"));
        }
        let table = Table::new(&mapping, own.database.as_deref().unwrap_or_default(), own.table.as_deref())?;
        if table.schema.is_empty() && mapping.row_fields.is_some() {
            let fix = "give it in the mapping's `external_resource_specifier`, or among the properties";
            return Err(Problem::new("database-name", format!("the stream `{stream}` has no `database-name`"), fix));
        }
        let mut key = table.key.iter().map(|field| &table.fields[*field]);
        if let Some(field) = key.find(|field| matches!(field.kind, FieldKind::Array(_) | FieldKind::Other)) {
            let cause = format!("the key of `{stream}` has `{}`, which is {}", field.name, field.data_type);
            return Err(Problem::new("", cause, "make that field a STRING"));
        }
        tables.push(table);
    }
    let first_id = shared.server_id.as_ref().map(|ids| ids.split_once('-').map_or(&**ids, |range| range.0).to_owned());
    let own_id = crc32fast::hash(settings.id.as_bytes()) | 1 << 30;
    let server_id = property::number("server-id", &first_id, 1..=u32::MAX, own_id)?;
    let server = Server::new(&shared.hostname, shared.username.clone());
    let database = Mysql::new(server, server_id, tables.clone(), options.reads_snapshot);
    let capture = Capture::open(database, tables, options, settings.state.as_deref())?;
    Ok(MysqlCdc { capture, scanned: [settings.properties.database, settings.properties.table] })
}

impl Source for MysqlCdc {
    fn poll(&mut self) -> Result<Polled> {
        self.capture.poll()
    }

    fn committed(&mut self, _state: &[u8]) -> Result<()> {
        self.capture.committed()
    }

    fn check(&mut self) -> Result<Vec<Problem>> {
        let stored = self.capture.stored_position().map(|position| position.gtids.clone());
        let Mysql { server, tables, .. } = &mut self.capture.database;
        readiness::check(server, tables, stored.as_ref())
    }

    fn discover(&mut self, next: Option<String>) -> Result<Discovered> {
        discover::page(&mut self.capture.database.server, &self.scanned, next.as_deref())
    }
}

#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 2000, ..Config::default() }
}

#[cfg(test)]
fn unhex(hex: &str) -> Vec<u8> {
    (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap()).collect()
}
