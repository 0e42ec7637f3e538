//! Reads a trigger's steps, with the groups among them, into one flat list.

use crate::format;
use crate::plan::context::Context;
use crate::plan::layers::Layers;
use crate::plan::reader::Reader;
use crate::plan::{ForEach, Group, MAX_STEPS, Resource, Step, TempNames, When};
use crate::source::Node;

/// How many items of one run may be under way, over all the loops that a step is in.
const MOST_AT_ONCE: usize = 64;
const DEEPEST_LOOPS: usize = 4;

type Inherited<'a> = Vec<(&'static str, &'a Node)>;

pub(super) struct StepList<'a> {
    context: &'a Context<'a>,
    resources: &'a [Resource],
    /// The `concurrency` of each loop around the step that is being read.
    loops: Vec<usize>,
    pub steps: Vec<Step>,
    pub groups: Vec<Group>,
}

impl<'a> StepList<'a> {
    pub fn new(context: &'a Context<'a>, resources: &'a [Resource]) -> Self {
        Self { context, resources, loops: Vec::new(), steps: Vec::new(), groups: Vec::new() }
    }

    pub fn read_main(&mut self, trigger: &'a Node, of_blocks: &'a [Node], reader: &mut Reader) {
        let inherited = self.context.inherited(Some(trigger));
        let derivation = trigger.get("derivation").filter(|derivation| derivation.get("op").is_some());
        let read_all = |this: &mut Self, reader: &mut Reader| {
            for node in derivation.into_iter().chain(of_blocks).chain(trigger.list("steps")) {
                this.read(&inherited, node, reader);
            }
        };
        // An `applyTo` with a `source` is a loop around all the steps.
        match trigger.get("applyTo").filter(|node| node.get("source").is_some()) {
            Some(node) => {
                let for_each = ForEach::read(node, "source", reader);
                self.in_group(node, None, for_each, reader, read_all);
            }
            None => read_all(self, reader),
        }
    }

    /// The trigger's own take the place of the connector's, which inherit nothing from the trigger.
    pub fn read_on_failure(&mut self, trigger: &'a Node, reader: &mut Reader) {
        let is_triggers = trigger.get("onFailure").is_some();
        let Some(list) = trigger.get("onFailure").or(self.context.config.get("onFailure")) else { return };
        if self.context.is_plugins_key(trigger, "onFailure") {
            return;
        }
        let inherited = self.context.inherited(is_triggers.then_some(trigger));
        let before = (self.steps.len(), self.groups.len());
        reader.supply.is_on_failure = true;
        let read = reader.added_key(list, "onFailure", |reader| {
            for node in list.items() {
                self.read(&inherited, node, reader);
            }
            Some(())
        });
        reader.supply.is_on_failure = false;
        if read.is_none() {
            self.steps.truncate(before.0);
            self.groups.truncate(before.1);
        }
    }

    fn read(&mut self, inherited: &Inherited<'a>, node: &'a Node, reader: &mut Reader) {
        if !node.is_object() {
            return;
        }
        let (layers, catalog) = (Layers { inherited: inherited.clone(), step: node }, self.context.catalog);
        let inner = node.get("steps").filter(|_| !layers.is_plugins_key("steps", catalog));
        let inner = inner.and_then(|list| reader.added_key(list, "steps", |_| Some(list.items())));
        let own = |key: &str| node.get(key).filter(|_| inner.is_some() || !layers.is_plugins_key(key, catalog));
        let when = own("when").and_then(|when| reader.added_key(when, "when", |reader| Some(When::read(when, reader))));
        let for_each = own("forEach")
            .and_then(|each| reader.added_key(each, "forEach", |reader| ForEach::read(each, "items", reader)));
        // Its steps' `${item}` is no further mistake.
        let is_broken_loop = own("forEach").is_some() && for_each.is_none();
        reader.supply.loops += usize::from(is_broken_loop);
        self.in_group(node, when, for_each, reader, |this, reader| match inner {
            Some(inner) => {
                let inherited = [&inherited[..], &[("group", node)]].concat();
                for key in ["op", "applyTo"].into_iter().filter_map(|key| node.member(key)) {
                    let message = format!("`{}` has no effect on a group", key.key);
                    reader.problems.error(key.key_span.clone(), message, "move it to the step that it is for");
                }
                for node in inner {
                    this.read(&inherited, node, reader);
                }
            }
            None => this.read_step(&layers, reader),
        });
        reader.supply.loops -= usize::from(is_broken_loop);
    }

    fn read_step(&mut self, layers: &Layers, reader: &mut Reader) {
        reader.step_count += 1;
        if reader.step_count <= MAX_STEPS {
            self.steps.extend(self.context.step(layers, self.resources, reader));
        } else if reader.step_count == MAX_STEPS + 1 {
            reader.report_too_many_steps(layers.step);
        }
    }

    fn in_group(
        &mut self,
        node: &Node,
        when: Option<When>,
        for_each: Option<ForEach>,
        reader: &mut Reader,
        read_inside: impl FnOnce(&mut Self, &mut Reader),
    ) {
        if when.is_none() && for_each.is_none() {
            return read_inside(self, reader);
        }
        let (position, start) = (self.groups.len(), self.steps.len());
        match &for_each {
            Some(for_each) => {
                self.loops.push(for_each.concurrency);
                self.check_loops(node.get("forEach").unwrap_or(node), reader);
                let outside = reader.supply.enter_loop(for_each.alias.as_deref());
                read_inside(self, reader);
                reader.supply.leave_loop(outside, for_each.collect.as_deref());
                self.loops.pop();
            }
            None => read_inside(self, reader),
        }
        let written = format::GROUP_KEYS.iter().filter(|key| **key != "steps").filter_map(|key| node.get(key));
        let temp_names = TempNames::in_text(&written.map(|each| each.to_value().to_string()).collect::<String>());
        if self.steps.len() > start {
            self.groups.insert(position, Group { steps: start..self.steps.len(), when, for_each, temp_names });
        }
    }

    fn check_loops(&self, node: &Node, reader: &mut Reader) {
        let at_once = self.loops.iter().copied().fold(1, usize::saturating_mul);
        if self.loops.len() > DEEPEST_LOOPS {
            let message = format!("loops may be at most {DEEPEST_LOOPS} deep");
            reader.problems.error(node.span.clone(), message, "make one list of the items with a jq program");
        } else if at_once > MOST_AT_ONCE {
            let message = format!("with the loops around it, this would have {at_once} items under way");
            let help =
                format!("lower `concurrency`, so that those of all the loops multiply to {MOST_AT_ONCE} at most");
            reader.problems.error(node.span.clone(), message, help);
        }
    }
}
