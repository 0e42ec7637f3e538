//! One small step for each remaining point of the plugin contract.

use std::sync::atomic::{AtomicU32, Ordering};
use stepwell_sdk::prelude::*;
use test_guests::NoConfig;

stepwell_sdk::plugin!(
    Step::new("sleepForever", sleep_forever),
    Step::new("hoardHandles", hoard_handles),
    Step::new("callFlood", call_flood),
    Step::new("deepRecursion", |_: NoConfig| Outcome::respond(&depth(0))),
    Step::new("countCalls", count_calls),
    Step::new("nap", nap),
    Step::new("awaitCallback", |_: NoConfig| Outcome::suspend(&(), [Wake::Callback])),
    Step::new("tellAll", tell_all),
    Step::new("sumFile", sum_file),
);

fn sleep_forever(_: NoConfig) -> Result<Outcome> {
    wasip2::clocks::monotonic_clock::subscribe_duration(3_600_000_000_000).block();
    Ok(Outcome::Done)
}

fn hoard_handles(_: NoConfig) -> Result<Outcome> {
    loop {
        std::mem::forget(Content::from_bytes(b"x"));
    }
}

fn call_flood(_: NoConfig) -> Result<Outcome> {
    loop {
        call::now_ms();
    }
}

fn depth(level: u64) -> u64 {
    if std::hint::black_box(level) == u64::MAX { level } else { std::hint::black_box(depth(level + 1)) }
}

/// Answers 1 every time, unless an instance is used twice.
fn count_calls(_: NoConfig) -> Result<Outcome> {
    static CALLS: AtomicU32 = AtomicU32::new(0);
    Outcome::respond(&json!({ "calls": CALLS.fetch_add(1, Ordering::Relaxed) + 1 }))
}

#[derive(Deserialize, JsonSchema)]
struct Nap {
    times: u32,
    ms: u64,
}

/// Suspends `times` times, and answers with the idempotency key that each instance saw.
fn nap(config: Nap) -> Result<Outcome> {
    let mut keys: Vec<String> = call::resumed()?.map(|(keys, _)| keys).unwrap_or_default();
    keys.push(call::idempotency_key());
    if keys.len() as u32 > config.times {
        return Outcome::respond(&json!({ "keys": keys }));
    }
    Outcome::suspend(&keys, [Wake::AfterMs(config.ms)])
}

#[derive(Deserialize, JsonSchema)]
struct TellAll {
    url: field::Endpoint,
    note: String,
}

/// Logs all that it can see, reversed, so that no masking of the log could hide a secret in it.
fn tell_all(config: TellAll) -> Result<Outcome> {
    let response = http::Request::new("POST", &config.url).header("x-note", &config.note).send()?;
    let echoed = response.header("x-echo").unwrap_or_default();
    let body = String::from_utf8_lossy(&response.body().read_to_end()?).into_owned();
    let security = call::shared_setting("securityConfig").unwrap_or_default();
    let seen = format!("{} {echoed} {body} {security} {}", config.note, record::current_text());
    log::info(seen.chars().rev().collect::<String>());
    Ok(Outcome::Done)
}

/// Reads the event's file in chunks, asking for more at a time than the host will give.
fn sum_file(_: NoConfig) -> Result<Outcome> {
    let content = record::open_event_file()?;
    let (mut bytes, mut largest) = (0, 0);
    loop {
        match content.read(u32::MAX)?.len() as u64 {
            0 => return Outcome::respond(&json!({ "bytes": bytes, "largest": largest })),
            length => (bytes, largest) = (bytes + length, largest.max(length)),
        }
    }
}
