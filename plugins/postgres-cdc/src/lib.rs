//! The `postgres-cdc` source: logical replication with `pgoutput`, under the rules of the `cdc` crate.

mod catalog;
mod chunks;
mod database;
mod discover;
mod log;
mod lookup;
mod pgoutput;
mod publication;
mod readiness;
mod server;
mod slot;
mod types;
mod values;
mod visibility;

use cdc::{Capture, FieldKind, Options, Table};
use stepwell_sdk::prelude::*;
use stepwell_sdk::source::{Discovered, Polled, Source};
use stepwell_sdk::{Connector, Feature, Problem, Settings};

use database::Postgres;
use server::Server;

stepwell_sdk::sources!(
    Connector::source("postgres-cdc", open)
        .features(&[Feature::SharedInstance, Feature::Check, Feature::Discover, Feature::Forget, Feature::ExactlyOnce])
        .example(
            r#"{"hostname": "db.example", "database-name": "erp", "username": "stepwell", "table-name": "orders"}"#
        ),
);

/// Reads the rows of PostgreSQL tables and then every change to them, each exactly once, into change streams. All of a
/// connection's tables share one replication slot.
#[derive(Deserialize, JsonSchema)]
struct Properties {
    /// The primary server.
    hostname: field::PostgresHost,
    /// All of a connection's tables are in this one.
    #[serde(rename = "database-name")]
    database: String,
    /// It needs `REPLICATION`, and `SELECT` on the tables. It may be left out if the password's secret has it.
    username: Option<String>,
    /// The default is `public`. A scan without it finds the tables of every schema.
    #[serde(rename = "schema-name")]
    schema: Option<String>,
    /// Give it here, or in each of the `stream_mappings`.
    #[serde(rename = "table-name")]
    table: Option<String>,
    /// The slot to create or take over, which is dropped with the connection. The default is `stepwell_` and an id.
    #[serde(rename = "slot.name")]
    slot: Option<String>,
    /// A publication that you keep, and that has the tables. Without it the source makes one, and must own the tables.
    #[serde(rename = "publication.name")]
    publication: Option<String>,
    /// It has no effect, since `pgoutput` is always used.
    #[serde(rename = "decoding.plugin.name")]
    _plugin: Option<String>,
    #[serde(flatten)]
    capture: cdc::Properties,
}

struct PostgresCdc {
    capture: Capture<Postgres>,
    /// The `schema-name` and `table-name` that narrow a scan.
    scanned: [Option<String>; 2],
}

fn open(settings: Settings<Properties>) -> Result<PostgresCdc, Problem> {
    let (server, options) =
        (Server::new(&settings.properties, &settings.id)?, Options::new(&settings.properties.capture)?);
    let mut tables = Vec::new();
    for mapping in settings.mappings()? {
        let own = &mapping.properties;
        if Server::new(own, &settings.id)? != server || Options::new(&own.capture)? != options {
            let cause = format!("the mapping of `{}` has a database, a slot or a setting of its own", mapping.stream);
            return Err(Problem::new("", cause, "make another connection for it"));
        }
        let table = Table::new(&mapping, own.schema.as_deref().unwrap_or("public"), own.table.as_deref())?;
        let mut key = table.key.iter().map(|field| &table.fields[*field]);
        if let Some(field) = key.find(|field| matches!(field.kind, FieldKind::Array(_) | FieldKind::Other)) {
            let cause = format!("the key of `{}` has `{}`, which is {}", table.stream, field.name, field.data_type);
            return Err(Problem::new("", cause, "make that field a STRING"));
        }
        tables.push(table);
    }
    let capture = Capture::open(Postgres::new(server, tables.clone()), tables, options, settings.state.as_deref())?;
    Ok(PostgresCdc { capture, scanned: [settings.properties.schema, settings.properties.table] })
}

impl Source for PostgresCdc {
    fn poll(&mut self) -> Result<Polled> {
        self.capture.poll()
    }

    fn committed(&mut self, _state: &[u8]) -> Result<()> {
        self.capture.committed()
    }

    fn check(&mut self) -> Result<Vec<Problem>> {
        let Postgres { server, tables, .. } = &self.capture.database;
        readiness::check(server, tables, self.capture.stored_position())
    }

    fn discover(&mut self, next: Option<String>) -> Result<Discovered> {
        discover::page(&self.capture.database.server, &self.scanned, next.as_deref())
    }

    fn forget(&mut self) -> Result<()> {
        let (server, stored) = (&self.capture.database.server, self.capture.stored_position());
        let mut client = match server.connect() {
            Ok(client) => client,
            // One that has never started can be deleted even though its address or password is wrong.
            Err(_) if stored.is_none() => return Ok(()),
            Err(failure) => return Err(failure),
        };
        slot::remove(&mut client, stored.map_or(&server.own_name, |position| &position.slot))?;
        publication::remove(&mut client, &server.own_name)
    }
}
