//! The `iceberg` sink. The host encodes and decodes the table's Parquet files; its metadata and commits are made here.

mod avro;
mod catalog;
mod commit;
mod layout;
mod pending;
mod sink;
mod snapshot;
mod table;
mod target;
mod upsert;
mod warehouse;

use stepwell_sdk::prelude::*;
use stepwell_sdk::{Connector, Feature, Problem, Settings, property};

use catalog::{Catalog, Glue, Rest};
use sink::TableSink;
use table::partitions::Term;
use table::stream_types::Row;
use target::Target;
use warehouse::Warehouse;

const DEFAULT_INTERVAL_MS: u64 = 60_000;

stepwell_sdk::sinks!(
    Connector::sink("iceberg", open)
        .features(&[Feature::Check, Feature::ExactlyOnce])
        .aws_operations(&[
            "s3:GetObject",
            "s3:PutObject",
            "s3:DeleteObject",
            "s3:ListBucket",
            "glue:GetDatabase",
            "glue:CreateDatabase",
            "glue:GetTable",
            "glue:CreateTable",
            "glue:UpdateTable",
        ])
        .example(r#"{"warehouse": "s3://lake/tables", "catalog-type": "glue", "catalog-database": "survey", "catalog-table": "readings", "role-arn": "arn:aws:iam::111122223333:role/lake", "region": "eu-west-1", "partition-by": "day(time)"}"#)
);

struct GlueDatabase;

impl field::Purpose for GlueDatabase {
    const DESTINATION: Option<&'static str> = Some("aws:glue");
}

/// Writes to an Apache Iceberg table exactly once. An append stream's records are appended, and a change stream's are
/// upserted by their primary key.
#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[schemars(extend("x-login" = "iceberg-rest"))]
struct Properties {
    /// `s3://BUCKET/FOLDER`. All of the table's files must be within it.
    warehouse: field::Bucket,
    /// `glue` or `rest`.
    catalog_type: String,
    /// The database, which is created if it is missing. In a REST catalog, dots separate the levels of a namespace.
    catalog_database: field::Field<GlueDatabase>,
    /// The table, which is created if it is missing. The default is the stream's name, with `_` for each `-`.
    catalog_table: Option<String>,
    /// The role to assume for S3 and Glue. Only a service run with `--buckets` or `--host-identity allow` can do without.
    #[serde(rename = "role-arn")]
    _role_arn: Option<String>,
    /// The region of the bucket and of Glue, if it is not the host's.
    #[serde(rename = "region")]
    _region: Option<String>,
    /// Only `parquet`.
    format: Option<String>,
    /// Only `2`.
    format_version: Option<String>,
    /// The partitions of a table that the sink creates, such as `region, day(at), bucket(16, id)`. There are also
    /// `year`, `month`, `hour` and `truncate(N, field)`. A table that exists keeps its own.
    partition_by: Option<String>,
    /// How long a record may wait for its commit. The default is `1 min`.
    commit_interval: Option<String>,
    /// The address of a REST catalog, without `/v1`.
    uri: Option<field::Endpoint>,
    /// The name by which a REST catalog knows the warehouse, if that is not its place in S3.
    #[serde(rename = "rest.warehouse")]
    rest_warehouse: Option<String>,
    /// A secret with a bearer token for a REST catalog.
    token: Option<field::Secret>,
    /// In place of `token`, a secret with an OAuth client, as `ID:SECRET`.
    credential: Option<field::Secret>,
    /// Where that client gets its tokens. The default is the catalog's own `/v1/oauth/tokens`.
    oauth2_server_uri: Option<String>,
    /// The scope that it asks for. The default is `catalog`.
    #[serde(rename = "scope")]
    _scope: Option<String>,
}

/// The table, or one of its files, is not what the sink can write to. The message has the fix.
fn unusable(message: impl Into<String>) -> Failure {
    Failure::permanent("TableUnusable", message)
}

fn misfit(Problem { cause, fix, .. }: Problem) -> Failure {
    unusable(format!("{cause}; {fix}"))
}

fn conflict() -> Failure {
    let message =
        "other writers have changed it before each of ten commits; if that goes on, have them commit less often";
    Failure::retryable("CommitConflict", message)
}

impl Properties {
    fn catalog(&self, table: &str) -> Result<Box<dyn Catalog>, Problem> {
        let is_rest =
            property::choice("catalog-type", &Some(self.catalog_type.clone()), &[("glue", false), ("rest", true)])?;
        let is_url = |url: &str| url.starts_with("https://") || url.starts_with("http://");
        match self.uri.as_deref() {
            None if !is_rest => Ok(Box::new(Glue::new(&self.catalog_database, table)?)),
            Some(_) if !is_rest => {
                Err(Problem::new("uri", "Glue has no `uri`", "remove it, or set `catalog-type` to rest"))
            }
            _ if self.token.is_some() && self.credential.is_some() => {
                Err(Problem::new("credential", "there is a `token` too", "keep one of the two"))
            }
            _ if self.oauth2_server_uri.as_deref().is_some_and(|url| !is_url(url)) => {
                Err(Problem::new("oauth2-server-uri", "this is not a URL", "start it with https://"))
            }
            Some(uri) if is_url(uri) && !uri.contains(['?', '#']) => {
                let warehouse = self.rest_warehouse.as_deref().unwrap_or(&self.warehouse);
                Ok(Box::new(Rest::new(uri, warehouse, &self.catalog_database, table)?))
            }
            _ => Err(Problem::new("uri", "a REST catalog needs its address", "set `uri` to a URL with no query")),
        }
    }
}

fn open(settings: Settings<Properties>) -> Result<TableSink, Problem> {
    let properties = &settings.properties;
    property::choice("format", &properties.format, &[("parquet", ())])?;
    property::choice("format-version", &properties.format_version, &[("2", ())])?;
    let interval_ms = property::duration("commit-interval", &properties.commit_interval, DEFAULT_INTERVAL_MS)?;
    let stream = settings.mappings()?.pop().map(|mapping| mapping.stream).unwrap_or_default();
    let table = properties.catalog_table.clone().unwrap_or_else(|| stream.to_ascii_lowercase().replace('-', "_"));
    let fields = settings.row_fields();
    let target = Target {
        id: settings.id.clone(),
        name: format!("{}.{table}", &*properties.catalog_database),
        catalog: properties.catalog(&table)?,
        warehouse: Warehouse::new(&properties.warehouse, &settings.id)?,
        row: Row::read(fields.as_deref().unwrap_or_default())?,
        key: settings.is_change_stream.then(|| settings.primary_key()),
        partition_by: Term::parse_all(properties.partition_by.as_deref().unwrap_or_default())?,
    };
    if fields.is_some() {
        target.row.check_key(target.key.as_deref().unwrap_or_default())?;
        target.new_table()?;
    }
    TableSink::new(target, interval_ms, settings.state.as_deref())
}
