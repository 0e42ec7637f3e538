//! The `kinesis` source.

mod backlog;
mod far_side;
mod plan;
mod retention;
mod shard;
mod start;

use kinesis_api::{Stream, StreamProperties};
use stepwell_sdk::prelude::*;
use stepwell_sdk::property::{choice, number};
use stepwell_sdk::records::{Decoder, Format};
use stepwell_sdk::source::{Discovered, KnownSplit, Plan, Polled, Source};
use stepwell_sdk::{Connector, Feature, Problem, Settings, now_ms};

use plan::Planner;
use shard::{Options, Reader};
use start::Start;

stepwell_sdk::sources!(
    Connector::source("kinesis", open)
        .features(&[Feature::Splits, Feature::ExactlyOnce, Feature::Check, Feature::Discover])
        .aws_operations(&[
            "kinesis:DescribeStreamSummary",
            "kinesis:ListShards",
            "kinesis:GetShardIterator",
            "kinesis:GetRecords",
        ])
        .metadata("timestamp", "TIMESTAMP_LTZ(3) NOT NULL")
        .metadata("shard-id", "STRING NOT NULL")
        .metadata("sequence-number", "STRING NOT NULL")
        .metadata("sub-sequence-number", "INT NOT NULL")
        .metadata("partition-key", "STRING")
        .example(
            r#"{"stream": "readings", "aws.region": "eu-west-1", "format": "json",
                "aws.credentials.role.arn": "arn:aws:iam::111122223333:role/readings"}"#
        )
);

/// Reads each record of a Kinesis data stream exactly once, and each partition key's in order. Beside the usual formats,
/// `format` may be `debezium-json`, for a change stream.
#[derive(Deserialize, JsonSchema)]
struct Properties {
    #[serde(flatten)]
    stream: StreamProperties,
    /// Where a new connection starts: `LATEST` (the default, which is when it is activated), `TRIM_HORIZON` (the oldest
    /// record) or `AT_TIMESTAMP`.
    #[serde(rename = "scan.stream.initpos")]
    start: Option<String>,
    /// The time for `AT_TIMESTAMP`, such as `2026-04-04T19:58:46.480Z`, or seconds since 1970.
    #[serde(rename = "scan.stream.initpos-timestamp")]
    start_time: Option<String>,
    /// The least time between two reads of a shard. The default is 200, which is as often as Kinesis allows for all of a
    /// shard's readers together.
    #[serde(rename = "scan.shard.getrecords.intervalmillis")]
    interval: Option<String>,
    /// The most records in one read. The default is 10,000.
    #[serde(rename = "scan.shard.getrecords.maxrecordcount")]
    limit: Option<String>,
    /// What to do if records may have expired unread: `FAIL`, the default, or `IGNORE`, which logs a warning.
    #[serde(rename = "scan.expired-records-policy")]
    expired: Option<String>,
    #[serde(flatten)]
    format: Format,
}

/// The host opens all three with the same properties.
enum Kinesis {
    Planner {
        planner: Planner,
        is_json: bool,
    },
    /// The split that only stores where the connection has started.
    Start,
    Shard(Box<Reader>),
}

fn damaged(_: serde_json::Error) -> Problem {
    Problem::new("", "the stored state cannot be read", "reset the connection's state")
}

fn open(settings: Settings<Properties>) -> Result<Kinesis, Problem> {
    let properties = &settings.properties;
    let stream = Stream::new(&properties.stream)?;
    let start = Start::new(&properties.start, &properties.start_time, settings.activated_ms().unwrap_or_else(now_ms))?;
    let is_format =
        |name: &str| properties.format.format.as_deref().unwrap_or("json").trim().eq_ignore_ascii_case(name);
    if is_format("debezium-json") && settings.fields.is_some() && !settings.is_change_stream {
        return Err(Problem::new(
            "format",
            "`debezium-json` needs a change stream",
            "give the stream a primary key, or use json",
        ));
    }
    let options = Options {
        interval_ms: number("scan.shard.getrecords.intervalmillis", &properties.interval, 200..=240_000, 200)?.into(),
        limit: number("scan.shard.getrecords.maxrecordcount", &properties.limit, 1..=10_000, 10_000)?,
        ignores_expiry: choice(retention::POLICY, &properties.expired, &[("FAIL", false), ("IGNORE", true)])?,
        skips_tombstones: is_format("debezium-json"),
    };
    let decoder = Decoder::open(0, &settings.format)?;
    Ok(match settings.split() {
        None => Kinesis::Planner { planner: Planner::new(stream, start), is_json: is_format("json") },
        Some((id, _)) if id == plan::START => Kinesis::Start,
        Some((id, spec)) => {
            let spec = serde_json::from_value(spec).map_err(damaged)?;
            let progress = settings.state.as_deref().map(serde_json::from_slice).transpose().map_err(damaged)?;
            Kinesis::Shard(Box::new(Reader::new(stream, id, spec, progress, options, decoder)))
        }
    })
}

impl Kinesis {
    fn planner(&mut self) -> Result<(&mut Planner, bool)> {
        match self {
            Self::Planner { planner, is_json } => Ok((planner, *is_json)),
            _ => Err(Failure::invalid_config("this instance reads one shard")),
        }
    }
}

impl Source for Kinesis {
    fn list_splits(&mut self, known: Vec<KnownSplit>) -> Result<Plan> {
        self.planner()?.0.plan(&known)
    }

    fn poll(&mut self) -> Result<Polled> {
        match self {
            Self::Shard(reader) => reader.poll(),
            _ => Ok(Polled { events: Vec::new(), state: Vec::new(), wait_ms: None }),
        }
    }

    fn check(&mut self) -> Result<Vec<Problem>> {
        far_side::check(&self.planner()?.0.stream)
    }

    fn discover(&mut self, _next: Option<String>) -> Result<Discovered> {
        match self.planner()? {
            (planner, true) => far_side::discover(&planner.stream),
            _ => {
                Err(Failure::invalid_config("only `format: json` can be scanned; write this stream's fields yourself"))
            }
        }
    }
}
