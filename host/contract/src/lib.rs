//! The host's side of the plugin contract, as plain Rust types.
//!
//! The sandbox, the egress and the engine meet here, so that none has to know the others.

mod access;
mod clock;
mod connection;
mod content;
mod deadline;
mod failure;
mod limits;
mod oci;
mod outbound;
mod ranges;
mod refresh_tokens;
mod shorten;
mod socket;
mod spelling;
mod status;

pub use access::{
    Assertion, ClientAuth, Destination, Grant, Grants, HttpAuth, KeyLocation, SecretField, SecretToken, Security, Tls,
    TokenAuth,
};
pub use clock::{Clock, ManualClock, TimedOut};
pub use connection::{
    Batch, Bytes, Change, Checkpoint, Decoder, EntryChange, EntryChanges, Groups, Lag, Lane, MAX_ENTRY_BYTES,
    MappedStream, PropertyProblem, RawRecord, Role, Seekable, Spool,
};
pub use content::Content;
pub use deadline::DeadlineQueue;
pub use failure::{Failure, FailureKind, Result, cause_and_fix, error_chain};
pub use limits::PluginLimits;
pub use oci::{OciReference, is_digest};
pub use outbound::{
    Encoding, Expected, Headers, HttpRequest, HttpResponse, KeepSecret, LambdaAnswer, Listed, Outbound, Signature,
};
pub use ranges::{Chunks, Ranges};
pub use refresh_tokens::{REFRESH_LEASE, RefreshLease, RefreshTokens};
pub use shorten::{MAX_MESSAGE_BYTES, excerpt, serialize_shortened, shorten, shorten_to};
pub use socket::{DRY_RUN, Login, Socket, TlsMode, socket_address};
pub use spelling::{composed, find_spelt, spellings};
pub use status::Status;

/// The name under which the host serves a content folder to its own steps, as if it were a bucket.
pub const CONTENT_BUCKET: &str = "stepwell-content";

/// The largest plugin.
pub const MAX_COMPONENT_BYTES: usize = 128 * 1024 * 1024;

/// All that one step may keep from call to call.
pub const MAX_KEPT_BYTES: usize = 100 * 1024 * 1024;

/// What stands in for a secret wherever one would be shown.
pub const HIDDEN: &str = "[hidden]";

/// Where a lookup has found a value.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Origin {
    pub source: String,
    /// A row's number, or an item's key.
    pub row: serde_json::Value,
}
