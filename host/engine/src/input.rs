//! One call of a step: what its guest and its output routing both work from.

use std::sync::Arc;

use serde_json::Value;
use stepwell_config::{Scope, Step};
use stepwell_egress::StepEgress;
use stepwell_sandbox::Resumption;

use crate::Job;

pub(crate) struct Input {
    pub job: Job,
    pub step_index: usize,
    pub key_generation: u32,
    /// The variables that do not come from the record.
    pub run: Value,
    /// In place of the one that the config builds.
    pub payload: Option<Value>,
    pub resumption: Option<Resumption>,
    pub egress: Arc<StepEgress>,
    /// The ids of assets that the config names in some other way.
    pub found_assets: parking_lot::Mutex<Vec<String>>,
}

impl Input {
    pub fn step(&self) -> &Step {
        &self.job.trigger().steps[self.step_index]
    }

    pub fn scope(&self) -> Scope<'_> {
        self.job.scope(&self.run)
    }
}
