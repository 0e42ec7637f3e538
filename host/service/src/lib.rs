//! The durable service: the asset record, the events that it raises, the queue of invocations, and streams.
//!
//! A write, its events and their invocations share one transaction. So do a step's outcome, its routed
//! output and the events that those raise. Nothing here knows of HTTP.

mod backup;
mod checkup;
mod choices;
mod cluster;
mod error;
mod expiry;
mod keys;
mod metrics;
mod overview;
mod paging;
mod pipelines;
mod plugins;
mod readiness;
mod record;
mod resources;
mod room;
mod runs;
mod s3_content;
mod scratch;
mod service;
mod streams;
mod tokens;
mod whole_number;
mod work;

pub use backup::{Copied, Deployment};
pub use checkup::Check;
pub use choices::{
    About, Discovered, Discovery, DryRun, DryRunRequest, FieldValues, Link, NewLink, ProvidedField, ValueSearch,
};
pub use error::{Error, ErrorCode, Result};
pub use metrics::{DROPPED_LOG_LINES, Metrics};
pub use overview::Overview;
pub use paging::{Page, Paging};
pub use pipelines::{JobFile, MAX_JOB_FILE_BYTES, NewSnapshot, PipelineVersion, Preview, PreviewRequest, Snapshot};
pub use plugins::{PluginOrigin, PluginView};
pub use record::*;
pub use resources::{Applied, ApplyResult, Change, Resource, Saving};
pub use runs::{
    Health, Invocation, InvocationSearch, MAX_CALLBACK_BYTES, Replayed, RetryRequest, Started, TriggerRequest,
    Undelivered, Woken,
};
pub use service::{ContentLocation, Service, Settings};
pub use stepwell_engine::Inspection;
pub use stepwell_flink::Flink;
pub use stepwell_store::Postgres;
pub use streams::{Activation, Appended, KafkaBacking, Numbering, Receiver, RecordPage, RecordRange, SetAside};
pub use tokens::{Caller, NewToken, Scope, Token};
pub use work::Once;

/// How many instances the service needs beyond those for its invocations.
pub const QUERY_INSTANCES: u32 = choices::MOST_AT_ONCE;

/// A stored time as the API shows it.
fn timestamp(milliseconds: i64) -> String {
    format!("{:.3}", jiff::Timestamp::from_millisecond(milliseconds).unwrap_or_default())
}
