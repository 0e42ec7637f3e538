//! What all of a connector's steps are read against.

use super::layers::Layers;
use super::reader::Reader;
use super::roles::RoleRule;
use super::{Resource, Step};
use crate::Catalog;
use crate::source::Node;

pub(super) struct Context<'a> {
    pub config: &'a Node,
    pub catalog: &'a Catalog,
    pub roles: RoleRule,
}

impl<'a> Context<'a> {
    /// What a step inherits, with or without a trigger.
    pub fn inherited(&self, trigger: Option<&'a Node>) -> Vec<(&'static str, &'a Node)> {
        let defaults = self.config.get("defaultStepConfig").map(|defaults| ("settings", defaults));
        let outer = [("connector", self.config)].into_iter().chain(defaults);
        outer.chain(trigger.map(|node| ("trigger", node))).collect()
    }

    pub fn step(&self, layers: &Layers, resources: &[Resource], reader: &mut Reader) -> Option<Step> {
        let step = Step::read(layers, resources, self.catalog, &self.roles, reader);
        reader.own_keys.note(layers, step.as_ref().map(|step| &step.step_type));
        step
    }

    /// Whether one of the trigger's steps has a field of this name, which then is not the host's key.
    pub fn is_plugins_key(&self, trigger: &'a Node, key: &str) -> bool {
        let of_blocks = trigger.members().iter().filter_map(|member| self.catalog.get(&member.key));
        let mut of_blocks = of_blocks.filter(|step_type| self.catalog.is_trigger_step(&step_type.name));
        let mut steps = trigger.get("derivation").into_iter().chain(trigger.list("steps"));
        of_blocks.any(|step_type| step_type.reads(key))
            || steps
                .any(|step| Layers { inherited: self.inherited(Some(trigger)), step }.is_plugins_key(key, self.catalog))
    }
}
