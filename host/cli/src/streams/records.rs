//! `stepwell stream put` and `read`.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use reqwest::Method;
use serde_json::Value;
use stepwell_service::{Appended, ErrorCode};

use super::Collection;
use super::record_input::{Part, RecordInput};
use crate::client::query;
use crate::exit::{Outcome, Stop, print_while_read, printable};

const RECORDS_IN_A_PAGE: u64 = 10_000;
const FOLLOW_PAUSE: Duration = Duration::from_millis(200);

/// Put JSON lines on a stream. They are durable when it exits 0.
#[derive(Args)]
#[command(after_help = "Example:\n  echo '{\"id\": 1, \"depth\": 4.2}' | stepwell stream put readings")]
pub struct Put {
    name: String,
    /// JSON lines, or a JSON array of records. `-` is standard input.
    #[arg(default_value = "-")]
    file: PathBuf,
}

impl Put {
    pub(super) async fn execute(self, streams: &Collection) -> Outcome {
        // Before anything is typed in vain.
        streams.document(&self.name).await?;
        let (mut input, mut total, mut ignored) =
            (RecordInput::open(&self.file).map_err(Stop::Invalid)?, Appended::default(), BTreeSet::new());
        loop {
            let resume_at = input.place();
            let so_far = |cause: &str| match total.count + total.set_aside {
                0 => format!("{cause}\nnothing was stored"),
                count => format!("{cause}\nstored {} before {resume_at}, and none from there on", counted(count)),
            };
            let Some(part) = input.next().await.map_err(|cause| Stop::Invalid(so_far(&cause)))? else { break };
            let stored = self.send(streams, part).await.map_err(|mut error| {
                error.message = match error.code {
                    ErrorCode::Unavailable => {
                        format!("{error}\nall before {resume_at} was stored; read the stream to see whether more was")
                    }
                    _ => so_far(&error.message),
                };
                error
            })?;
            (total.count, total.set_aside) = (total.count + stored.count, total.set_aside + stored.set_aside);
            for field in
                stored.ignored_fields.iter().filter(|field| ignored.len() < 100 && ignored.insert((*field).clone()))
            {
                tell!("warning: the stream has no field `{}`, so its values are left out", printable(field));
            }
        }
        if total.set_aside > 0 {
            tell!(
                "warning: {} did not fit; see `stepwell stream read {} --set-aside`",
                counted(total.set_aside),
                self.name
            );
        }
        tell!("stored {}", counted(total.count));
        Ok(())
    }

    async fn send(&self, streams: &Collection, part: Part) -> stepwell_service::Result<Appended> {
        let numbering =
            query(&[("first", Some(&part.first.to_string())), ("records", part.counts_records.then_some("true"))]);
        let request = streams.client.request(Method::POST, &(streams.path(&[&self.name, "records"]) + &numbering));
        let stored =
            streams.client.send(request.header("content-type", "application/x-ndjson").body(part.lines)).await?;
        serde_json::from_value(stored).map_err(stepwell_service::Error::internal)
    }
}

fn counted(records: u64) -> String {
    format!("{records} record{}", if records == 1 { "" } else { "s" })
}

/// Print a stream's records as JSON lines, from the oldest to the present end
#[derive(Args)]
#[command(after_help = "Example:\n  stepwell stream read readings --follow")]
pub struct Read {
    name: String,
    /// Go on printing records as they come
    #[arg(long)]
    follow: bool,
    /// Start at this offset
    #[arg(long, value_name = "OFFSET", default_value_t = 0)]
    from: u64,
    /// Stop after this many
    #[arg(long, value_name = "N")]
    limit: Option<u64>,
    /// Print the records that did not fit, each with its place and cause
    #[arg(long, conflicts_with_all = ["follow", "from"])]
    set_aside: bool,
    /// It always prints JSON
    #[arg(long, hide = true)]
    json: bool,
}

pub fn print_lines(records: &[Value]) -> bool {
    print_while_read(&records.iter().map(|record| record.to_string() + "\n").collect::<String>())
}

impl Read {
    pub(super) async fn execute(self, streams: &Collection) -> Outcome {
        let mut left = self.limit.unwrap_or(u64::MAX);
        if self.set_aside {
            print_lines(&streams.client.list(&streams.path(&[&self.name, "set-aside"]), &[], left as usize).await?);
            return Ok(());
        }
        let (mut from, mut cursor, mut first_end) = (self.from, None, None);
        while left > 0 {
            let wanted = first_end.map_or(left, |end: u64| left.min(end - from)).min(RECORDS_IN_A_PAGE);
            let range = query(&[
                ("from", Some(&from.to_string())),
                ("cursor", cursor.as_deref()),
                ("limit", Some(&wanted.to_string())),
            ]);
            let page = streams.client.get(&(streams.path(&[&self.name, "records"]) + &range)).await?;
            let records = page["records"].as_array().map_or(&[][..], Vec::as_slice);
            let [next, end] = ["nextOffset", "endOffset"].map(|key| page[key].as_u64().unwrap_or_default());
            // An offset that the stream has yet to reach is waited for.
            cursor = page["cursor"].as_str().filter(|_| end >= self.from).map(str::to_owned);
            (from, left) = (if cursor.is_some() { next } else { from }, left - records.len() as u64);
            if !print_lines(records) || (!self.follow && from >= *first_end.get_or_insert(end)) {
                break;
            } else if from >= end && left > 0 {
                tokio::time::sleep(FOLLOW_PAUSE).await;
            }
        }
        Ok(())
    }
}
