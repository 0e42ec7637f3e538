//! The `s3-v2` and `s3` sinks.

mod folders;
mod lake;
mod ledger;

use stepwell_sdk::prelude::*;
use stepwell_sdk::property;
use stepwell_sdk::sink::Format;
use stepwell_sdk::{Connector, Problem, Settings};

use folders::Folders;
use lake::{Lake, Naming, Place};
use ledger::Rolling;

const DEFAULT_FILE_BYTES: u64 = 128 << 20;

stepwell_sdk::sinks!(
    Connector::sink("s3-v2", open)
        .aws_operations(&["s3:PutObject"])
        .example(r#"{"path": "s3://lake/scans", "role-arn": "arn:aws:iam::111122223333:role/lake", "format": "parquet", "partition-cols": "message"}"#),
    Connector::sink("s3", open_legacy)
        .aws_operations(&["s3:PutObject"])
        .example(r#"{"bucket": "lake", "directory": "scans", "format": "json", "partition-template": "{time:yyyy/MM/dd}"}"#),
);

#[derive(Deserialize, JsonSchema)]
#[schemars(description = "")]
struct Shared {
    /// A folder below that, for each of the `stream_mappings` to have its own.
    directory: Option<String>,
    /// The role to assume. Only a service run with `--buckets` or `--host-identity allow` can do without.
    #[serde(rename = "role-arn")]
    _role_arn: Option<String>,
    /// The bucket's region, if it is not the host's.
    #[serde(rename = "region")]
    _region: Option<String>,
    /// A file is closed before it passes this size, counted before compression. The default is `128MB`.
    #[serde(rename = "sink.rolling-policy.file-size")]
    file_size: Option<String>,
    /// How long a record may wait in an open file. The default is `30 min`, and `10 s` for `s3`.
    #[serde(rename = "sink.rolling-policy.rollover-interval")]
    interval: Option<String>,
    #[serde(flatten)]
    format: Format,
}

/// Writes files to S3 exactly once, as `<path>/<field>=<value>/part-<id>-<number>.<format>`.
#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
struct Current {
    /// `s3://BUCKET/FOLDER`.
    path: field::Bucket,
    /// The fields that make the folders, with commas between them. They are left out of the files.
    partition_cols: Option<String>,
    /// `true` has each folder's newest object replaced by a longer one, until it has reached `compaction.file-size`.
    auto_compaction: Option<String>,
    /// The default is `sink.rolling-policy.file-size`.
    #[serde(rename = "compaction.file-size")]
    compacted_size: Option<String>,
    #[serde(flatten)]
    shared: Shared,
}

/// Decodable's older S3 sink. It writes exactly once, as `<directory>/<partition>/<milliseconds>-<id>.<format>`.
#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
struct Legacy {
    /// The bucket's name.
    bucket: field::Bucket,
    /// The folders, with `{field}` or `{field:PATTERN}` for a text, integer or timestamp field. A pattern is Java's,
    /// in UTC and US English, and by default `'year'=yyyy/'month'=MM/'day'=dd`.
    partition_template: Option<String>,
    #[serde(flatten)]
    shared: Shared,
}

impl Shared {
    fn rolling(&self, default_ms: u64) -> Result<Rolling, Problem> {
        Ok(Rolling {
            bytes: property::size("sink.rolling-policy.file-size", &self.file_size, DEFAULT_FILE_BYTES)?,
            interval_ms: property::duration("sink.rolling-policy.rollover-interval", &self.interval, default_ms)?,
            compacted_bytes: None,
        })
    }

    fn place(&self, property: &str, location: &str, naming: Naming) -> Result<Place, Problem> {
        let (bucket, folder) = location.split_once('/').unwrap_or((location, ""));
        let is_plain = |each: char| each.is_ascii_alphanumeric() || "-._".contains(each);
        if !bucket.starts_with(|first: char| first.is_ascii_alphanumeric()) || !bucket.chars().all(is_plain) {
            return Err(Problem::new(property, format!("`{bucket:.80}` is not a bucket's name"), "correct it"));
        }
        let prefix = folders::tidy(&format!("{folder}/{}", self.directory.as_deref().unwrap_or_default()));
        if prefix.len() > folders::MAX_PREFIX_BYTES || prefix.split('/').any(|part| matches!(part, "." | "..")) {
            return Err(Problem::new(
                property,
                "this folder cannot be written to",
                "use at most 256 bytes, with no `.` or `..`",
            ));
        }
        Ok(Place {
            bucket: bucket.to_owned(),
            prefix,
            naming,
            extension: self.format.format.trim().to_ascii_lowercase(),
        })
    }
}

fn open(settings: Settings<Current>) -> Result<Lake, Problem> {
    let Current { path, partition_cols, auto_compaction, compacted_size, shared } = &settings.properties;
    let location = path
        .strip_prefix("s3://")
        .ok_or_else(|| Problem::new("path", "this is not a place in S3", "write s3://BUCKET/FOLDER"))?;
    let mut rolling = shared.rolling(30 * 60_000)?;
    let compacted_bytes = property::size("compaction.file-size", compacted_size, rolling.bytes)?;
    rolling.compacted_bytes = match auto_compaction.as_ref().map(|text| text.trim().to_ascii_lowercase()).as_deref() {
        None | Some("false") => None,
        Some("true") => Some(compacted_bytes),
        Some(_) => return Err(Problem::new("auto-compaction", "this is a switch", "write true or false")),
    };
    let folders = Folders::hive(partition_cols.as_deref().unwrap_or_default(), settings.fields.as_deref())?;
    Lake::open(&settings, shared.place("path", location, Naming::Parts)?, folders, rolling)
}

fn open_legacy(settings: Settings<Legacy>) -> Result<Lake, Problem> {
    let Legacy { bucket, partition_template, shared } = &settings.properties;
    if bucket.contains('/') {
        return Err(Problem::new("bucket", "this is more than a bucket's name", "put the folder in `directory`"));
    }
    let folders = Folders::template(partition_template.as_deref().unwrap_or_default(), settings.fields.as_deref())?;
    Lake::open(&settings, shared.place("bucket", bucket, Naming::Times)?, folders, shared.rolling(10_000)?)
}
