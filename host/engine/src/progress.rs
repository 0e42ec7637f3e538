//! How far an invocation has come. With its job and its [parts](crate::Parts), this is all that another process needs.
//!
//! It is a tree. A progress that is at a `forEach` has one for each item that is under way, and none for the items that
//! are done or still to come, so its size does not depend on the list's.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use stepwell_config::Trigger;
use stepwell_contract::Failure;
use stepwell_sandbox::{Resumption, Wake, WakeCause};

use crate::parts::PartChange;
use crate::temp::Large;

/// The callbacks of items and of `onFailure` are numbered from here, clear of the main steps'.
const FIRST_INNER_CALLBACK: u32 = 1 << 24;
const MAX_KEPT_BYTES: usize = 100_000_000;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Progress {
    /// The step to run next, from 0.
    pub step: usize,
    /// How many of the groups that start at that step it has entered.
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) entered: usize,
    /// That step's tries that have failed.
    pub(crate) failed_tries: u32,
    /// When the first and the last of those were, or when it began to wait for its destination.
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) failing_since: Option<i64>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) last_failed_at: i64,
    /// That step's `system.timestamp`, kept so that a retry sends the same body under the same key.
    pub(crate) timestamp: Option<String>,
    /// The small values of `$temp`. An item has only those that its own steps have captured.
    pub(crate) temp: Arc<Value>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) large: BTreeMap<String, Large>,
    /// Only an invocation's first id is the record's: a later POST is about something else.
    pub(crate) has_external_id: bool,
    /// Goes into every idempotency key. It rises when a step is to send another request than it did before.
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) key_generation: u32,
    /// What that step's last failed try was to send.
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) sent: Option<Sent>,
    /// The number of its next callback. Each has a URL of its own.
    pub(crate) callbacks_used: u32,
    /// The state of a suspended step, in base64.
    state: Option<String>,
    woken_by: Option<WakeCause>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) kept: Option<Kept>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) waits: Option<Waits>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) looping: Option<Box<Loop>>,
    /// It has failed for good.
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) failed: Option<Failed>,

    /// This and the fields below are for the root alone. The numbers that have been given to lists and callbacks.
    #[serde(skip_serializing_if = "is_default")]
    numbers_used: u32,
    /// `$state`, as the run found it and has changed it.
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) saved: Option<Saved>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) handling: Option<Box<Handling>>,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// What a suspended step's calls have kept so far, a part for each.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Kept {
    pub list: u32,
    pub parts: usize,
    pub bytes: usize,
}

/// The first of these lets it go on.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Waits {
    pub until: Option<i64>,
    pub callback: bool,
    pub jobs: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Loop {
    /// The items, as they were when it began.
    pub list: u32,
    pub count: usize,
    /// The first that has not started.
    pub next: usize,
    /// With `collect`: the items' last answers, by their indexes.
    pub answers: Option<u32>,
    pub answer_bytes: usize,
    pub under_way: Vec<Item>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Item {
    pub index: usize,
    pub progress: Progress,
    /// Of its last answer.
    pub answer_bytes: usize,
    /// Loaded when it is first needed.
    #[serde(skip)]
    pub value: Option<Arc<Value>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Failed {
    pub failure: Failure,
    pub step: usize,
    /// No `onError` passes over it.
    pub is_fatal: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Saved {
    pub value: Arc<Value>,
    pub written: BTreeSet<String>,
}

/// The run has failed, and is at its `onFailure` steps.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Handling {
    /// Goes into their idempotency keys, since a run that is retried may fail again.
    pub number: u32,
    pub failure: Failure,
    /// Absent if it was no step that failed.
    pub step: Option<usize>,
    pub progress: Progress,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Sent {
    /// A digest of the filled-in config and the payload, without their presigned URLs.
    pub request: String,
    /// Those are signed anew for each try. That alone makes a new request only when an operator retries.
    pub has_signed_url: bool,
    /// The plugin's digest, if the request was turned down: another plugin may mend it. After a time-out the request
    /// may have arrived, so an upgrade alone keeps the key.
    pub refused_plugin: Option<String>,
}

/// Something from outside that a suspended step may wait for.
#[derive(Clone, Debug)]
pub enum Signal {
    /// Its number, and its body.
    Callback(u32, String),
    Job(String),
}

impl Waits {
    pub fn on(wakes: &[Wake], now: i64) -> Self {
        const LONGEST_MS: u128 = 366 * 24 * 3600 * 1000;
        let job = |wake: &Wake| if let Wake::Job(id) = wake { Some(id.clone()) } else { None };
        Self {
            until: Wake::soonest(wakes).map(|delay| now + delay.as_millis().min(LONGEST_MS) as i64),
            callback: wakes.contains(&Wake::Callback),
            jobs: wakes.iter().filter_map(job).collect(),
        }
    }
}

impl Progress {
    /// For an item, or for `onFailure`.
    pub(crate) fn inner(step: usize, entered: usize, number: u32) -> Self {
        Self { step, entered, has_external_id: true, callbacks_used: Self::inner_callback(number), ..Self::default() }
    }

    pub(crate) fn inner_callback(number: u32) -> u32 {
        FIRST_INNER_CALLBACK + number
    }

    pub(crate) fn new_number(&mut self) -> u32 {
        self.numbers_used += 1;
        self.numbers_used
    }

    /// Leaves the step that it is at, for a later one.
    pub(crate) fn go_to(&mut self, step: usize) {
        self.callbacks_used = self.callbacks_after_this_call();
        self.forget_tries();
        (self.step, self.entered, self.timestamp, self.sent, self.looping) = (step, 0, None, None, None);
    }

    fn forget_tries(&mut self) {
        (self.state, self.woken_by, self.kept, self.waits, self.failed) = (None, None, None, None, None);
        (self.failed_tries, self.failing_since, self.last_failed_at) = (0, None, 0);
    }

    fn callbacks_after_this_call(&self) -> u32 {
        self.callbacks_used + u32::from(matches!(self.woken_by, Some(WakeCause::Callback(_))))
    }

    pub(crate) fn is_suspended(&self) -> bool {
        self.state.is_some()
    }

    pub(crate) fn suspend(&mut self, state: &[u8]) {
        self.callbacks_used = self.callbacks_after_this_call();
        (self.state, self.woken_by) = (Some(BASE64.encode(state)), None);
        (self.failed_tries, self.failing_since, self.last_failed_at) = (0, None, 0);
    }

    pub(crate) fn check_room_to_keep(&self, bytes: &[u8]) -> Result<(), Failure> {
        if self.kept.map_or(0, |kept| kept.bytes) + bytes.len() <= MAX_KEPT_BYTES {
            return Ok(());
        }
        let message = "the step has kept more than 100 MB between its calls; have it ask for less, as with a filter";
        Err(Failure::permanent("KeptTooLarge", message))
    }

    /// Adds to what its suspended step has kept.
    pub(crate) fn keep(&mut self, bytes: Vec<u8>, new_list: impl FnOnce() -> u32) -> Option<PartChange> {
        if bytes.is_empty() {
            return None;
        }
        let kept = self.kept.get_or_insert_with(|| Kept { list: new_list(), parts: 0, bytes: 0 });
        (kept.parts, kept.bytes) = (kept.parts + 1, kept.bytes + bytes.len());
        Some(PartChange::Put { list: kept.list, position: kept.parts - 1, bytes: bytes.into() })
    }

    pub(crate) fn resumption(&self) -> Option<Resumption> {
        let state = BASE64.decode(self.state.as_ref()?).ok()?;
        Some(Resumption { state, cause: self.woken_by.clone().unwrap_or(WakeCause::Time) })
    }

    /// The steps of `onFailure` if the run is at those, and otherwise its main steps.
    pub(crate) fn active(&self) -> &Self {
        self.handling.as_ref().map_or(self, |handling| &handling.progress)
    }

    pub(crate) fn active_mut(&mut self) -> &mut Self {
        match self.handling {
            Some(ref mut handling) => &mut handling.progress,
            None => self,
        }
    }

    /// Calls `visit` with each progress at or under this one that is at a step, and not at a loop.
    pub(crate) fn each_leaf(&mut self, visit: &mut impl FnMut(&mut Self)) {
        let Some(looping) = &mut self.looping else { return visit(self) };
        for item in &mut looping.under_way {
            item.progress.each_leaf(visit);
        }
    }

    /// Says whether a step was waiting for it.
    pub fn wake(&mut self, signal: &Signal) -> bool {
        let mut is_awaited = false;
        self.active_mut().each_leaf(&mut |leaf| {
            // An earlier release did not store what a step waits for. A callback, which comes only once, is not displaced.
            let is_listening = leaf.is_suspended() && !matches!(leaf.woken_by, Some(WakeCause::Callback(_)));
            let (is_root, waits) = (leaf.callbacks_used < FIRST_INNER_CALLBACK, leaf.waits.as_ref());
            let cause = match signal {
                Signal::Callback(number, body)
                    if *number == leaf.callbacks_used && waits.map_or(is_root, |waits| waits.callback) =>
                {
                    WakeCause::Callback(body.clone())
                }
                Signal::Job(id) if waits.map_or(is_root, |waits| waits.jobs.contains(id)) => WakeCause::Job(id.clone()),
                _ => return,
            };
            if is_listening {
                (leaf.woken_by, leaf.waits, is_awaited) = (Some(cause), None, true);
            }
        });
        is_awaited
    }

    /// For a run that has failed. Says whether it now has steps of `onFailure` to run. If it has been at those
    /// already, it is over, and `failure` is made the one that led there.
    pub fn start_on_failure(&mut self, trigger: &Trigger, failure: &mut Failure) -> bool {
        if let Some(handling) = &self.handling {
            *failure = handling.failure.clone();
            return false;
        } else if trigger.failure_steps == 0 {
            return false;
        }
        let (number, step) = (self.new_number(), self.failed.as_ref().map(|failed| failed.step));
        let progress = Self::inner(trigger.main_steps().len(), 0, number);
        self.handling = Some(Box::new(Handling { number, failure: failure.clone(), step, progress }));
        true
    }

    pub fn is_at_on_failure(&self) -> bool {
        self.handling.is_some()
    }

    pub fn is_in_loop(&self) -> bool {
        self.looping.is_some()
    }

    /// Whether it may have stored any parts.
    pub fn has_parts(&self) -> bool {
        self.numbers_used > 0
    }

    /// Makes each step that failed or was under way start over, with what the earlier ones captured.
    pub fn restart_step(&mut self) {
        self.forget_tries();
        self.handling = None;
        if self.sent.as_ref().is_some_and(|sent| sent.has_signed_url) {
            self.renew_key();
        }
        for item in self.looping.iter_mut().flat_map(|looping| &mut looping.under_way) {
            item.progress.restart_step();
        }
    }

    /// Makes the run go on from this step, under keys that it has not used.
    pub fn restart_at(&mut self, step: usize) {
        self.restart_step();
        self.renew_key();
        self.has_external_id &= step >= self.step;
        (self.step, self.entered, self.looping) = (step, 0, None);
    }

    /// For a run that moves to another version of its connector. `has_changed` says if a step's config has.
    pub fn note_new_version(&mut self, has_changed: impl Fn(usize) -> bool) {
        if self.looping.is_none() {
            self.entered = 0;
        }
        // A try that has failed has left a better way to tell whether its request has changed.
        self.each_leaf(&mut |leaf| {
            if leaf.sent.is_none() && has_changed(leaf.step) {
                leaf.renew_key();
            }
        });
    }

    pub(crate) fn renew_key(&mut self) {
        (self.key_generation, self.sent) = (self.key_generation + 1, None);
    }
}
