//! The `mysql` sink, for MySQL and MariaDB.

mod catalog;
mod session;
mod values;

use stepwell_sdk::prelude::*;
use stepwell_sdk::{Connector, Feature, Problem, Settings};
use table_sink::{Place, TableSink};

use session::Mysql;

stepwell_sdk::sinks!(
    Connector::sink("mysql", open)
        .features(&[Feature::Check, Feature::Forget, Feature::ExactlyOnce])
        .example(r#"{"hostname": "db.example", "database-name": "erp", "username": "stepwell"}"#)
);

/// Writes each stream to a table of MySQL or MariaDB, exactly once. It upserts and deletes by the stream's primary key,
/// and appends if there is none.
#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
struct Properties {
    /// The server. The sink may reach this one only.
    hostname: field::MysqlHost,
    /// Who to log in as, unless the password's secret says.
    username: Option<String>,
    /// The table's database.
    database_name: String,
    /// The table. The default is the stream's name.
    table_name: Option<String>,
    /// `false` makes a missing table an error. By default it is created, with a column for each field.
    auto_create: Option<String>,
}

fn open(settings: Settings<Properties>) -> Result<TableSink<Mysql>, Problem> {
    let properties = &settings.properties;
    let place = Place {
        hostname: properties.hostname.to_owned(),
        user: properties.username.clone(),
        database: properties.database_name.clone(),
        namespace: properties.database_name.clone(),
        table: properties.table_name.clone(),
        auto_create: properties.auto_create.clone(),
    };
    TableSink::open(&settings, place)
}
