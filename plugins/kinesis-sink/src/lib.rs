//! The `kinesis` sink.

mod messages;
mod queue;
mod sender;

use kinesis_api::{Stream, StreamProperties};
use stepwell_sdk::prelude::*;
use stepwell_sdk::property::flag;
use stepwell_sdk::records::set_aside;
use stepwell_sdk::sink::{Batch, Moment, Sink, checkpoint};
use stepwell_sdk::{Connector, Feature, Problem, Settings, now_ms};

use messages::{Encoder, MAX_SIZE};
use queue::Queue;
use sender::Sender;

stepwell_sdk::sinks!(
    Connector::sink("kinesis", open)
        .features(&[Feature::Check])
        .aws_operations(&["kinesis:PutRecords", "kinesis:DescribeStreamSummary"])
        .example(
            r#"{"stream": "readings", "aws.region": "eu-west-1", "format": "json",
                "aws.credentials.role.arn": "arn:aws:iam::111122223333:role/readings"}"#
        )
);

/// Bounds what a crash repeats, without a write to the store for each request.
const CHECKPOINT_EVERY_MS: u64 = 1000;

/// Puts each record into a Kinesis data stream at least once, and each partition key's in order.
#[derive(Deserialize, JsonSchema)]
struct Properties {
    #[serde(flatten)]
    stream: StreamProperties,
    /// `json` (the default), `debezium-json`, or `raw`: the text or the bytes of the only field. In the first two, a
    /// change is written as `{"op", "before", "after"}`.
    format: Option<String>,
    /// The fields that make the partition key, with `;` between them. The default is the stream's primary key. With
    /// neither, records are spread over the shards in no order.
    #[serde(rename = "key.fields")]
    key_fields: Option<String>,
    /// What stands between the fields' values in a partition key. The default is `|`.
    #[serde(rename = "sink.partitioner-field-delimiter")]
    delimiter: Option<String>,
    /// `true` packs the waiting records of one key into one, as the Kinesis Producer Library does. Readers must unpack them.
    #[serde(rename = "sink.producer.aggregation-enabled")]
    aggregates: Option<String>,
    /// The Kinesis stream's limit for a record and its key, up to 5MB. The default is 1MB.
    #[serde(rename = "sink.record.max-size")]
    max_size: Option<String>,
    /// `SQL`, the default, or `ISO-8601`, which has a `T` between date and time.
    #[serde(rename = "json.timestamp-format.standard")]
    timestamps: Option<String>,
    /// `true` writes 2.7E-8 as 0.000000027.
    #[serde(rename = "json.encode.decimal-as-plain-number")]
    plain_decimals: Option<String>,
}

struct Kinesis {
    encoder: Encoder,
    queue: Queue,
    sender: Sender,
    /// The offset after the last record that it was given, until that is checkpointed.
    end: Option<u64>,
    checkpoint_ms: u64,
    /// The next checkpoint stores these dead letters, so it must lie past them or a crash would double them.
    set_aside_until: u64,
}

fn open(settings: Settings<Properties>) -> Result<Kinesis, Problem> {
    let properties = &settings.properties;
    let encoder = Encoder::new(&settings)?;
    let aggregates = flag("sink.producer.aggregation-enabled", &properties.aggregates, false)?;
    Ok(Kinesis {
        queue: Queue::new(aggregates.then_some(encoder.max_bytes)),
        encoder,
        sender: Sender::new(Stream::new(&properties.stream)?),
        end: None,
        checkpoint_ms: 0,
        set_aside_until: 0,
    })
}

impl Sink for Kinesis {
    fn write(&mut self, batch: &Batch) -> Result<()> {
        for (record, offset) in batch.records(&self.encoder.json_style)?.into_iter().zip(batch.offset()..) {
            match self.encoder.messages(&record, offset) {
                Ok(messages) => self.queue.extend(messages),
                Err(cause) => {
                    set_aside(0, record.as_bytes(), &format!("the record at offset {offset} cannot be put: {cause}"))?;
                    self.set_aside_until = offset + 1;
                }
            }
        }
        self.end = Some(batch.end());
        Ok(())
    }

    /// Asks for the next call at once until the queue is empty, so that no more records come meanwhile.
    fn advance(&mut self, _moment: Moment) -> Result<Option<u64>> {
        let Some(end) = self.end else { return Ok(None) };
        self.sender.send_round(&mut self.queue)?;
        if self.queue.is_empty() {
            checkpoint(end, end, &[])?;
            (self.end, self.checkpoint_ms) = (None, now_ms());
            return Ok(None);
        }
        if now_ms() >= self.checkpoint_ms + CHECKPOINT_EVERY_MS
            && let Some(first) = self.queue.first_offset().filter(|first| *first >= self.set_aside_until)
        {
            checkpoint(first, first, &[])?;
            self.checkpoint_ms = now_ms();
        }
        Ok(Some(0))
    }

    fn check(&mut self) -> Result<Vec<Problem>> {
        let stream = &self.sender.stream;
        let mut problems = Vec::new();
        match stream.summary() {
            Ok(summary) => {
                if let Some(kib) = summary.max_record_kib.filter(|kib| kib * 1024 < self.encoder.max_bytes as u64) {
                    let fix = format!("set `{MAX_SIZE}` to {kib}KB, or raise the limit with UpdateMaxRecordSize");
                    problems.push(Problem::new(
                        MAX_SIZE,
                        format!("`{}` takes records of up to {kib} KiB", stream.name),
                        fix,
                    ));
                }
                if self.encoder.has_key() && summary.record_distribution_strategy.as_deref() == Some("AUTO") {
                    let cause =
                        format!("`{}` ignores partition keys, so a key's records will not stay in order", stream.name);
                    problems.push(Problem::new(
                        "stream",
                        cause,
                        "set its record distribution strategy to USER_PARTITION_KEY",
                    ));
                }
            }
            Err(failure) => problems.push(stream.lacking("DescribeStreamSummary", failure)?),
        }
        // Kinesis refuses a put of no records either way, so this stores nothing.
        if let Some(Err(failure)) = stream.put(&[Vec::new()])?.pop()
            && failure.code == "AccessDeniedException"
        {
            problems.push(stream.lacking("PutRecords", failure)?);
        }
        Ok(problems)
    }
}
