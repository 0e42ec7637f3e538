use std::collections::BTreeSet;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use super::context::Context;
use super::layers::Layers;
use super::provider::read_fields;
use super::reader::Reader;
use super::roles::RoleRule;
use super::security::warn_of_unused_secrets;
use super::{Connection, Direction, FieldProvider, MAX_STEPS, RolePrefixes, Schedule, Step, StreamTrigger, Trigger};
use crate::source::{self, Guards, KeyCheck, Node, Problems, Severity, Shape};
use crate::{Catalog, MAX_CONFIG_BYTES, StepType, format};

#[expect(clippy::expect_used, reason = "a constant, which every test reads")]
static SHAPE: LazyLock<Shape> = LazyLock::new(|| Shape::new(&format::SHARED).expect("the format's schema is valid"));

pub struct Connector {
    pub direction: Direction,
    pub enabled: bool,
    /// Runs for every template.
    pub is_default: bool,
    pub failure_policy: Option<FailurePolicy>,
    /// `ordering: hold`: an asset's later events wait behind a failed run.
    pub holds_after_failure: bool,
    /// A step writes `$state`.
    pub has_state: bool,
    /// Those of the config, and after them any that only hold a query's step.
    pub triggers: Vec<Trigger>,
    pub provider: Option<FieldProvider>,
    pub connections: Vec<Connection>,
    mentions: BTreeSet<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FailurePolicy {
    pub max_failures: u32,
    pub window: Duration,
}

/// Reads a connector's file. Gives the decoded text too, which `problems` point into.
pub fn read_connector(
    bytes: &[u8],
    catalog: &Catalog,
    prefixes: &RolePrefixes,
    problems: &mut Problems,
) -> (String, Option<Connector>) {
    let text = source::decode(bytes, MAX_CONFIG_BYTES, problems);
    let node = if problems.has_errors() { None } else { source::parse_json(&text, problems) };
    let connector = node.and_then(|node| Connector::read(&node, catalog, prefixes, problems));
    (text, connector)
}

impl Connector {
    /// Reads the envelope or the bare config. Gives a plan only if it adds no error to `problems`.
    pub fn read(document: &Node, catalog: &Catalog, prefixes: &RolePrefixes, problems: &mut Problems) -> Option<Self> {
        let errors_before = problems.count(Severity::Error);
        source::refuse_repeated_guards(document, problems);
        let connector = Self::plan(document, catalog, prefixes, Severity::Error, problems);
        (problems.count(Severity::Error) == errors_before).then_some(connector)
    }

    /// Reads a resource's spec, where `"triggers": []` may reserve a name that templates refer to.
    ///
    /// Gives what can be made of one with errors: enough to tell which events it is for. Its steps may be run
    /// only if `problems` has no flaw.
    pub fn read_despite_errors(
        document: &Node,
        catalog: &Catalog,
        prefixes: &RolePrefixes,
        problems: &mut Problems,
    ) -> Self {
        Self::plan(document, catalog, prefixes, Severity::Warning, problems)
    }

    fn plan(
        document: &Node,
        catalog: &Catalog,
        prefixes: &RolePrefixes,
        of_empty_list: Severity,
        problems: &mut Problems,
    ) -> Self {
        SHAPE.check(document, "a connector", problems);
        let envelope = document.get("connectorConfig");
        let config = envelope.unwrap_or(document);
        // These may stand in the envelope or in the config.
        let holder = |key: &str| if document.get(key).is_some() { document } else { config };
        let direction =
            holder("direction").get("direction").and_then(|node| serde_json::from_value(node.to_value()).ok());
        let context = Context { config, catalog, roles: RoleRule { prefixes: prefixes.clone(), direction } };
        let mut reader = Reader::new(problems);
        let mut triggers = context.triggers(&mut reader);
        let connection = |member| {
            Connection::read(member, catalog, &mut reader, &mut |step, reader| {
                context.add_query(&mut triggers, step, reader)
            })
        };
        let connections: Vec<_> =
            config.get("resources").map_or(&[][..], Node::members).iter().filter_map(connection).collect();
        let provider = context.provider(&mut triggers, &mut reader);
        let is_shown = connections.iter().any(|connection| connection.display.is_some());
        if config.list("triggers").is_empty() && config.is_object() && triggers.is_empty() && !is_shown {
            reader.problems.hazard(
                if config.get("triggers").is_some() { of_empty_list } else { Severity::Error },
                config.get("triggers").unwrap_or(config).span.clone(),
                "this connector has no triggers, so it never runs",
                "add \"triggers\"; or for a field provider, `fieldMappings` and a table to read",
            );
        }
        warn_of_unused_secrets(&mut reader);
        reader.supply.warn_of_lacks(reader.problems);
        reader.supply.check_state_reads(reader.problems);
        let is_plugins =
            |_: &&Node| config.list("triggers").iter().any(|node| context.is_plugins_key(node, "ordering"));
        let ordering = holder("ordering").get("ordering").filter(|node| !is_plugins(node));
        let ordering = ordering.and_then(|node| reader.added_key(node, "ordering", |_| node.as_str()));
        let (root, own_keys) = (catalog.schema(), &reader.own_keys);
        let is_of_use = |node: &Node, key: &str| own_keys.is_of_use(node, key, catalog);
        let schema = &root["$defs"][if envelope.is_some() { "envelope" } else { "connector" }];
        KeyCheck { root, guards: &Guards::CONNECTOR, is_of_use: &is_of_use }.check(document, schema, reader.problems);

        let mut connector = Self {
            direction: Direction::Publish,
            enabled: holder("enabled").flag("enabled").unwrap_or(true),
            is_default: holder("default").flag("default").unwrap_or(false),
            failure_policy: holder("failurePolicy").get("failurePolicy").map(read_failure_policy),
            holds_after_failure: ordering == Some("hold"),
            has_state: !reader.supply.state_written.is_empty(),
            triggers,
            provider,
            connections,
            mentions: reader.mentions,
        };
        connector.direction = direction.unwrap_or_else(|| connector.implied_direction(prefixes));
        connector
    }

    pub fn stream_triggers(&self) -> impl Iterator<Item = &StreamTrigger> {
        self.triggers.iter().filter_map(|trigger| trigger.on_stream.as_ref())
    }

    /// Whether any event on a project or an asset could start it.
    pub fn listens(&self) -> bool {
        let mut resources = self.triggers.iter().flat_map(|trigger| &trigger.resources);
        self.enabled && resources.any(|resource| resource.is_of_the_record())
    }

    /// Each with the index of its trigger.
    pub fn schedules(&self) -> impl Iterator<Item = (usize, &Schedule)> {
        self.triggers.iter().enumerate().filter_map(|(index, trigger)| Some((index, trigger.schedule.as_ref()?)))
    }

    /// Whether any path in the config has this name in it.
    pub fn mentions(&self, name: &str) -> bool {
        self.mentions.contains(name)
    }

    pub fn steps(&self) -> impl Iterator<Item = &Step> {
        self.triggers.iter().flat_map(|trigger| &trigger.steps)
    }

    /// Whether a run needs the asset's lists of files, which are costly for a large asset.
    pub fn reads_file_lists(&self) -> bool {
        let narrows_by_file = |step: &Step| step.output.attributes.as_ref().is_some_and(|route| route.filter.is_some());
        self.mentions("files") || self.mentions("derivedFiles") || self.steps().any(narrows_by_file)
    }

    /// The `stepwell:` secrets that it names.
    pub fn named_secrets(&self) -> impl Iterator<Item = &str> {
        let of_steps = self.steps().filter_map(|step| Some(&step.security.as_ref()?.written));
        let of_webhooks = self.triggers.iter().filter_map(|trigger| Some(&trigger.webhook.as_ref()?.security));
        of_steps
            .chain(of_webhooks)
            .flat_map(|security| security.secret_ids())
            .filter_map(|id| id.strip_prefix("stepwell:"))
    }

    fn implied_direction(&self, prefixes: &RolePrefixes) -> Direction {
        let mut directions = self
            .steps()
            .flat_map(Step::securities)
            .filter_map(|plan| prefixes.direction_of(plan.written.role_arn.as_deref()?));
        let routes_output = self.steps().any(|step| step.step_type.is_lookup || !step.output.is_empty());
        match directions.next() {
            Some(first) if directions.all(|other| other == first) => first,
            Some(_) => Direction::Bidirectional,
            None if routes_output => Direction::Derive,
            None => Direction::Publish,
        }
    }
}

fn read_failure_policy(node: &Node) -> FailurePolicy {
    FailurePolicy {
        max_failures: node.number("maxFailures").map_or(5, |count| count as u32),
        window: Duration::try_from_secs_f64(60.0 * node.number("windowMinutes").unwrap_or(10.0)).unwrap_or_default(),
    }
}

impl Context<'_> {
    fn triggers(&self, reader: &mut Reader) -> Vec<Trigger> {
        let nodes = self.config.list("triggers");
        if let Some(excess) =
            nodes.iter().flat_map(|trigger| trigger.list("steps")).nth(MAX_STEPS).or(nodes.get(MAX_STEPS))
        {
            reader.report_too_many_steps(excess);
            return Vec::new();
        }
        nodes.iter().filter(|node| node.is_object()).map(|node| self.trigger(node, reader)).collect()
    }

    /// Adds a trigger that no event matches, to hold a step that is run when asked for. Gives its index.
    fn add_query(&self, triggers: &mut Vec<Trigger>, step: &Node, reader: &mut Reader) -> usize {
        let layers = Layers { inherited: self.inherited(None), step };
        reader.supply.start_trigger(step, &[]);
        triggers.push(Trigger { steps: self.step(&layers, &[], reader).into_iter().collect(), ..Trigger::default() });
        triggers.len() - 1
    }

    /// A connector that has mappings, a block that one lookup reads, and nothing else to do.
    fn provider(&self, triggers: &mut Vec<Trigger>, reader: &mut Reader) -> Option<FieldProvider> {
        let mappings = self.config.list("fieldMappings");
        let has_block = |step_type: &&Arc<StepType>| {
            step_type.is_lookup && step_type.blocks.iter().any(|block| self.config.get(block).is_some())
        };
        let lookup =
            self.catalog.step_types().find(has_block).filter(|_| triggers.is_empty() && !mappings.is_empty())?;
        let step = Node::made(&serde_json::json!({ "op": lookup.name }), &self.config.span);
        Some(FieldProvider {
            trigger_index: self.add_query(triggers, &step, reader),
            fields: read_fields(mappings, reader.problems),
        })
    }
}
