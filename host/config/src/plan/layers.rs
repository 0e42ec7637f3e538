//! Merges the connector, `defaultStepConfig`, the trigger and the step into one step's settings.

use std::sync::Arc;

use crate::format::{self, ALLOWED_ORIGINS, GROUP_KEYS, PACING_KEYS};
use crate::source::{Member, Node, Problems, child_schema, keyword, one_of};
use crate::{Catalog, StepType};

/// Outermost first. Each has the name of its part of the format, whose own keys no step inherits.
pub(super) struct Layers<'a> {
    pub inherited: Vec<(&'static str, &'a Node)>,
    pub step: &'a Node,
}

impl<'a> Layers<'a> {
    pub fn nodes(&self) -> impl DoubleEndedIterator<Item = &'a Node> {
        self.inherited.iter().map(|(_, node)| *node).chain([self.step])
    }

    pub fn step_type(&self, catalog: &Catalog, problems: &mut Problems) -> Option<Arc<StepType>> {
        let names = catalog.step_types().map(|step_type| step_type.name.as_str());
        if let Some(named) = self.step.get("op") {
            let (name, mut lookups) = (named.as_str()?, catalog.step_types().filter(|step_type| step_type.is_lookup));
            let help = one_of(name, lookups.clone().map(|step_type| step_type.name.as_str()));
            let found = lookups.find(|step_type| step_type.name == name);
            found.is_none().then(|| {
                problems.error(named.span.clone(), format!("there is no lookup operation `{name:.60}`"), help)
            });
            return found.cloned();
        }
        if let Some(named) = self.nodes().rev().find_map(|layer| layer.get("stepType")) {
            let name = named.as_str()?;
            if catalog.get(name).is_none() {
                let help = format!(
                    "{} (a plugin's own step type needs `--plugin`, or `stepwell plugin install`)",
                    one_of(name, names)
                );
                problems.error(named.span.clone(), format!("there is no step type `{name:.60}`"), help);
            }
            return catalog.get(name).cloned();
        }
        let implied_in = |layer: &Node| -> Vec<&Arc<StepType>> {
            let is_implied = |step_type: &&Arc<StepType>| {
                step_type.implied_by.as_ref().is_some_and(|block| layer.get(block).is_some())
            };
            catalog.step_types().filter(is_implied).collect()
        };
        let implied = self.nodes().rev().map(implied_in).find(|implied| !implied.is_empty()).unwrap_or_default();
        let choices: Vec<&str> = match implied.as_slice() {
            [only] => return Some(Arc::clone(only)),
            [] => names.collect(),
            several => several.iter().map(|step_type| step_type.name.as_str()).collect(),
        };
        let help = format!("add \"stepType\", as one of: {}", choices.join(", "));
        problems.error(self.step.span.clone(), "nothing says which type this step is", help);
        None
    }

    /// Whether the step's type has a field or a block of this name. The host's newer keys give way to those.
    pub fn is_plugins_key(&self, key: &str, catalog: &Catalog) -> bool {
        self.step_type(catalog, &mut Problems::default()).is_some_and(|step_type| step_type.reads(key))
    }

    /// The settings that all step types share. A block's `securityConfig` and `allowedOrigins` win over those beside it.
    pub fn shared(&self, step_type: Option<&StepType>) -> Node {
        let mut merged = Node::empty_object(self.step.span.clone());
        let blocks = step_type.map_or(&[][..], |step_type| &step_type.blocks);
        for layer in self.nodes() {
            let own_block = step_type.and_then(|step_type| layer.get(step_type.own_block()?));
            let members = layer.members().iter().chain(own_block.map_or(&[][..], Node::members));
            merged.merge_members(members.filter(|member| format::is_key_of("settings", &member.key)));
            merged.merge_members(layer.member(ALLOWED_ORIGINS));
            let pacing = PACING_KEYS.into_iter().filter(|key| step_type.is_none_or(|step_type| !step_type.reads(key)));
            merged.merge_members(pacing.clone().filter_map(|key| layer.member(key)));
            for key in ["securityConfig", ALLOWED_ORIGINS].into_iter().chain(pacing) {
                merged.merge_members(blocks.iter().filter_map(|block| layer.get(block)?.member(key)));
            }
        }
        merged
    }

    /// The plugin's own config: its fields, from beside its blocks and from inside them.
    pub fn config(&self, step_type: &StepType) -> Node {
        let mut merged = Node::empty_object(self.step.span.clone());
        for (part, layer) in self.inherited.iter().copied().chain([("settings", self.step)]) {
            let is_passed_on = |member: &&Member| std::ptr::eq(layer, self.step) || step_type.inherits(&member.key);
            let is_field = |member: &&Member| step_type.has_field(&member.key);
            let is_layers_own =
                |key: &str| format::is_key_of(part, key) || part == "connector" && format::is_key_of("header", key);
            let beside = layer
                .members()
                .iter()
                .filter(|member| !is_layers_own(&member.key) && !step_type.blocks.contains(&member.key));
            merged.merge_members(beside.filter(is_field).filter(is_passed_on));
            for block in step_type.blocks.iter().filter_map(|block| layer.get(block)) {
                merged.merge_members(block.members().iter().filter(is_field));
            }
        }
        merged
    }

    /// Reports blocks that are not objects, and keys on the step that only another step type reads.
    pub fn check_placement(&self, step_type: &StepType, catalog: &Catalog, problems: &mut Problems) {
        for block in self.nodes().flat_map(|layer| step_type.blocks.iter().filter_map(|block| layer.member(block))) {
            if !block.value.is_object() {
                problems.error(
                    block.value.span.clone(),
                    format!("`{}` must be an object", block.key),
                    "put its settings in { }",
                );
            }
        }
        for member in self.inherited.iter().flat_map(|(_, layer)| layer.members()) {
            let is_anothers =
                || catalog.step_types().any(|other| other.reads(&member.key) && other.inherits(&member.key));
            if !step_type.inherits(&member.key) && !is_anothers() {
                let message = format!("`{}` has no effect here", member.key);
                let help = "write it on the step; the API's own address goes in `apiBase`";
                problems.warning(member.key_span.clone(), message, help);
            }
        }
        let is_hosts = |key: &str| key == ALLOWED_ORIGINS || PACING_KEYS.contains(&key) || GROUP_KEYS.contains(&key);
        let is_unread = |member: &&Member| !step_type.reads(&member.key) && !is_hosts(&member.key);
        for member in self.step.members().iter().filter(is_unread) {
            if let Some(owner) = catalog.step_types().find(|other| other.reads(&member.key)) {
                let message = format!("`{}` has no effect on a step of type `{}`", member.key, step_type.name);
                problems.warning(
                    member.key_span.clone(),
                    message,
                    format!("remove it, or set \"stepType\": \"{}\"", owner.name),
                );
            }
        }
    }
}

impl StepType {
    /// A whole URL is one step's. Outside its blocks, one that steps share is most likely another step type's address.
    fn inherits(&self, key: &str) -> bool {
        let mark = child_schema(&self.schema, key).and_then(|schema| keyword(schema, "x-substitute"));
        mark.is_none_or(|mark| mark != "whole-url")
    }

    /// Whether this is one of its fields or blocks.
    pub(super) fn reads(&self, key: &str) -> bool {
        self.has_field(key) || self.blocks.iter().any(|block| block == key)
    }
}
