//! The call that puts records.

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use stepwell_sdk::prelude::*;

use crate::{KINESIS, Stream};

pub struct Put<'a> {
    pub key: &'a str,
    pub data: &'a [u8],
}

/// Why one record of a request was not stored. It is throttling or a fault in Kinesis, so it may pass.
pub struct Refusal {
    pub code: String,
    pub message: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Output {
    records: Vec<Stored>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Stored {
    sequence_number: Option<String>,
    error_code: Option<String>,
    error_message: Option<String>,
}

fn refusals(output: Output, count: usize) -> Result<Vec<Option<Refusal>>> {
    let is_clear = |each: &Stored| each.sequence_number.is_some() || each.error_code.is_some();
    if output.records.len() != count || !output.records.iter().all(is_clear) {
        let message =
            "kinesis:PutRecords did not say what became of each record; check `AWS_ENDPOINT_URL` if it is set";
        return Err(Failure::retryable("UnexpectedAnswer", message));
    }
    let refusal =
        |each: Stored| Some(Refusal { code: each.error_code?, message: each.error_message.unwrap_or_default() });
    Ok(output.records.into_iter().map(refusal).collect())
}

impl Stream {
    /// Sends the requests at the same time. Gives for each what became of each of its records.
    pub fn put(&self, requests: &[Vec<Put>]) -> Result<Vec<Result<Vec<Option<Refusal>>>>> {
        let entry = |put: &Put| json!({ "PartitionKey": put.key, "Data": BASE64.encode(put.data) });
        let inputs =
            requests.iter().map(|puts| self.named(json!({ "Records": puts.iter().map(entry).collect::<Value>() })));
        let outcome = |(output, puts): (Result<Output>, &Vec<Put>)| {
            refusals(output.map_err(|failure| self.explained("PutRecords", failure))?, puts.len())
        };
        Ok(KINESIS.call_each("PutRecords", inputs)?.zip(requests).map(outcome).collect())
    }
}
