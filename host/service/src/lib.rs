//! Assembles the service from its parts, and starts and stops them. The parts' types are passed on from here, so that
//! the server and the command need only this crate. Nothing here or below knows of HTTP.

mod every_commit;
mod membership;
mod service;
mod settings;
mod shared_check;
mod storage;

pub use service::Service;
pub use settings::Settings;
pub use stepwell_base::{Error, ErrorCode, IdempotencyKey, Page, Paging, Result};
pub use stepwell_choices::{
    Discovered, Discovery, DiscoveryReply, DryRun, DryRunRequest, FieldValues, Link, NewLink, PassedOn, ProvidedField,
    QUERY_INSTANCES, ValueSearch,
};
pub use stepwell_engine::Inspection;
pub use stepwell_flink::Flink;
pub use stepwell_operations::{Check, Copied, DROPPED_LOG_LINES, Deployment, Overview};
pub use stepwell_pipeline_tasks::{JobFile, MAX_JOB_FILE_BYTES, NewSnapshot, Preview, PreviewRequest, Snapshot};
pub use stepwell_queue::{
    BackfillRequest, BatchCounts, BatchOperation, BatchRequest, BatchStatus, CancelManyRequest, Delivered, Delivery,
    Invocation, InvocationSearch, MAX_CALLBACK_BYTES, MAX_WEBHOOK_BYTES, Replayed, RetryManyRequest, RetryRequest,
    Started, TriggerRequest, Woken, webhook_too_large,
};
pub use stepwell_record::{
    About, Asset, AssetChanges, AssetPath, AssetSummary, ContentLocation, Download, File, FileChanges, NewAsset,
    NewFile, NewFiles, Stored, Verdict,
};
pub use stepwell_resources::{
    Activation, Applied, ApplyResult, Change, Health, Metadata, PipelineVersion, PluginOrigin, PluginView, Provenance,
    Resource, Saving, Undelivered,
};
pub use stepwell_store::Postgres;
pub use stepwell_stream_log::{
    Appended, ConnectionCheck, KafkaBacking, Numbering, RecordPage, RecordRange, ScanRequest, Scanned, SetAside,
};
pub use stepwell_tokens::{Caller, NewToken, Scope, Token};
