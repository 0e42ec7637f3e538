//! The calls that list shards and read them.

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use serde::Deserializer;
use stepwell_sdk::prelude::*;

use crate::Stream;

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub struct Shard {
    pub shard_id: String,
    pub parent_shard_id: Option<String>,
    /// The second parent, after a merge.
    pub adjacent_parent_shard_id: Option<String>,
}

impl Shard {
    pub fn parents(&self) -> impl Iterator<Item = &str> {
        [&self.parent_shard_id, &self.adjacent_parent_shard_id].into_iter().filter_map(Option::as_deref)
    }
}

/// Where an iterator starts.
pub enum Position<'a> {
    Oldest,
    /// In milliseconds since 1970.
    Time(u64),
    At(&'a str),
    After(&'a str),
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub struct Record {
    pub sequence_number: String,
    approximate_arrival_timestamp: f64,
    #[serde(deserialize_with = "from_base64")]
    pub data: Vec<u8>,
    /// A stream that places its records itself may have none.
    pub partition_key: Option<String>,
}

impl Record {
    pub fn arrived_ms(&self) -> u64 {
        (self.approximate_arrival_timestamp * 1000.0).round() as u64
    }
}

pub fn decode_base64(text: &str) -> Result<Vec<u8>, String> {
    BASE64.decode(text).map_err(|error| error.to_string())
}

fn from_base64<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<u8>, D::Error> {
    decode_base64(&String::deserialize(deserializer)?).map_err(serde::de::Error::custom)
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub struct Fetched {
    pub records: Vec<Record>,
    /// Absent at the end of a closed shard.
    pub next_shard_iterator: Option<String>,
    pub millis_behind_latest: Option<u64>,
}

impl Stream {
    /// The open shards, and the closed ones that may still hold records.
    pub fn shards(&self) -> Result<Vec<Shard>> {
        #[derive(Deserialize)]
        #[serde(rename_all = "PascalCase")]
        struct Page {
            shards: Vec<Shard>,
            next_token: Option<String>,
        }
        let (mut shards, mut input) = (Vec::new(), self.named(json!({})));
        loop {
            let page: Page = self.call("ListShards", &input)?;
            shards.extend(page.shards);
            let Some(token) = page.next_token else { return Ok(shards) };
            input = self.beside_token(json!({ "NextToken": token }));
        }
    }

    /// Kinesis refuses a name beside a token, but needs the ARN of a stream in another account.
    fn beside_token(&self, input: Value) -> Value {
        if self.is_arn() { self.named(input) } else { input }
    }

    pub fn iterator(&self, shard: &str, at: Position) -> Result<String> {
        #[derive(Deserialize)]
        #[serde(rename_all = "PascalCase")]
        struct Output {
            shard_iterator: String,
        }
        let mut input = match at {
            Position::Oldest => json!({ "ShardIteratorType": "TRIM_HORIZON" }),
            Position::Time(ms) => json!({ "ShardIteratorType": "AT_TIMESTAMP", "Timestamp": ms as f64 / 1000.0 }),
            Position::At(number) => {
                json!({ "ShardIteratorType": "AT_SEQUENCE_NUMBER", "StartingSequenceNumber": number })
            }
            Position::After(number) => {
                json!({ "ShardIteratorType": "AFTER_SEQUENCE_NUMBER", "StartingSequenceNumber": number })
            }
        };
        input["ShardId"] = shard.into();
        Ok(self.call::<Output>("GetShardIterator", &self.named(input))?.shard_iterator)
    }

    pub fn fetch(&self, iterator: &str, limit: u32) -> Result<Fetched> {
        self.call("GetRecords", &self.beside_token(json!({ "ShardIterator": iterator, "Limit": limit })))
    }
}
