use std::collections::BTreeSet;
use std::sync::LazyLock;
use std::time::Duration;

use super::layers::Layers;
use super::reader::Reader;
use super::roles::RoleRule;
use super::{Direction, Event, EventName, Filter, Parameters, Resource, RolePrefixes, Step};
use crate::source::{self, Node, Problems, Shape, Span};
use crate::{Catalog, MAX_CONFIG_BYTES, format};

/// Each step holds its own merged copy of what it inherits, so their number bounds a plan's size.
const MAX_STEPS: usize = 256;

#[expect(clippy::expect_used, reason = "a constant, which every test reads")]
static SHAPE: LazyLock<Shape> = LazyLock::new(|| Shape::new(&format::SHARED).expect("the format's schema is valid"));

pub struct Connector {
    pub direction: Direction,
    pub enabled: bool,
    /// Runs for every template.
    pub is_default: bool,
    pub failure_policy: Option<FailurePolicy>,
    pub triggers: Vec<Trigger>,
    mentions: BTreeSet<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FailurePolicy {
    pub max_failures: u32,
    pub window: Duration,
}

pub struct Trigger {
    pub description: Option<String>,
    pub resources: Vec<Resource>,
    pub events: Vec<EventName>,
    pub filter: Filter,
    pub parameters: Parameters,
    /// Connector ids or names, and where each stands.
    pub depends_on: Vec<(String, Span)>,
    pub steps: Vec<Step>,
}

impl Trigger {
    pub fn listens_to(&self, event: Event) -> bool {
        self.resources.contains(&event.resource) && self.events.contains(&event.name)
    }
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
        let errors_before = problems.count(source::Severity::Error);
        let connector = Self::read_despite_errors(document, catalog, prefixes, problems);
        (problems.count(source::Severity::Error) == errors_before).then_some(connector)
    }

    /// What can be made of a document with errors: enough to tell which events it is for. Its steps must not be run.
    pub fn read_despite_errors(
        document: &Node,
        catalog: &Catalog,
        prefixes: &RolePrefixes,
        problems: &mut Problems,
    ) -> Self {
        SHAPE.check(document, "a connector", problems);
        let envelope = document.get("connectorConfig");
        let schema = catalog.schema();
        source::warn_of_unknown_keys(
            document,
            &schema["$defs"][if envelope.is_some() { "envelope" } else { "connector" }],
            schema,
            problems,
        );

        let config = envelope.unwrap_or(document);
        // These may stand in the envelope or in the config.
        let holder = |key: &str| if document.get(key).is_some() { document } else { config };
        let direction =
            holder("direction").get("direction").and_then(|node| serde_json::from_value(node.to_value()).ok());
        let roles = RoleRule { prefixes: prefixes.clone(), direction };
        let mut reader = Reader { problems, secrets: Vec::new(), mentions: BTreeSet::new() };
        let triggers = read_triggers(config, catalog, &roles, &mut reader);

        let mut connector = Self {
            direction: Direction::Publish,
            enabled: holder("enabled").flag("enabled").unwrap_or(true),
            is_default: holder("default").flag("default").unwrap_or(false),
            failure_policy: holder("failurePolicy").get("failurePolicy").map(read_failure_policy),
            triggers,
            mentions: reader.mentions,
        };
        connector.direction = direction.unwrap_or_else(|| connector.implied_direction(prefixes));
        connector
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
        self.steps().filter_map(|step| step.security.as_ref()?.written.secret_id.as_deref()?.strip_prefix("stepwell:"))
    }

    fn implied_direction(&self, prefixes: &RolePrefixes) -> Direction {
        let mut directions = self
            .steps()
            .flat_map(Step::securities)
            .filter_map(|plan| prefixes.direction_of(plan.written.role_arn.as_deref()?));
        let routes_output = self.steps().any(|step| step.output.attributes.is_some() || !step.output.files.is_empty());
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

fn read_triggers(config: &Node, catalog: &Catalog, roles: &RoleRule, reader: &mut Reader) -> Vec<Trigger> {
    if let Some(resources) = config.member("resources") {
        let message = "`resources` (discovery of connected resources) is not used by this version of Stepwell";
        reader.problems.warning(resources.key_span.clone(), message, "set the project's attributes yourself");
    }
    let nodes = config.list("triggers");
    if nodes.is_empty() && config.is_object() {
        let span = config.get("triggers").unwrap_or(config).span.clone();
        reader.problems.warning(span, "this connector has no triggers, so it never runs", "add \"triggers\"");
    }
    if let Some(excess) = nodes.iter().flat_map(|trigger| trigger.list("steps")).nth(MAX_STEPS).or(nodes.get(MAX_STEPS))
    {
        let message = format!("a connector may have at most {MAX_STEPS} steps");
        reader.problems.error(excess.span.clone(), message, "split it into several connectors");
        return Vec::new();
    }
    nodes
        .iter()
        .filter(|node| node.is_object())
        .map(|node| read_trigger(node, config, catalog, roles, reader))
        .collect()
}

fn read_trigger(node: &Node, config: &Node, catalog: &Catalog, roles: &RoleRule, reader: &mut Reader) -> Trigger {
    reader.unsupported(node, "applyTo", "running steps for each file");
    let stands_for_steps = reader.unsupported(node, "derivation", "lookups")
        | reader.unsupported(node, "deadlineJob", "Deadline Cloud jobs");
    if node.get("steps").is_none() && !stands_for_steps {
        reader.problems.error(node.span.clone(), "a trigger needs `steps`", "add \"steps\": [{ ... }]");
    }
    let resources: Vec<Resource> = node.texts("resources").filter_map(|name| name.parse().ok()).collect();
    let read_step = |step: &Node| {
        let defaults = config.get("defaultStepConfig").map(|defaults| ("settings", defaults));
        let inherited = [("connector", config)].into_iter().chain(defaults).chain([("trigger", node)]).collect();
        Step::read(&Layers { inherited, step }, &resources, catalog, roles, reader)
    };
    let steps = node.list("steps").iter().filter(|step| step.is_object()).filter_map(read_step).collect();
    Trigger {
        description: node.text("description").map(str::to_owned),
        events: node.texts("events").filter_map(|name| name.parse().ok()).collect(),
        filter: node.get("filter").map(|filter| Filter::read(filter, reader.problems)).unwrap_or_default(),
        parameters: node
            .get("parameterDefinitions")
            .map(|all| Parameters::read(all, reader.problems))
            .unwrap_or_default(),
        depends_on: node
            .list("dependsOn")
            .iter()
            .filter_map(|id| Some((id.as_str()?.to_owned(), id.span.clone())))
            .collect(),
        resources,
        steps,
    }
}
