//! The rules for sources and sinks, tried on each of their examples and cases.

use std::sync::Arc;

use serde_json::Value;
use stepwell_config::{Feature, Role, StepType};
use stepwell_contract::{Failure, FailureKind, Result};
use stepwell_engine::{Opening, Plugins};
use stepwell_sandbox::Polled;

use super::crashes;
use super::endings::failed_as;
use super::findings::{Findings, Rule};
use super::runs::{is_well_formed, unscripted_denial};
use super::troubles::{self, Kind, RETRY_AFTER};
use crate::answer::Trouble;
use crate::connection::{ConnectionCase, FIRST_OFFSET, Rig, Run, Twist, play};
use crate::report::with_log;
use crate::request::{is_on_socket, method_of, name_of};

const BAD_BODIES: [&[u8]; 6] = [b"", b"{}", b"[]", b"null", br#"{"events": [{"id": "#, b"\xff\x00<\xc3("];

/// One example or case of one connector.
struct Trial<'a> {
    plugins: &'a Arc<Plugins>,
    case: &'a ConnectionCase,
    findings: &'a mut Findings,
}

pub(crate) async fn check_examples(plugins: &Arc<Plugins>, connector: &Arc<StepType>, findings: &mut Findings) {
    for (example, number) in connector.examples.iter().zip(1..) {
        let name = format!("example {number} of `{}`", connector.name);
        let Ok(properties) = serde_json::from_value(example.clone()) else {
            findings.note(Rule::Examples, Some(format!("{name}: each property must be text")));
            continue;
        };
        let mut case = ConnectionCase::of_example(name, connector, properties);
        if connector.role == Role::Source && matches!(Opening::of(&case.attachments).check(plugins).await, Ok(Some(_)))
        {
            case = case.on_change_stream();
        }
        let case = &case;
        let mut trial = Trial { plugins, case, findings };
        if !trial.check_opening().await {
            continue;
        }
        if connector.receives {
            trial.check_receiving().await;
            continue;
        }
        let run = play(plugins, case, Twist::None).await;
        if trial.check_run(&run).await && connector.role == Role::Source && !connector.has(Feature::Splits) {
            trial.check_resuming().await;
        }
    }
}

/// `run` is the case's, as it is written.
pub(crate) async fn check_case(plugins: &Arc<Plugins>, case: &ConnectionCase, run: &Run, findings: &mut Findings) {
    Trial { plugins, case, findings }.check_run(run).await;
}

fn values(polled: &Polled) -> Vec<&Vec<u8>> {
    polled.records.iter().map(|record| &record.bytes).collect()
}

/// How it has failed, with its log if it has crashed.
fn failed_in(rig: &Rig, failure: &Failure) -> String {
    let world = rig.world.lock();
    with_log(failed_as(failure), if failure.kind == FailureKind::Other { &world.logs } else { &[] })
}

fn set_aside(run: &Run) -> usize {
    run.world.store.streams.iter().map(|stream| stream.set_aside.len()).sum()
}

impl Trial<'_> {
    fn note(&mut self, rule: Rule, breach: Option<String>) {
        self.findings.note(rule, breach.map(|breach| format!("{}: {breach}", self.case.name)));
    }

    /// Says whether the call has not crashed.
    fn note_call<T>(&mut self, result: &Result<T>, logs: &[String]) -> bool {
        let crash = result.as_ref().err().filter(|failure| failure.kind == FailureKind::Other);
        let conduct = |failure: &Failure| with_log(format!("it {}", failed_as(failure)), logs);
        self.note(Rule::Limits, crash.filter(|failure| failure.code.ends_with("Limit")).map(conduct));
        self.note(Rule::Completes, crash.filter(|failure| !failure.code.ends_with("Limit")).map(conduct));
        if let Err(failure) = result {
            self.note(Rule::FailureForm, (!is_well_formed(failure)).then(|| conduct(failure)));
        }
        crash.is_none()
    }

    /// Says whether it opens as it is written.
    async fn check_opening(&mut self) -> bool {
        let opened = Opening::of(&self.case.attachments).check(self.plugins).await;
        if let Ok(Some(problem)) = &opened {
            self.note(Rule::Examples, Some(format!("on the sample stream, {}; {}", problem.cause, problem.fix)));
        }
        if opened.is_err() {
            let rig = Rig::new(self.plugins, self.case);
            let again = rig.open(None, 0, None).await.map(drop);
            let logs = rig.world.lock().logs.clone();
            self.note_call(&again, &logs);
        }
        if opened != Ok(None) {
            return false;
        }
        for (property, _) in self.case.connector().fields() {
            for odd in [None, Some("\u{0}é -1")] {
                let mut case = self.case.clone();
                case.attachments[0].properties.remove(property);
                case.attachments[0].properties.extend(odd.map(|odd| (property.to_owned(), odd.to_owned())));
                let what = if odd.is_some() { "an odd" } else { "no" };
                let mut breach = None;
                if let Err(failure) = Opening::of(&case.attachments).check(self.plugins).await {
                    // A check keeps no log.
                    let rig = Rig::new(self.plugins, &case);
                    let _ = rig.open(None, 0, None).await;
                    breach = Some(format!("given {what} `{property}`, it {}", failed_in(&rig, &failure)));
                }
                self.note(Rule::BadConfig, breach);
            }
        }
        true
    }

    async fn check_receiving(&mut self) {
        self.note_call(&Ok(()), &[]);
        for body in BAD_BODIES.into_iter().chain([&br#"{"events": [{"id": 1, "message": "sample"}]}"#[..]]) {
            let rig = Rig::new(self.plugins, self.case);
            let received = async { rig.open(None, 0, None).await?.receive(body).await }.await;
            let wrong = received.as_ref().err().filter(|failure| failure.kind != FailureKind::Permanent);
            let breach = |failure| format!("given `{}`, it {}", body.escape_ascii(), failed_in(&rig, failure));
            self.note(Rule::SourceMalformed, wrong.map(breach));
            for record in received.iter().flatten().filter(|record| record.flaw.is_none() && record.place.is_none()) {
                for text in
                    [Some(&record.bytes[..]), record.metadata.as_deref().map(str::as_bytes)].into_iter().flatten()
                {
                    let is_object = serde_json::from_slice::<Value>(text).is_ok_and(|value| value.is_object());
                    self.note(
                        Rule::SourceRecords,
                        (!is_object).then(|| format!("it gave {:.100}", String::from_utf8_lossy(text))),
                    );
                }
            }
        }
    }

    async fn check_resuming(&mut self) {
        let rig = Rig::new(self.plugins, self.case);
        let twice = async {
            let mut opened = rig.open(None, 0, None).await?;
            let first = opened.poll().await?;
            opened.committed(&first.state).await?;
            let second = if first.wait.is_some() { Some(opened.poll().await?) } else { None };
            Ok::<_, Failure>((first, second))
        };
        let Ok((first, second)) = twice.await else { return };
        let resumed = async {
            let mut opened = rig.open(None, 0, Some(&first.state)).await?;
            opened.committed(&first.state).await?;
            opened.poll().await
        };
        // One whose events are those of a scripted answer gives the same at each poll.
        let moves_on =
            !first.records.is_empty() && second.as_ref().is_none_or(|second| values(second) != values(&first));
        let breach = match &resumed.await {
            Err(failure) => Some(format!("it {}", failed_in(&rig, failure))),
            Ok(again) => {
                (moves_on && values(again) == values(&first)).then(|| "it gave its first events again".to_owned())
            }
        };
        self.note(Rule::SourceResumes, breach);
    }

    /// Says whether it has not crashed.
    async fn check_run(&mut self, run: &Run) -> bool {
        let (case, world) = (self.case, &run.world);
        if !self.note_call(&run.result, &world.logs) {
            return false;
        }
        if world.denial.is_some() || !world.far_side.requests.is_empty() {
            self.note(Rule::Granted, unscripted_denial(world.denial.as_ref(), &case.answers, &case.expect));
        }
        let is_sink = case.connector().role == Role::Sink;
        if run.malformed.is_some() || world.store.streams.iter().any(|stream| !stream.records.is_empty()) {
            self.note(Rule::SourceRecords, run.malformed.as_ref().map(|text| format!("it gave {text:.100}")));
        }
        // A sink that needs more of an answer than an example gets cannot be judged further.
        if case.question.is_some() || is_sink && run.result.is_err() {
            return true;
        }
        if is_sink {
            let (delivered, all) = (world.store.delivered.saturating_sub(FIRST_OFFSET), case.records.len() as u64);
            self.note(Rule::SinkCheckpoints, (delivered < all).then(|| format!("{delivered} of {all} records are")));
        }
        let (requests, replied) = (&world.far_side.requests, &world.far_side.replied);
        for index in troubles::distinct(requests, replied, 0..requests.len()) {
            for kind in troubles::kinds_for(&requests[index], index, replied) {
                // For a source, silence only means that nothing is new.
                if is_sink || kind.rule != Rule::SocketSilent {
                    self.check_trouble(&kind, index, run).await;
                }
            }
        }
        if run.result.is_ok() {
            crashes::check(self.plugins, case, run, self.findings).await;
        }
        true
    }

    async fn check_trouble(&mut self, kind: &Kind, index: usize, whole: &Run) {
        let request = &whole.world.far_side.requests[index];
        let trouble = Trouble { first: index, is_on_socket: is_on_socket(request), reply: kind.reply.clone() };
        let run = play(self.plugins, self.case, Twist::Trouble(trouble)).await;
        let Some(later) = run.world.far_side.requests.get(index + 1..) else { return };
        let is_sink = self.case.connector().role == Role::Sink;
        let intended = self.findings.intended_statuses(&self.case.connector().name);
        let may_go_on = troubles::may_go_on(kind, request, &intended)
            || matches!(kind.rule, Rule::Refused | Rule::ClientError) && set_aside(&run) > set_aside(whole)
            || !is_sink && kind.rule == Rule::SocketClosed && later.iter().any(|next| method_of(next) == "CONNECT");
        let failure = run.result.as_ref().err();
        let is_handled = match failure {
            _ if may_go_on => failure.is_none_or(|failure| failure.kind != FailureKind::Other),
            Some(failure) => troubles::is_right(kind.rule, failure.kind),
            None => false,
        };
        let place = name_of(request);
        let conduct = failure.map_or(format!("went on{}", troubles::how_to_intend(kind)), failed_as);
        let breach = || with_log(format!("{place} got {}, and it {conduct}", kind.what), &run.world.logs);
        self.note(kind.rule, (!is_handled).then(breach));
        if kind.rule == Rule::Throttled && is_handled {
            let is_passed_on = failure.is_some_and(|failure| failure.retry_after >= Some(RETRY_AFTER));
            self.note(
                Rule::RetryAfter,
                (!is_passed_on).then(|| format!("it was told to wait {RETRY_AFTER:?}, and does not say so")),
            );
        }
        // After a later request's trouble, the records of earlier ones may well have arrived.
        let is_first = whole.world.far_side.requests[..index].iter().all(|earlier| method_of(earlier) == "CONNECT");
        if is_sink && is_first && !may_go_on {
            let is_early = run.world.store.delivered > FIRST_OFFSET;
            self.note(
                Rule::SinkNotEarly,
                is_early.then(|| format!("each request got {}, and it marked records delivered", kind.what)),
            );
        }
    }
}
