use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use stepwell_sandbox::{Resumption, WakeCause};

/// How far an invocation has come. With its job, this is all that another process needs to go on.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Progress {
    /// The step to run next, from 0.
    pub step: usize,
    /// That step's tries that have failed.
    pub(crate) failed_tries: u32,
    /// That step's `system.timestamp`, kept so that a retry sends the same body under the same key.
    pub(crate) timestamp: Option<String>,
    pub(crate) temp: Value,
    /// Only an invocation's first id is the record's: a later POST is about something else.
    pub(crate) has_external_id: bool,
    /// Goes into every idempotency key. It rises when a step is to send another request than it did before.
    #[serde(skip_serializing_if = "is_zero")]
    pub(crate) key_generation: u32,
    /// What that step's last failed try was to send.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) sent: Option<Sent>,
    /// How many callbacks it is done with. Each has a URL of its own.
    pub callbacks_used: u32,
    /// The state of a suspended step, in base64.
    state: Option<String>,
    woken_by: Option<WakeCause>,
}

fn is_zero(count: &u32) -> bool {
    *count == 0
}

impl Progress {
    pub(crate) fn finish_step(&mut self) {
        *self = Self {
            step: self.step + 1,
            temp: self.temp.take(),
            has_external_id: self.has_external_id,
            key_generation: self.key_generation,
            callbacks_used: self.callbacks_after_this_call(),
            ..Self::default()
        };
    }

    fn callbacks_after_this_call(&self) -> u32 {
        self.callbacks_used + u32::from(matches!(self.woken_by, Some(WakeCause::Callback(_))))
    }

    pub fn is_suspended(&self) -> bool {
        self.state.is_some()
    }

    /// Says why the suspended step is called next. A callback, which comes only once, is not displaced.
    pub fn wake(&mut self, cause: WakeCause) {
        if !matches!(self.woken_by, Some(WakeCause::Callback(_))) {
            self.woken_by = Some(cause);
        }
    }

    pub(crate) fn suspend(&mut self, state: &[u8]) {
        self.callbacks_used = self.callbacks_after_this_call();
        (self.state, self.woken_by, self.failed_tries) = (Some(BASE64.encode(state)), None, 0);
    }

    pub(crate) fn resumption(&self) -> Option<Resumption> {
        let state = BASE64.decode(self.state.as_ref()?).ok()?;
        Some(Resumption { state, cause: self.woken_by.clone().unwrap_or(WakeCause::Time) })
    }

    /// Makes the step that failed start over, with what the earlier ones captured.
    pub fn restart_step(&mut self) {
        (self.state, self.woken_by, self.failed_tries) = (None, None, 0);
        if self.sent.as_ref().is_some_and(|sent| sent.has_signed_url) {
            self.renew_key();
        }
    }

    /// Makes the run go on from this step, under keys that it has not used.
    pub fn restart_at(&mut self, step: usize) {
        self.restart_step();
        self.renew_key();
        self.has_external_id &= step >= self.step;
        self.step = step;
    }

    /// For a step whose config has changed. A try that has failed has left a better way to tell if its request has too.
    pub fn note_changed_config(&mut self) {
        if self.sent.is_none() {
            self.renew_key();
        }
    }

    pub(crate) fn renew_key(&mut self) {
        (self.key_generation, self.sent) = (self.key_generation + 1, None);
    }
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
