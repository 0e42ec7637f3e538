//! Replaces the answer to each of a case's requests with each kind of trouble.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use serde_json::Value;
use stepwell_contract::FailureKind;
use stepwell_engine::Plugins;

use super::findings::{Findings, Rule};
use super::runs;
use crate::case::{Case, Reply};
use crate::play::{Take, play};
use crate::stage::{Call, Trial, line_of};

/// Of one case, the first that differ in method or path.
const MOST_REQUESTS: usize = 8;
pub(super) const RETRY_AFTER: Duration = Duration::from_secs(7);
/// In the name of a header, a query parameter or a top-level field, with `-` and `_` taken out.
const KEY_WORDS: [&str; 5] = ["idempoten", "clienttoken", "clientrequesttoken", "deduplicationid", "webhookid"];

pub(super) fn troubles() -> Vec<(Rule, String, Reply)> {
    let headers = vec![("retry-after".to_owned(), RETRY_AFTER.as_secs().to_string())];
    let named = [
        (Rule::Denied, "a denial", Reply::Denied),
        (Rule::Throttled, "a 429", Reply::Answer { status: 429, headers, body: Bytes::new() }),
        (Rule::Refused, "a 400", Reply::of(400, br#"{"message": "no"}"#)),
        (Rule::Timeout, "a time-out", Reply::Timeout),
        (Rule::Empty, "an empty 200", Reply::of(200, b"")),
        (Rule::Malformed, "a 200 with JSON that breaks off", Reply::of(200, br#"{"id": "#)),
        (Rule::Malformed, "a 200 with bytes that are not text", Reply::of(200, b"\xff\x00<\xc3(")),
        (Rule::Malformed, "a 200 with `[]`", Reply::of(200, b"[]")),
    ];
    let unavailable = [500, 502, 503, 504]
        .map(|status| (Rule::Unavailable, format!("a {status}"), Reply::of(status, b"<html>down</html>")));
    named.into_iter().map(|(rule, what, reply)| (rule, what.to_owned(), reply)).chain(unavailable).collect()
}

/// `is_first` is whether the trouble met the call's first request.
fn is_handled(rule: Rule, call: &Call, is_first: bool) -> bool {
    use FailureKind::{Denied, InvalidConfig, Permanent, Retryable};
    match (rule, call.kind()) {
        (Rule::Empty | Rule::Malformed, kind) => matches!(kind, None | Some(Retryable | Permanent | InvalidConfig)),
        // A step may go on without a later request, if it says so.
        (_, None) if !is_first && call.has_warned => true,
        (Rule::Denied, kind) => kind == Some(Denied),
        (_, None) => call.is_suspended(),
        (Rule::Refused, kind) => matches!(kind, Some(Permanent | InvalidConfig)),
        (_, kind) => kind == Some(Retryable),
    }
}

fn without_query(request: &Value) -> String {
    line_of(request).split('?').next().unwrap_or_default().to_owned()
}

pub(super) fn keys_of(request: &Value) -> Vec<String> {
    let line = line_of(request);
    let form = request["text"].as_str().filter(|_| request["body"].is_string()).unwrap_or_default();
    let pairs = line.split_once('?').map_or("", |(_, query)| query).split('&').chain(form.split('&'));
    let fields = ["headers", "body"].into_iter().filter_map(|part| request[part].as_object()).flatten();
    let is_key =
        |name: &str| KEY_WORDS.iter().any(|word| name.to_ascii_lowercase().replace(['-', '_'], "").contains(word));
    let of_fields = fields.filter(|(name, _)| is_key(name)).map(|(name, value)| format!("{name}={value}"));
    of_fields
        .chain(pairs.filter(|pair| pair.split_once('=').is_some_and(|(name, _)| is_key(name))).map(str::to_owned))
        .collect()
}

pub(super) async fn check(plugins: &Arc<Plugins>, case: &Case, take: &Take, findings: &mut Findings) {
    let mut seen = HashSet::new();
    let own = take.seen.calls.iter().flat_map(|call| call.requests.clone());
    let distinct: Vec<usize> =
        own.filter(|index| seen.insert(without_query(&take.seen.requests[*index]))).take(MOST_REQUESTS).collect();
    for index in distinct {
        let request = &take.seen.requests[index];
        let place = format!("{}: {}", case.name, without_query(request));
        for (rule, what, reply) in troubles() {
            let take = play(plugins, case, Trial::From(index, reply)).await;
            let Some(call) = take.seen.calls.iter().find(|call| call.requests.contains(&index)) else { continue };
            let is_handled = is_handled(rule, call, index == call.requests.start);
            findings.note(rule, (!is_handled).then(|| format!("{place} got {what}, and the step {}", call.ending())));
            runs::check_failure_form(case, call, findings);
            if let (Rule::Throttled, true, Err(failure)) = (rule, is_handled, &call.result) {
                let breach = || format!("{place} was told to wait {RETRY_AFTER:?}, and the failure does not say so");
                findings.note(Rule::RetryAfter, (failure.retry_after < Some(RETRY_AFTER)).then(breach));
            }
        }
        let is_http = request["url"].as_str().is_some_and(|url| url.starts_with("http"));
        if is_http && (request["method"] == "POST" || request["method"] == "PATCH") {
            findings.note(
                Rule::SendsKey,
                keys_of(request).is_empty().then(|| format!("{place} has none, so a retry may do it twice")),
            );
        }
        if !keys_of(request).is_empty() {
            check_same_key(&play(plugins, case, Trial::TimeoutAt(index)).await, index, &place, findings);
        }
    }
}

fn check_same_key(take: &Take, index: usize, place: &str, findings: &mut Findings) {
    let Some((first, later)) = take.seen.requests.get(index..).and_then(<[Value]>::split_first) else { return };
    if let Some(again) = later.iter().find(|later| without_query(later) == without_query(first)) {
        let (first, again) = (keys_of(first).join(", "), keys_of(again).join(", "));
        let breach = || format!("{place} sent {first}, and after a time-out {again}; make it from the step's own key");
        findings.note(Rule::SameKey, (first != again).then(breach));
    }
}
