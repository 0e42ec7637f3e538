//! The `s3` source.

mod discovery;
mod folder;
mod object;
mod plan;

use stepwell_sdk::prelude::*;
use stepwell_sdk::property::number;
use stepwell_sdk::records::{Decoder, Format};
use stepwell_sdk::source::{Discovered, KnownSplit, Plan, Polled, Source};
use stepwell_sdk::{Connector, FailureKind, Feature, Problem, Settings};

use folder::Folder;
use object::Reading;

stepwell_sdk::sources!(
    Connector::source("s3", open)
        .features(&[Feature::Splits, Feature::ExactlyOnce, Feature::Check, Feature::Discover])
        .aws_operations(&["s3:ListBucket", "s3:GetObject"])
        .metadata("file.path", "STRING NOT NULL")
        .metadata("file.name", "STRING NOT NULL")
        .metadata("file.size", "BIGINT NOT NULL")
        .metadata("file.modification-time", "TIMESTAMP_LTZ(3) NOT NULL")
        .example(r#"{"path": "s3://lake/scans", "role-arn": "arn:aws:iam::111122223333:role/lake", "format": "csv"}"#)
);

/// Reads each object under a folder exactly once, and goes on looking for new ones. One that is replaced by other
/// bytes is read again. Names that start with `_` or `.` are passed over.
#[derive(Deserialize, JsonSchema)]
struct Properties {
    /// `s3://BUCKET/FOLDER`.
    path: field::Bucket,
    /// A folder below that, for each of the `stream_mappings` to have its own.
    directory: Option<String>,
    /// The role to assume. Only a service run with `--buckets` or `--host-identity allow` can do without.
    #[serde(rename = "role-arn")]
    _role_arn: Option<String>,
    /// The bucket's region, if it is not the host's.
    #[serde(rename = "region")]
    _region: Option<String>,
    /// The seconds between two listings. The default is 10.
    #[serde(rename = "source.monitor-interval")]
    interval: Option<String>,
    /// How many objects are read at a time, up to 32. The default is 1, which keeps the oldest object's records first.
    #[serde(rename = "source.parallelism")]
    parallelism: Option<String>,
    #[serde(flatten)]
    _format: Format,
}

/// The instance that has no split.
struct Planner {
    folder: Folder,
    decoder: Decoder,
    interval_ms: u64,
    at_once: u32,
}

/// The host opens both with the same properties.
enum S3 {
    Planner(Planner),
    Reading(Reading),
}

fn open(settings: Settings<Properties>) -> Result<S3, Problem> {
    let Properties { path, directory, interval, parallelism, .. } = &settings.properties;
    let folder = Folder::new(path, directory.as_deref().unwrap_or_default())?;
    let decoder = Decoder::open(0, &settings.format)?;
    if let Some((_, spec)) = settings.split() {
        return Ok(S3::Reading(Reading::new(folder.bucket, spec, decoder, settings.state.as_deref())?));
    }
    Ok(S3::Planner(Planner {
        folder,
        decoder,
        interval_ms: u64::from(number("source.monitor-interval", interval, 1..=86_400, 10)?) * 1000,
        at_once: number("source.parallelism", parallelism, 1..=32, 1)?,
    }))
}

impl S3 {
    fn planner(&self) -> Result<&Planner> {
        match self {
            Self::Planner(planner) => Ok(planner),
            Self::Reading(_) => Err(Failure::invalid_config("this instance reads one object")),
        }
    }
}

impl Source for S3 {
    fn list_splits(&mut self, known: Vec<KnownSplit>) -> Result<Plan> {
        let Planner { folder, interval_ms, at_once, .. } = self.planner()?;
        let (add, forget) = plan::changes(folder, &known)?;
        Ok(Plan { add, forget, at_once: *at_once, ask_again_ms: Some(*interval_ms) })
    }

    fn poll(&mut self) -> Result<Polled> {
        match self {
            Self::Reading(reading) => reading.poll(),
            Self::Planner(_) => Err(Failure::invalid_config("this instance has no object to read")),
        }
    }

    fn check(&mut self) -> Result<Vec<Problem>> {
        let Planner { folder, decoder, .. } = self.planner()?;
        let first = match folder.first_after(None) {
            Ok(first) => first,
            Err(failure) => {
                return lacking(failure, "path", "check the bucket's name, and give the role s3:ListBucket");
            }
        };
        let Some(first) = first else { return Ok(Vec::new()) };
        match discovery::sample(folder, &first, decoder) {
            Ok(_) => Ok(Vec::new()),
            Err(failure) if failure.code == "RecordDoesNotFit" => {
                lacking(failure, "format", "name the objects' format")
            }
            Err(failure) => lacking(failure, "role-arn", "give the role s3:GetObject"),
        }
    }

    fn discover(&mut self, next: Option<String>) -> Result<Discovered> {
        let Planner { folder, decoder, .. } = self.planner()?;
        discovery::page(folder, decoder, next)
    }
}

/// A failure that may pass says nothing about what the far side lacks.
fn lacking(failure: Failure, property: &str, fix: &str) -> Result<Vec<Problem>> {
    if failure.kind == FailureKind::Retryable {
        return Err(failure);
    }
    Ok(vec![Problem::new(property, failure.message, fix)])
}
