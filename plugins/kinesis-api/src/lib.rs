//! What the `kinesis` source and sink share: the stream's properties, the calls, and the format of aggregated records.

pub mod aggregate;
mod read;
mod write;

use serde::de::DeserializeOwned;
use stepwell_sdk::aws::JsonService;
use stepwell_sdk::field::{Field, Purpose};
use stepwell_sdk::prelude::*;
use stepwell_sdk::{FailureKind, Problem};

pub use read::{Fetched, Position, Record, Shard, decode_base64};
pub use write::{Put, Refusal};

const KINESIS: JsonService = JsonService { name: "kinesis", target_prefix: "Kinesis_20131202", version: "1.1" };
const ROLE: &str = "aws.credentials.role.arn";

struct KinesisStream;

impl Purpose for KinesisStream {
    const DESTINATION: Option<&'static str> = Some("aws:kinesis");
}

#[derive(Deserialize, JsonSchema)]
#[schemars(description = "")]
pub struct StreamProperties {
    /// The Kinesis stream's name, or its ARN. The connection may reach this one only.
    stream: Field<KinesisStream>,
    /// The stream's region, if it is not the host's and `stream` is no ARN.
    #[serde(rename = "aws.region")]
    _region: Option<String>,
    /// The role to assume. Only a service run with `--host-identity allow` can do without.
    #[serde(rename = "aws.credentials.role.arn")]
    _role_arn: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub struct Summary {
    #[serde(rename = "StreamARN")]
    pub arn: String,
    pub retention_period_hours: u64,
    stream_creation_timestamp: f64,
    #[serde(rename = "MaxRecordSizeInKiB")]
    pub max_record_kib: Option<u64>,
    pub record_distribution_strategy: Option<String>,
}

impl Summary {
    /// Tells the stream from an earlier one of the same name.
    pub fn identity(&self) -> String {
        format!("{} {:.0}", self.arn, self.stream_creation_timestamp)
    }
}

pub struct Stream {
    /// Or its ARN.
    pub name: String,
}

impl Stream {
    pub fn new(properties: &StreamProperties) -> Result<Self, Problem> {
        let written = &*properties.stream;
        let in_arn = written.strip_prefix("arn:").and_then(|rest| rest.split_once(":stream/"));
        let name = in_arn.filter(|(before, _)| before.contains(":kinesis:")).map_or(written, |(_, name)| name);
        let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"_.-".contains(&byte);
        if !(1..=128).contains(&name.len()) || !name.bytes().all(is_allowed) {
            let fix =
                "write up to 128 letters, digits, `_`, `.` and `-`, or arn:aws:kinesis:REGION:ACCOUNT:stream/NAME";
            return Err(Problem::new("stream", format!("`{written:.200}` cannot name a Kinesis stream"), fix));
        }
        Ok(Self { name: written.to_owned() })
    }

    fn is_arn(&self) -> bool {
        self.name.starts_with("arn:")
    }

    fn named(&self, mut input: Value) -> Value {
        input[if self.is_arn() { "StreamARN" } else { "StreamName" }] = self.name.as_str().into();
        input
    }

    fn call<T: DeserializeOwned>(&self, action: &str, input: &Value) -> Result<T> {
        KINESIS.call(action, input).map_err(|failure| self.explained(action, failure))
    }

    fn explained(&self, action: &str, failure: Failure) -> Failure {
        match failure.code.as_str() {
            "LimitExceededException" => Failure { kind: FailureKind::Retryable, ..failure },
            _ => match self.fix_for(action, &failure) {
                Some((_, fix)) => failure.with_fix(&fix),
                None => failure,
            },
        }
    }

    /// The property to look at, and what to do.
    fn fix_for(&self, action: &str, failure: &Failure) -> Option<(&'static str, String)> {
        let name = &self.name;
        Some(match failure.code.as_str() {
            "ResourceNotFoundException" => ("stream", format!("create `{name}`, or correct `stream` or `aws.region`")),
            "AccessDeniedException" => (ROLE, format!("allow the role kinesis:{action} on `{name}`")),
            _ if failure.kind == FailureKind::Retryable => return None,
            code if code.starts_with("KMS") => {
                let needed = if action == "PutRecords" { "kms:GenerateDataKey" } else { "kms:Decrypt" };
                (ROLE, format!("enable the KMS key of `{name}`, and allow the role {needed} on it"))
            }
            _ => return None,
        })
    }

    /// For a check. A failure that says nothing about what the far side lacks stays one.
    pub fn lacking(&self, action: &str, failure: Failure) -> Result<Problem> {
        let Some((property, fix)) = self.fix_for(action, &failure) else { return Err(failure) };
        let cause = failure.message.strip_suffix(&format!("; {fix}")).unwrap_or(&failure.message);
        Ok(Problem::new(property, cause, fix))
    }

    pub fn summary(&self) -> Result<Summary> {
        #[derive(Deserialize)]
        #[serde(rename_all = "PascalCase")]
        struct Output {
            stream_description_summary: Summary,
        }
        Ok(self.call::<Output>("DescribeStreamSummary", &self.named(json!({})))?.stream_description_summary)
    }

    /// Kinesis's own clock, as an HTTP date.
    pub fn clock(&self) -> Result<Option<String>> {
        let request = http::Request::new("POST", "/")
            .json(&self.named(json!({ "MaxResults": 1 })))?
            .header("content-type", "application/x-amz-json-1.1")
            .header("x-amz-target", &format!("{}.ListShards", KINESIS.target_prefix));
        Ok(stepwell_sdk::aws::signed_call(KINESIS.name, request)?.header("date"))
    }
}

/// Kinesis asks for fewer calls, or less data.
pub fn is_throttling(code: &str) -> bool {
    ["ThroughputExceeded", "LimitExceeded", "Throttl"].iter().any(|part| code.contains(part))
}
