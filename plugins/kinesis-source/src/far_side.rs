//! `connection check` and `connection scan`.

use kinesis_api::{Position, Stream, is_throttling};
use stepwell_sdk::prelude::*;
use stepwell_sdk::source::{Discovered, Resource};
use stepwell_sdk::{Problem, inference};

use crate::backlog::{Backlog, Message, Progress};

const SAMPLED_RECORDS: usize = 100;
const SAMPLED_SHARDS: usize = 20;
/// Of each shard. A read may find nothing though records follow, and Kinesis allows five in a second.
const SAMPLING_READS: usize = 4;

/// Tries each call that the source makes.
pub fn check(stream: &Stream) -> Result<Vec<Problem>> {
    let mut problems = Vec::new();
    if let Err(failure) = stream.summary() {
        let is_missing = failure.code == "ResourceNotFoundException";
        problems.push(stream.lacking("DescribeStreamSummary", failure)?);
        if is_missing {
            return Ok(problems);
        }
    }
    match try_to_read(stream) {
        // The running connection may have used up the shard's reads.
        Err(("GetRecords", failure)) if is_throttling(&failure.code) => {}
        Err((action, failure)) => problems.push(stream.lacking(action, failure)?),
        Ok(()) => {}
    }
    Ok(problems)
}

fn try_to_read(stream: &Stream) -> Result<(), (&'static str, Failure)> {
    let shards = stream.shards().map_err(|failure| ("ListShards", failure))?;
    let Some(shard) = shards.last() else { return Ok(()) };
    let iterator =
        stream.iterator(&shard.shard_id, Position::Oldest).map_err(|failure| ("GetShardIterator", failure))?;
    stream.fetch(&iterator, 1).map(drop).map_err(|failure| ("GetRecords", failure))
}

/// A connection may reach only the stream that it names, so that is the one resource.
pub fn discover(stream: &Stream) -> Result<Discovered> {
    let mut records = Vec::new();
    for shard in stream.shards()?.iter().rev().take(SAMPLED_SHARDS) {
        let mut next = Some(stream.iterator(&shard.shard_id, Position::Oldest)?);
        for _ in 0..SAMPLING_READS {
            let Some(iterator) = next.filter(|_| records.len() < SAMPLED_RECORDS) else { break };
            let fetched = stream.fetch(&iterator, SAMPLED_RECORDS as u32)?;
            next = fetched.next_shard_iterator.filter(|_| fetched.millis_behind_latest != Some(0));
            let take = |message: Message| {
                records.extend(serde_json::from_slice(message.data).ok().filter(Value::is_object));
                Ok(())
            };
            Backlog(fetched.records.into()).give(&mut Progress::default(), SAMPLED_RECORDS, take)?;
        }
        if records.len() >= SAMPLED_RECORDS {
            break;
        }
    }
    let fields = inference::fields_of(&records);
    if fields.is_empty() {
        let cause = format!("no JSON objects were found among the oldest records of `{}`", stream.name);
        return Err(Failure::invalid_config(cause).with_fix("put some, or write the stream's fields yourself"));
    }
    let specifier = [("stream".to_owned(), stream.name.as_str().into())].into_iter().collect();
    Ok(Discovered { resources: vec![Resource { specifier, fields, ..Resource::default() }], next: None })
}
