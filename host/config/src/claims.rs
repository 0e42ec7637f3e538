//! The parts of the connector format that step types have claimed, with keywords at the root of their schemas.
//!
//! A claim stays with the step type's name. A component that takes the place of another thus keeps its claims even if
//! it was built before there were keywords, and the configs that rely on them keep their meaning. For the same reason
//! a later plugin takes nothing from an earlier one.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::StepType;

/// Names of step types, in the order in which they were loaded.
#[derive(Clone, Default)]
pub(crate) struct Claims {
    /// `x-trigger-step`: on a trigger, a block with this name is a step.
    pub trigger_steps: Vec<String>,
    /// `x-default-request`: the type of a connected resource's request that names none.
    pub default_requests: Vec<String>,
}

impl Claims {
    pub fn add(&mut self, step_type: &StepType, earlier: &BTreeMap<String, Arc<StepType>>) {
        let name = &step_type.name;
        // Otherwise every trigger with that other type's key would gain a step, which inherits its credentials.
        let is_taken = || {
            earlier.values().any(|other| other.name != *name && (other.has_field(name) || other.blocks.contains(name)))
        };
        if step_type.is_trigger_step && !self.trigger_steps.contains(name) && !is_taken() {
            self.trigger_steps.push(name.clone());
        }
        if step_type.is_default_request && !self.default_requests.contains(name) {
            self.default_requests.push(name.clone());
        }
    }
}
