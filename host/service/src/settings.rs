use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use stepwell_config::RolePrefixes;
use stepwell_egress::Script;
use stepwell_flink::Flink;
use stepwell_streams::query::SqlEngine;

use stepwell_contract::Clock;
use stepwell_record::ContentLocation;
use stepwell_store::Postgres;
use stepwell_stream_log::KafkaBacking;

pub struct Settings {
    pub data: PathBuf,
    /// Shared with other hosts, in place of SQLite in the data folder.
    pub database: Option<Postgres>,
    /// How long a host that is silent keeps its work.
    pub lease: Duration,
    /// Where content goes, if not in the data folder.
    pub content: Option<ContentLocation>,
    /// How others reach this service, with no `/` at the end.
    pub public_url: String,
    pub admin_token: Option<String>,
    pub master_key: Option<String>,
    pub prefixes: RolePrefixes,
    pub concurrency: usize,
    pub connector_concurrency: usize,
    /// For one connector.
    pub max_backlog: i64,
    /// For a step that sets neither `retry` nor `retryCount`.
    pub default_retry: Option<Duration>,
    pub trace_retention: Duration,
    pub invocation_retention: Duration,
    /// For a stream that sets none.
    pub stream_retention: Duration,
    /// How long a stream's reader that keeps failing holds records past their retention.
    pub failed_reader_hold: Duration,
    /// How many instances sources and sinks may keep.
    pub connection_tasks: usize,
    pub sql_engine: Option<Arc<dyn SqlEngine>>,
    /// Where new streams are kept, if not in the database.
    pub kafka: Option<KafkaBacking>,
    /// Where custom pipelines run, and those whose streams are all in Kafka.
    pub flink: Option<Flink>,
    pub clock: Clock,
    /// Answers steps' requests in place of the network, for tests.
    pub network: Option<Arc<dyn Script>>,
}
