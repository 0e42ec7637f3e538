//! Sends what is ready, and slows down while Kinesis refuses some of it.

use kinesis_api::{Put, Stream, is_throttling};
use stepwell_sdk::FailureKind;
use stepwell_sdk::prelude::*;
use wasip2::clocks::monotonic_clock;

use crate::queue::{Entry, Queue};

const REQUESTS_AT_ONCE: usize = 4;
const FIRST_PAUSE_MS: u64 = 25;
/// A shard's allowance is for one second.
const LONGEST_PAUSE_MS: u64 = 1000;
/// A busy shard is no fault. After this many rounds that store nothing, the connection shows the cause.
const QUIET_ROUNDS: u32 = 6;

pub struct Sender {
    pub stream: Stream,
    /// Before the next round.
    pause_ms: u64,
    fruitless_rounds: u32,
}

fn puts_of(entries: &[Entry]) -> Vec<Put<'_>> {
    entries.iter().map(|entry| Put { key: &entry.key, data: &entry.data }).collect()
}

impl Sender {
    pub fn new(stream: Stream) -> Self {
        Self { stream, pause_ms: 0, fruitless_rounds: 0 }
    }

    /// Nothing is under way when it returns, and what was not stored is in the queue again.
    pub fn send_round(&mut self, queue: &mut Queue) -> Result<()> {
        let requests: Vec<_> =
            (0..REQUESTS_AT_ONCE).map(|_| queue.next_request()).filter(|each| !each.is_empty()).collect();
        if requests.is_empty() {
            return Ok(());
        }
        // The host does not wait for a sink that is behind.
        if self.pause_ms > 0 {
            monotonic_clock::subscribe_duration(self.pause_ms * 1_000_000).block();
        }
        let outcomes = self.stream.put(&requests.iter().map(|entries| puts_of(entries)).collect::<Vec<_>>())?;
        let (mut has_stored, mut refusal, mut fault) = (false, None, None);
        for (entries, outcome) in requests.into_iter().zip(outcomes) {
            let refusals = match outcome {
                Ok(refusals) => refusals,
                Err(failure) => {
                    for entry in entries {
                        queue.refused(entry);
                    }
                    let is_busy = is_throttling(&failure.code) && failure.kind == FailureKind::Retryable;
                    *(if is_busy { &mut refusal } else { &mut fault }) = Some(failure);
                    continue;
                }
            };
            for (entry, refused) in entries.into_iter().zip(refusals) {
                if let Some(refused) = refused {
                    let message = format!(
                        "`{}` refuses records with {}: {:.300}",
                        self.stream.name, refused.code, refused.message
                    );
                    refusal = Some(Failure::retryable(refused.code, message));
                    queue.refused(entry);
                } else {
                    has_stored = true;
                    queue.stored(entry);
                }
            }
        }
        self.pace(has_stored, refusal)?;
        fault.map_or(Ok(()), Err)
    }

    fn pace(&mut self, has_stored: bool, refusal: Option<Failure>) -> Result<()> {
        let Some(refusal) = refusal else {
            (self.pause_ms, self.fruitless_rounds) = (0, 0);
            return Ok(());
        };
        self.pause_ms = (self.pause_ms * 2).clamp(FIRST_PAUSE_MS, LONGEST_PAUSE_MS);
        self.fruitless_rounds = if has_stored { 0 } else { self.fruitless_rounds + 1 };
        match self.fruitless_rounds {
            ..=QUIET_ROUNDS => Ok(()),
            _ if is_throttling(&refusal.code) => {
                Err(refusal.with_fix("add shards, or spread the records over more keys"))
            }
            _ => Err(refusal),
        }
    }
}
