//! What a run meets in place of the world: scripted answers, made-up secrets, and a clock that only waits move.

use std::ops::Range;
use std::time::Duration;

use async_trait::async_trait;
use parking_lot::Mutex;
use serde_json::{Map, Value, json};
use stepwell_contract::{Content, Failure, HttpRequest, HttpResponse, Result};
use stepwell_egress::{NamedSecrets, Script};
use stepwell_engine::Rehearsal;
use stepwell_sandbox::{CallReport, Ending, LogLevel, Wake, WakeCause};

use crate::case::{Case, Reply};
use crate::wildcard::is_like;

/// 2026-01-01T00:00:00Z.
const START: Duration = Duration::from_secs(1_767_225_600);
/// The real one has jitter. This is long enough that a key made from the time would change.
const RETRY_PAUSE: Duration = Duration::from_secs(60);
const MAX_REQUESTS: usize = 1000;
const MAX_WAITS: usize = 100;
/// An example has no script that would end its polling.
const MAX_WAITS_OF_AN_EXAMPLE: usize = 3;
const KEPT_BODY_BYTES: usize = 1024 * 1024;

/// How a run departs from its case.
#[derive(Clone)]
pub(crate) enum Trial {
    AsWritten,
    /// The plugin gets this in place of its config.
    Config(Value),
    /// The request with this index, and each after it, gets this reply. The run ends with that call.
    From(usize, Reply),
    /// The request with this index times out, and the call is tried again.
    TimeoutAt(usize),
}

/// One call into the plugin.
pub(crate) struct Call {
    pub config: Value,
    pub was_resumed: bool,
    pub result: Result<Ending>,
    pub response: Option<String>,
    /// Indexes of [`Seen::requests`].
    pub requests: Range<usize>,
    pub has_warned: bool,
    pub has_asked_for_state: bool,
    pub memory_bytes: usize,
}

#[derive(Default)]
pub(crate) struct Seen {
    pub requests: Vec<Value>,
    pub calls: Vec<Call>,
    pub suspensions: Vec<Value>,
    /// Where the run and the script have parted.
    pub surprises: Vec<String>,
    /// Indexes of the case's answers.
    pub used: Vec<usize>,
    pub wakes_used: usize,
}

#[derive(Default)]
struct State {
    seen: Seen,
    elapsed: Duration,
    ids: usize,
    waits: usize,
    /// As the call under way began: its config, and how many requests and answers there had been.
    began: (Value, usize, usize),
}

pub(crate) struct Stage {
    case: Case,
    trial: Trial,
    state: Mutex<State>,
}

fn off_script(message: String) -> Failure {
    Failure::permanent("NotScripted", message)
}

pub(crate) async fn recorded(request: HttpRequest) -> Result<Value> {
    let headers: Map<String, Value> = request.headers.into_iter().map(|(name, value)| (name, value.into())).collect();
    let mut body = request.body.unwrap_or_default();
    let start = body.read_full(KEPT_BODY_BYTES).await?;
    let mut size = start.len();
    while let rest @ 1.. = body.read(usize::MAX).await?.len() {
        size += rest;
    }
    let text = (size > 0).then(|| String::from_utf8_lossy(&start));
    let body = serde_json::from_slice(&start).unwrap_or_else(|_| json!(text));
    Ok(
        json!({ "method": request.method, "url": request.url, "headers": headers, "body": body, "text": text, "size": size }),
    )
}

pub(crate) fn line_of(request: &Value) -> String {
    format!("{} {}", request["method"].as_str().unwrap_or_default(), request["url"].as_str().unwrap_or_default())
}

impl Stage {
    pub fn new(case: Case, trial: Trial) -> Self {
        Self { case, trial, state: Mutex::default() }
    }

    pub fn take_seen(&self) -> Seen {
        std::mem::take(&mut self.state.lock().seen)
    }

    fn is_strict(&self) -> bool {
        !self.case.is_example && matches!(self.trial, Trial::AsWritten)
    }

    fn reply_to(&self, request: Value) -> Result<Reply> {
        let (line, mut state) = (line_of(&request), self.state.lock());
        let (index, used_before_call) = (state.seen.requests.len(), state.began.2);
        if index == MAX_REQUESTS {
            return Err(off_script(format!(
                "a case may make {MAX_REQUESTS} requests; does an answer repeat for ever?"
            )));
        }
        let seen = &mut state.seen;
        seen.requests.push(request);
        match &self.trial {
            Trial::From(first, reply) if index >= *first => return Ok(reply.clone()),
            Trial::TimeoutAt(only) if index == *only => {
                // The next try asks again for what this one has had.
                seen.used.truncate(used_before_call);
                return Ok(Reply::Timeout);
            }
            _ => {}
        }
        let mut answers = self.case.answers.iter().enumerate();
        match answers
            .find(|(index, answer)| (answer.repeats || !seen.used.contains(index)) && is_like(&answer.to, &line))
        {
            Some((index, answer)) => {
                seen.used.push(index);
                Ok(answer.reply.clone())
            }
            None if self.is_strict() => {
                seen.surprises.push(format!("no answer is left for {line}; add one to `answers`"));
                Err(off_script(format!("the case has no answer for {line}")))
            }
            None => Ok(Reply::of(200, b"{}")),
        }
    }

    fn cause_of_waking(&self, wake_on: &[Wake], seen: &mut Seen) -> Result<WakeCause> {
        let job = wake_on.iter().find_map(|wake| if let Wake::Job(id) = wake { Some(id.clone()) } else { None });
        let (delay, takes_callback) = (Wake::soonest(wake_on), wake_on.contains(&Wake::Callback));
        let after_ms = delay.map(|delay| delay.as_millis() as u64);
        seen.suspensions.push(json!({ "afterMs": after_ms, "callback": takes_callback, "job": job }));
        // One that the step does not wait for yet is kept for a later suspension.
        let is_awaited = |cause: &&WakeCause| match cause {
            WakeCause::Time => delay.is_some(),
            WakeCause::Callback(_) => takes_callback,
            WakeCause::Job(id) => wake_on.contains(&Wake::Job(id.clone())),
        };
        let scripted = self.case.wakes.get(seen.wakes_used).filter(is_awaited).cloned();
        seen.wakes_used += usize::from(scripted.is_some());
        let made_up = takes_callback.then(|| WakeCause::Callback("{}".into())).or(job.map(WakeCause::Job));
        let cause = scripted.or(made_up.filter(|_| self.case.is_example)).or(delay.map(|_| WakeCause::Time));
        cause.ok_or_else(|| off_script("the step waits for a callback or a job; add it to `wakes`".into()))
    }
}

#[async_trait]
impl Script for Stage {
    async fn answer(&self, request: HttpRequest) -> Result<HttpResponse> {
        self.reply_to(recorded(request).await?)?.into_response()
    }
}

impl Reply {
    pub(crate) fn into_response(self) -> Result<HttpResponse> {
        match self {
            Reply::Timeout => Err(Failure::retryable("Timeout", "the far side was silent")),
            Reply::Denied => {
                Err(Failure::denied("DestinationNotGranted", "the step's config does not name this destination"))
            }
            Reply::Answer { status, headers, body } => {
                let mut response = HttpResponse {
                    url: String::new(),
                    status,
                    headers,
                    retry_after: None,
                    body: Content::from_bytes(body),
                };
                response.retry_after =
                    response.header("retry-after").and_then(|text| text.parse().ok()).map(Duration::from_secs);
                Ok(response)
            }
        }
    }
}

#[async_trait]
impl NamedSecrets for Stage {
    async fn value_of(&self, name: &str) -> Result<String> {
        let secrets = &self.case.secrets;
        let value = secrets.get(name).or_else(|| secrets.get(&format!("stepwell:{name}"))).ok_or_else(|| {
            Failure::invalid_config(
                "SecretNotFound",
                format!("the case has no secret `{name}`; add a made-up one to `secrets`"),
            )
        })?;
        Ok(value.as_str().map_or_else(|| value.to_string(), str::to_owned))
    }
}

impl Rehearsal for Stage {
    fn now(&self) -> Duration {
        START + self.state.lock().elapsed
    }

    fn new_id(&self, kind: &str) -> String {
        let mut state = self.state.lock();
        state.ids += usize::from(kind == "invocation");
        format!("{kind}-{:032}", state.ids.max(1))
    }

    fn wait(&self, wake_on: &[Wake]) -> Result<WakeCause> {
        const LONGEST: Duration = Duration::from_secs(365 * 86_400);
        let mut state = self.state.lock();
        state.waits += 1;
        let is_over = match self.trial {
            Trial::Config(_) => true,
            Trial::From(first, _) => state.seen.requests.len() > first,
            Trial::AsWritten | Trial::TimeoutAt(_) => false,
        };
        if is_over || state.waits > if self.case.is_example { MAX_WAITS_OF_AN_EXAMPLE } else { MAX_WAITS } {
            return Err(off_script(format!("a case may wait {MAX_WAITS} times; script an answer that ends the wait")));
        }
        if !state.seen.calls.last().is_some_and(|call| matches!(call.result, Ok(Ending::Suspended(_)))) {
            state.elapsed += RETRY_PAUSE;
            return Ok(WakeCause::Time);
        }
        let cause = self.cause_of_waking(wake_on, &mut state.seen)?;
        state.elapsed += Wake::soonest(wake_on).filter(|_| cause == WakeCause::Time).unwrap_or_default().min(LONGEST);
        Ok(cause)
    }

    fn before_call(&self, config: &mut Value) {
        if let Trial::Config(bad) = &self.trial {
            *config = bad.clone();
        }
        let mut state = self.state.lock();
        state.began = (config.clone(), state.seen.requests.len(), state.seen.used.len());
    }

    fn after_call(&self, was_resumed: bool, report: &CallReport) {
        let mut state = self.state.lock();
        let call = Call {
            config: state.began.0.take(),
            result: report.result.clone(),
            response: report.response.clone(),
            requests: state.began.1..state.seen.requests.len(),
            has_warned: report.logs.iter().any(|line| line.level == LogLevel::Warn),
            has_asked_for_state: report.has_asked_for_state,
            memory_bytes: report.memory_bytes,
            was_resumed,
        };
        state.seen.calls.push(call);
    }
}
