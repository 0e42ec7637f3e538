//! What a source or a sink is given. Each item is that of the same name in `wit/connection.wit` or `wit/sink.wit`.

use std::any::Any;
use std::io::Read;
use std::ops::Range;
use std::sync::Arc;

pub use bytes::Bytes;
use futures::future::BoxFuture;
use serde::{Deserialize, Serialize};

use crate::{Clock, Content, Failure, Result};

/// Which world a component is built for.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize, utoipa::ToSchema,
)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    #[default]
    Step,
    Source,
    Sink,
}

impl Role {
    /// That of the interface which the component exports.
    pub fn name(self) -> &'static str {
        match self {
            Self::Step => "step",
            Self::Source => "source",
            Self::Sink => "sink",
        }
    }

    pub fn noun(self) -> &'static str {
        if self == Self::Step { "step type" } else { self.name() }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct PropertyProblem {
    /// Empty if it is about the connection as a whole.
    pub property: String,
    pub cause: String,
    pub fix: String,
}

impl PropertyProblem {
    pub fn new(property: &str, cause: impl Into<String>, fix: impl Into<String>) -> Self {
        Self { property: property.to_owned(), cause: cause.into(), fix: fix.into() }
    }
}

impl From<PropertyProblem> for Failure {
    fn from(PropertyProblem { property, cause, fix }: PropertyProblem) -> Self {
        let failure = Self::invalid_config("InvalidConfig", format!("{cause}; {fix}"));
        if property.is_empty() { failure } else { failure.at(format!("in `{property:.100}`")) }
    }
}

pub struct Groups {
    pub values: Vec<Vec<Option<String>>>,
    pub of_record: Vec<u32>,
}

/// What has become of the row with one primary key, in JSON.
#[derive(Debug, PartialEq)]
pub struct Change {
    pub key: String,
    pub row: Option<String>,
}

pub trait Batch: Any + Send + Sync {
    fn offset(&self) -> u64;
    fn count(&self) -> u32;
    fn appended_ms(&self) -> u64;
    fn group_by(&self, fields: &[String]) -> Result<Groups>;
    fn records(&self, format: &str) -> Result<Vec<String>>;
    fn changes(&self, format: &str, mapping: &MappedStream) -> Result<Vec<Change>>;
}

/// Its methods block.
pub trait Spool: Send {
    fn measure(&mut self, batch: &dyn Batch) -> Result<Vec<u32>>;
    fn add(&mut self, files: &[u32]) -> Result<()>;
    fn encode(&mut self, file: u32) -> Result<Content>;
    fn discard(&mut self, file: u32);
}

pub struct Checkpoint {
    pub position: u64,
    pub delivered: u64,
    pub state: Vec<u8>,
    /// Since the last one.
    pub set_aside: Vec<RawRecord>,
}

/// A record on its way from a source to its stream's checks, or one that a plugin has set aside.
#[derive(Clone, Debug, Default)]
pub struct RawRecord {
    /// An index of the instance's mappings.
    pub mapping: usize,
    /// JSON, unless it has a flaw.
    pub bytes: Vec<u8>,
    /// Why it cannot be a record, with the fix.
    pub flaw: Option<String>,
    /// Such as `line 3`.
    pub place: Option<String>,
    pub metadata: Option<Arc<str>>,
}

/// How far a source is behind on one stream.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Lag {
    pub records: Option<u64>,
    pub milliseconds: Option<u64>,
    /// Of the far side's log.
    pub bytes: Option<u64>,
}

/// The size of one of a source's entries, and of all that one poll writes to them.
pub const MAX_ENTRY_BYTES: usize = 64 << 20;

/// What a poll has done to one of its source's entries.
#[derive(Default)]
pub struct EntryChange {
    /// Otherwise the bytes follow those that are stored.
    pub replaces: bool,
    pub bytes: Vec<u8>,
}

/// By the entry's name.
pub type EntryChanges = std::collections::BTreeMap<String, EntryChange>;

/// A file that is read at any offset.
pub trait Seekable: Send {
    fn size(&self) -> u64;
    /// All of a range that is within it. It blocks.
    fn read(&self, range: Range<u64>) -> Result<Bytes>;
}

/// Its methods block. What cannot be read comes as a record with a flaw.
pub trait Decoder: Send {
    fn message(&self, bytes: Vec<u8>) -> RawRecord;
    /// An error of `file` that holds a [`Failure`] is passed on.
    fn start(&mut self, file: Box<dyn Read + Send>);
    /// Whether it takes its files through `start_seeking` instead.
    fn seeks(&self) -> bool {
        false
    }
    fn start_seeking(&mut self, _file: Box<dyn Seekable>) {}
    fn next(&mut self) -> Result<Option<RawRecord>>;
}

pub type OpenDecoder = Box<dyn Fn(&str) -> Result<Box<dyn Decoder>, PropertyProblem> + Send + Sync>;

/// One of the streams that an instance serves.
pub struct MappedStream {
    pub primary_key: Vec<String>,
    pub is_change: bool,
    /// Its `parse-error-policy` is `IGNORE`.
    pub sets_aside: bool,
    /// Takes a `format`.
    pub open_decoder: OpenDecoder,
}

/// One connection's work on one stream.
pub trait Lane: Send + Sync {
    fn open_spool(&self, format: &str, left_out: &[String]) -> Result<Box<dyn Spool>, PropertyProblem>;
    // Not `async_trait`, whose bounds keep the compiler from caching its proof that the whole stream log is `Sync`.
    fn checkpoint(&self, checkpoint: Checkpoint) -> BoxFuture<'_, Result<()>>;
    /// As it is stored. Absent if it has more than [`MAX_ENTRY_BYTES`].
    fn entry(&self, _name: String) -> BoxFuture<'_, Result<Option<Vec<u8>>>> {
        Box::pin(async { Ok(Some(Vec::new())) })
    }
    /// Where the plugin gets the time.
    fn clock(&self) -> Clock {
        Clock::default()
    }
}
