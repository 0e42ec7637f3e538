//! The rules for sources and sinks, tried on each of their examples.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde_json::Value;
use stepwell_config::streams::Properties;
use stepwell_config::{Role, StepType};
use stepwell_contract::{Failure, FailureKind, Result};
use stepwell_engine::Plugins;
use stepwell_sandbox::{Polled, SourceEvent};

use super::answers::{RETRY_AFTER, keys_of, troubles};
use super::endings::failed_as;
use super::findings::{Findings, Rule};
use super::runs::is_well_formed;
use crate::rig::{OFFSETS, Rig, Traces, mark_of};
use crate::stage::line_of;

const BAD_BODIES: [&[u8]; 6] = [b"", b"{}", b"[]", b"null", br#"{"events": [{"id": "#, b"\xff\x00<\xc3("];
/// Of a sink's requests and checkpoints, the first at which it is stopped.
const MOST_CRASHES: usize = 24;

/// One example of one connector.
struct Trial<'a> {
    plugins: &'a Arc<Plugins>,
    connector: &'a Arc<StepType>,
    properties: Properties,
    name: String,
    findings: &'a mut Findings,
}

pub(crate) async fn check(plugins: &Arc<Plugins>, connector: &Arc<StepType>, findings: &mut Findings) {
    for (example, number) in connector.examples.iter().zip(1..) {
        let Ok(properties) = serde_json::from_value(example.clone()) else {
            findings.note(
                Rule::Examples,
                Some(format!("example {number} of `{}`: each property must be text", connector.name)),
            );
            continue;
        };
        let mut trial = Trial {
            plugins,
            connector,
            properties,
            name: format!("example {number} of `{}`", connector.name),
            findings,
        };
        if trial.check_opening().await {
            match connector.role {
                Role::Sink => trial.check_sink().await,
                _ if connector.receives => trial.check_receiving().await,
                _ => trial.check_polling().await,
            }
        }
    }
}

fn has_crashed<T>(result: &Result<T>) -> Option<&Failure> {
    result.as_ref().err().filter(|failure| failure.kind == FailureKind::Other)
}

fn values(polled: &Polled) -> Vec<&String> {
    polled.events.iter().map(|event| &event.value).collect()
}

fn carriers(arrived: &[Value], offset: u64) -> impl Iterator<Item = &Value> {
    let mark = mark_of(offset);
    arrived.iter().filter(move |request| {
        ["url", "text"].iter().any(|part| request[part].as_str().is_some_and(|text| text.contains(&mark)))
    })
}

impl Trial<'_> {
    fn rig(&self, traces: Traces) -> Arc<Rig> {
        Rig::new(self.plugins, self.connector, self.properties.clone(), traces)
    }

    fn note(&mut self, rule: Rule, breach: Option<String>) {
        self.findings.note(rule, breach.map(|breach| format!("{}: {breach}", self.name)));
    }

    /// Says whether the call has not crashed.
    fn note_call<T>(&mut self, result: &Result<T>) -> bool {
        let (crash, conduct) = (has_crashed(result), |failure: &Failure| format!("it {}", failed_as(failure)));
        self.note(Rule::Limits, crash.filter(|failure| failure.code.ends_with("Limit")).map(conduct));
        self.note(Rule::Completes, crash.filter(|failure| !failure.code.ends_with("Limit")).map(conduct));
        if let Err(failure) = result {
            self.note(Rule::FailureForm, (!is_well_formed(failure)).then(|| conduct(failure)));
        }
        crash.is_none()
    }

    /// Says whether it opens as it is written.
    async fn check_opening(&mut self) -> bool {
        let opened = self.rig(Traces::default()).attachment.check(self.plugins).await;
        if let Ok(Some(problem)) = &opened {
            self.note(Rule::Examples, Some(format!("on the sample stream, {}; {}", problem.cause, problem.fix)));
        }
        if !self.note_call(&opened) || opened != Ok(None) {
            return false;
        }
        for (property, _) in self.connector.fields() {
            for odd in [None, Some("\u{0}é -1")] {
                let mut attachment = self.rig(Traces::default()).attachment.clone();
                attachment.properties.remove(property);
                attachment.properties.extend(odd.map(|odd| (property.to_owned(), odd.to_owned())));
                let what = if odd.is_some() { "an odd" } else { "no" };
                let crash = attachment.check(self.plugins).await.err();
                self.note(
                    Rule::BadConfig,
                    crash.map(|failure| format!("given {what} `{property}`, it {}", failed_as(&failure))),
                );
            }
        }
        true
    }

    fn check_events(&mut self, events: &[SourceEvent]) {
        for text in events.iter().flat_map(|event| [&event.value].into_iter().chain(&event.metadata)) {
            let is_object = serde_json::from_str::<Value>(text).is_ok_and(|value| value.is_object());
            self.note(Rule::SourceRecords, (!is_object).then(|| format!("it gave {text:.100}")));
        }
    }

    async fn check_receiving(&mut self) {
        for body in BAD_BODIES.into_iter().chain([&br#"{"events": [{"id": 1, "message": "sample"}]}"#[..]]) {
            let received =
                async { self.rig(Traces::default()).open(0, None).await?.instance.receive(body).await }.await;
            let wrong = received.as_ref().err().filter(|failure| failure.kind != FailureKind::Permanent);
            let breach = |failure| format!("given `{}`, it {}", body.escape_ascii(), failed_as(failure));
            self.note(Rule::SourceMalformed, wrong.map(breach));
            received.iter().for_each(|events| self.check_events(events));
        }
    }

    async fn check_polling(&mut self) {
        let rig = self.rig(Traces::default());
        let twice = async {
            let mut opened = rig.open(0, None).await?;
            let first = opened.instance.poll().await?;
            let second = if first.wait_ms.is_some() { Some(opened.instance.poll().await?) } else { None };
            Ok((first, second))
        };
        let polls = twice.await;
        if !self.note_call(&polls) {
            return;
        }
        if let Ok((first, second)) = &polls {
            self.check_events(&first.events);
            let resumed = async { rig.open(0, Some(&first.state)).await?.instance.poll().await }.await;
            // One whose events are those of a scripted answer gives the same at each poll.
            let moves_on =
                !first.events.is_empty() && second.as_ref().is_none_or(|second| values(second) != values(first));
            let breach = match &resumed {
                Err(failure) => Some(format!("it {}", failed_as(failure))),
                Ok(again) => {
                    (moves_on && values(again) == values(first)).then(|| "it gave its first events again".to_owned())
                }
            };
            self.note(Rule::SourceResumes, breach);
        }
        if rig.traces.lock().requests > 0 {
            self.check_troubles().await;
        }
    }

    async fn check_troubles(&mut self) {
        use FailureKind::{Denied, InvalidConfig, Other, Permanent, Retryable};
        for (rule, what, reply) in troubles() {
            let rig = self.rig(Traces { trouble: Some(reply), ..Traces::default() });
            let result = match self.connector.role {
                Role::Sink => rig.feed(2).await,
                _ => async { rig.open(0, None).await?.instance.poll().await.map(drop) }.await,
            };
            let (failure, has_arrived) = (result.err(), matches!(rule, Rule::Empty | Rule::Malformed));
            let is_handled = match (rule, failure.as_ref().map(|failure| failure.kind)) {
                (_, kind) if has_arrived => kind != Some(Other),
                (Rule::Denied, kind) => kind == Some(Denied),
                (Rule::Refused, kind) => matches!(kind, Some(Permanent | InvalidConfig)),
                (_, kind) => kind == Some(Retryable),
            };
            let conduct = failure.as_ref().map_or("went on".to_owned(), failed_as);
            self.note(rule, (!is_handled).then(|| format!("it got {what}, and {conduct}")));
            if rule == Rule::Throttled && is_handled {
                let is_passed_on = failure.is_some_and(|failure| failure.retry_after >= Some(RETRY_AFTER));
                self.note(
                    Rule::RetryAfter,
                    (!is_passed_on).then(|| format!("it was told to wait {RETRY_AFTER:?}, and does not say so")),
                );
            }
            if self.connector.role == Role::Sink && !has_arrived {
                let is_early = rig.traces.lock().checkpoint.as_ref().is_some_and(|last| last.delivered > OFFSETS.start);
                self.note(
                    Rule::SinkNotEarly,
                    is_early.then(|| format!("each request got {what}, and it marked records delivered")),
                );
            }
        }
    }

    async fn check_sink(&mut self) {
        let rig = self.rig(Traces::default());
        let fed = rig.feed(2).await;
        // One that needs more of an answer than `{}` cannot be judged further.
        if !self.note_call(&fed) || fed.is_err() {
            return;
        }
        let whole = std::mem::take(&mut *rig.traces.lock());
        let delivered = whole.checkpoint.map_or(0, |last| last.delivered.saturating_sub(OFFSETS.start));
        let all = OFFSETS.end - OFFSETS.start;
        self.note(Rule::SinkCheckpoints, (delivered < all).then(|| format!("{delivered} of {all} records are")));
        if whole.requests > 0 {
            self.check_troubles().await;
        }
        // Records cannot be told apart in a compressed body.
        let shows_each = { OFFSETS }.all(|offset| carriers(&whole.arrived, offset).next().is_some());
        if shows_each {
            for crash_at in 0..whole.effects.min(MOST_CRASHES) {
                self.check_crash(crash_at).await;
            }
        }
    }

    async fn check_crash(&mut self, crash_at: usize) {
        let rig = self.rig(Traces { crash_at: Some(crash_at), ..Traces::default() });
        let _ = rig.feed(2).await;
        rig.traces.lock().crash_at = None;
        let resumed = rig.feed(3).await;
        let (arrived, when) = (
            std::mem::take(&mut rig.traces.lock().arrived),
            format!("stopped after {crash_at} requests and checkpoints"),
        );
        let lost = { OFFSETS }.find(|offset| carriers(&arrived, *offset).next().is_none());
        let lost = lost.map(|offset| format!("never sent the record at offset {offset}"));
        self.note(
            Rule::SinkReplays,
            resumed.err().as_ref().map(failed_as).or(lost).map(|conduct| format!("{when}, it {conduct}")),
        );

        let place = |(index, request): (usize, &Value)| match keys_of(request) {
            keys if !keys.is_empty() => keys.join(" "),
            _ if request["method"] == "PUT" => line_of(request),
            _ => index.to_string(),
        };
        let is_twice = { OFFSETS }
            .any(|offset| carriers(&arrived, offset).enumerate().map(place).collect::<BTreeSet<_>>().len() > 1);
        self.note(
            Rule::SinkOnce,
            is_twice.then(|| {
                "after a crash it sends a record again, and not by PUT to the same URL or under the same key".to_owned()
            }),
        );
    }
}
