//! The `postgres` sink.

mod catalog;
mod session;
mod values;

use stepwell_sdk::prelude::*;
use stepwell_sdk::{Connector, Feature, Problem, Settings};
use table_sink::{Place, TableSink};

use session::Postgres;

stepwell_sdk::sinks!(
    Connector::sink("postgres", open)
        .features(&[Feature::Check, Feature::Forget, Feature::ExactlyOnce])
        .example(r#"{"hostname": "db.example", "database-name": "erp", "username": "stepwell"}"#)
);

/// Writes each stream to a table of PostgreSQL, exactly once. It upserts and deletes by the stream's primary key, and
/// appends if there is none.
#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
struct Properties {
    /// The server. The sink may reach this one only.
    hostname: field::PostgresHost,
    /// Who to log in as, unless the password's secret says.
    username: Option<String>,
    /// The database.
    database_name: String,
    /// The table's schema. The default is `public`.
    schema_name: Option<String>,
    /// The table, in its exact case. The default is the stream's name.
    table_name: Option<String>,
    /// `false` makes a missing table an error. By default it is created, with a column for each field.
    auto_create: Option<String>,
}

fn open(settings: Settings<Properties>) -> Result<TableSink<Postgres>, Problem> {
    let properties = &settings.properties;
    if properties.database_name.is_empty() {
        return Err(Problem::new("database-name", "it is empty", "name the database"));
    }
    let place = Place {
        hostname: properties.hostname.to_owned(),
        user: properties.username.clone(),
        database: properties.database_name.clone(),
        namespace: properties.schema_name.clone().unwrap_or_else(|| "public".to_owned()),
        table: properties.table_name.clone(),
        auto_create: properties.auto_create.clone(),
    };
    TableSink::open(&settings, place)
}
