//! One call of a step: what its guest and its output routing both work from.

use std::sync::Arc;

use serde_json::Value;
use stepwell_config::{Captured, Scope, Step};
use stepwell_contract::{Content, Result};
use stepwell_egress::StepEgress;
use stepwell_sandbox::Resumption;

use crate::Job;
use crate::frame::Frame;
use crate::progress::Kept;

pub(crate) struct Input {
    pub job: Job,
    pub frame: Frame,
    pub step_index: usize,
    pub key_generation: u32,
    /// The variables that do not come from the record.
    pub run: Value,
    /// In place of the one that the config builds.
    pub payload: Option<Value>,
    pub resumption: Option<Resumption>,
    pub kept: Option<Kept>,
    pub egress: Arc<StepEgress>,
    /// The ids of assets that the config names in some other way.
    pub found_assets: parking_lot::Mutex<Vec<String>>,
}

impl Input {
    pub fn step(&self) -> &Step {
        &self.job.trigger().steps[self.step_index]
    }

    pub fn scope(&self) -> Scope<'_> {
        self.job.scope(&self.run, &self.frame)
    }

    /// `$temp` and `$state` as the step finds them, for its mappings to add to.
    pub fn captured(&self) -> Captured {
        if !self.step().may_capture() {
            return Captured::default();
        }
        let own = self.frame.temp[..self.frame.own_temp].iter().filter_map(|layer| layer.as_object()).flatten();
        let temp = own.map(|(name, value)| (name.clone(), value.clone())).collect();
        Captured { temp, state: Value::clone(&self.frame.state), ..Captured::default() }
    }

    /// All that the earlier calls of this suspended step have kept.
    pub async fn kept_content(&self) -> Result<Content> {
        let Some((kept, parts)) = self.kept.zip(self.frame.parts.as_ref()) else { return Ok(Content::default()) };
        let mut whole = Vec::with_capacity(kept.bytes);
        for (_, bytes) in parts.all(kept.list).await? {
            whole.extend_from_slice(&bytes);
        }
        Ok(Content::from_bytes(whole))
    }
}
