//! A trigger: what starts it, and its steps.

mod steps;

use serde_json::Value;

use self::steps::StepList;
use super::context::Context;
use super::reader::Reader;
use super::{
    Bind, Event, EventName, FanOut, Filter, Group, Parameters, Resource, Schedule, Step, StreamTrigger, Webhook,
};
use crate::format;
use crate::source::{Node, Severity, Span};

#[derive(Default)]
pub struct Trigger {
    pub description: Option<String>,
    pub resources: Vec<Resource>,
    pub events: Vec<EventName>,
    pub filter: Filter,
    pub parameters: Parameters,
    /// Connector ids or names, and where each stands.
    pub depends_on: Vec<(String, Span)>,
    pub fan_out: Option<FanOut>,
    pub on_stream: Option<StreamTrigger>,
    pub schedule: Option<Schedule>,
    pub webhook: Option<Webhook>,
    pub bind: Option<Bind>,
    /// In the order in which they are written, with those of `onFailure` last.
    pub steps: Vec<Step>,
    /// How many of those are of `onFailure`.
    pub failure_steps: usize,
    /// An outer one comes before those inside it.
    pub groups: Vec<Group>,
}

impl Trigger {
    pub fn listens_to(&self, event: Event) -> bool {
        self.resources.contains(&event.resource) && self.events.contains(&event.name)
    }

    /// Those that run unless the run fails.
    pub fn main_steps(&self) -> &[Step] {
        &self.steps[..self.steps.len() - self.failure_steps]
    }

    /// The groups whose first step this is, outermost first.
    pub fn groups_at(&self, step: usize) -> impl Iterator<Item = &Group> {
        self.groups.iter().filter(move |group| group.steps.start == step)
    }

    /// The loops that a step is in, outermost first.
    pub fn loops_around(&self, step: usize) -> impl Iterator<Item = &Group> {
        self.groups.iter().filter(move |group| group.for_each.is_some() && group.steps.contains(&step))
    }

    /// The files that its `applyTo` goes over. `asset` has its lists of them.
    pub fn fan_out_items<'a>(&self, asset: &'a Value, change_of: &dyn Fn(&Value) -> Option<String>) -> Vec<&'a Value> {
        let Some(fan_out) = &self.fan_out else { return Vec::new() };
        let filter = fan_out.filter.as_ref().unwrap_or(&self.filter);
        let listed = asset[fan_out.names().1].as_array().into_iter().flatten();
        listed.filter(|file| filter.passes_file(file, change_of)).collect()
    }
}

/// What all of a connector's steps are read with.
impl<'a> Context<'a> {
    /// The trigger's value for a key that plugins may have a field for too, if it is the host's and well formed.
    fn own<T>(
        &self,
        trigger: &'a Node,
        key: &'static str,
        reader: &mut Reader,
        read: impl FnOnce(&Node, &mut Reader) -> Option<T>,
    ) -> Option<T> {
        let node = trigger.get(key)?;
        let is_on_events = trigger.get("resources").is_some() && trigger.get("events").is_some();
        if is_on_events && self.is_plugins_key(trigger, key) {
            return None;
        }
        reader.added_key(node, key, |reader| read(node, reader))
    }

    pub fn trigger(&self, node: &'a Node, reader: &mut Reader) -> Trigger {
        let mut trigger = Trigger {
            description: node.text("description").map(str::to_owned),
            resources: node.texts("resources").filter_map(|name| name.parse().ok()).collect(),
            events: node.texts("events").filter_map(|name| name.parse().ok()).collect(),
            filter: Filter::of_trigger(node, reader.problems),
            parameters: node
                .get("parameterDefinitions")
                .map(|all| Parameters::read(all, reader.problems))
                .unwrap_or_default(),
            depends_on: node
                .list("dependsOn")
                .iter()
                .filter_map(|id| Some((id.as_str()?.to_owned(), id.span.clone())))
                .collect(),
            on_stream: StreamTrigger::read(node, reader.problems),
            ..Trigger::default()
        };
        self.read_start(node, &mut trigger, reader);
        trigger.fan_out = FanOut::read(node, &trigger.resources, reader);

        let bound = trigger.bind.as_ref().map(Bind::resource);
        let supplied: Vec<Resource> = trigger.resources.iter().copied().chain(bound).collect();
        reader.supply.start_trigger(node, &supplied);
        let resources = bound.map_or(trigger.resources.clone(), |resource| vec![resource]);
        let of_blocks = self.steps_of_blocks(node, reader);
        if node.get("steps").is_none() && of_blocks.is_empty() && node.get("derivation").is_none() {
            reader.problems.error(node.span.clone(), "a trigger needs `steps`", "add \"steps\": [{ ... }]");
        }
        let mut list = StepList::new(self, &resources);
        list.read_main(node, &of_blocks, reader);
        let main_steps = list.steps.len();
        list.read_on_failure(node, reader);
        Trigger { failure_steps: list.steps.len() - main_steps, steps: list.steps, groups: list.groups, ..trigger }
    }

    /// A step for each block on the trigger that stands for one, such as `deadlineJob`.
    fn steps_of_blocks(&self, node: &Node, reader: &mut Reader) -> Vec<Node> {
        let mut steps = Vec::new();
        for block in node.members().iter().filter(|member| self.catalog.is_trigger_step(&member.key)) {
            format::shape_of("settings").check(&block.value, &format!("`{}`", block.key), reader.problems);
            // The block itself reaches the step as any block on its trigger does.
            steps.push(Node::made(&serde_json::json!({ "stepType": block.key }), &block.value.span));
        }
        steps
    }

    /// Reads `schedule`, `webhook` and `bind`.
    fn read_start(&self, node: &'a Node, trigger: &mut Trigger, reader: &mut Reader) {
        let schedule = self.own(node, "schedule", reader, |node, reader| Schedule::read(node, reader.problems));
        let webhook = self.own(node, "webhook", reader, |node, reader| Webhook::read(node, &self.roles, reader));
        let is_on_events = node.get("resources").or(node.get("events")).is_some();
        let starts = [("schedule", schedule.is_some()), ("webhook", webhook.is_some())];
        let mut starts = starts.into_iter().filter(|(_, is_read)| *is_read).filter_map(|(key, _)| node.member(key));
        if let Some(extra) = starts.nth(usize::from(!is_on_events)) {
            let message = format!("`{}` cannot share a trigger with another way to start", extra.key);
            let help = "give a trigger only one of `schedule`, `webhook`, and `resources` with `events`";
            reader.problems.hazard(Severity::Error, extra.key_span.clone(), message, help);
        }
        if !is_on_events && let Some(key) = ["schedule", "webhook"].into_iter().find(|key| node.get(key).is_some()) {
            let event = if key == "schedule" { Event::SCHEDULE } else { Event::WEBHOOK };
            (trigger.resources, trigger.events) = (vec![event.resource], vec![event.name]);
            (trigger.schedule, trigger.webhook) = (schedule, webhook.filter(|_| key == "webhook"));
            if let Some(member) = node.member("dependsOn").filter(|_| !trigger.depends_on.is_empty()) {
                let message = format!("no other connector runs for the same `{key}`, so there is none to wait for");
                reader.problems.error(member.key_span.clone(), message, "remove `dependsOn`");
            }
        }
        reader.supply.start_trigger(node, &trigger.resources);
        trigger.bind = self.own(node, "bind", reader, |bind, reader| {
            if trigger.resources.iter().any(|resource| resource.is_of_the_record()) {
                let help = "remove it; it is for a `schedule`, a `webhook` or a stream's records";
                reader.problems.error(bind.span.clone(), "this trigger's events have a project already", help);
            }
            Bind::read(bind, reader)
        });
        Filter::check_applies(node, &trigger.resources, trigger.bind.as_ref().map(Bind::resource), reader.problems);
    }
}
