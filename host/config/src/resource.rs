//! Resource documents, in Decodable's form: `kind`, `metadata`, `spec_version` and `spec`.

use std::collections::{HashMap, HashSet};
use std::sync::LazyLock;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use stepwell_contract::composed;

use crate::source::{Guards, KeyCheck, Node, Problems, Severity, Shape, Span, one_of};
use crate::streams::{ConnectionSpec, StreamSpec, check_pipeline};
use crate::{Catalog, Connector, MAX_CONFIG_BYTES, PluginSpec, RolePrefixes, read_attribute};

/// The largest resource file.
pub const MAX_RESOURCE_FILE_BYTES: usize = 8 * 1024 * 1024;
pub const SECRET_VALUE_KEYS: [&str; 3] = ["value_literal", "value_env_var", "value_file"];
/// Describes a table for a sink to create. It has no name, and is not stored.
const EXTERNAL: &str = "external-resource";

#[expect(clippy::expect_used, reason = "a constant, which every test reads")]
static SCHEMA: LazyLock<Value> =
    LazyLock::new(|| serde_json::from_str(include_str!("resource.schema.json")).expect("the schema is JSON"));

static SHAPES: LazyLock<HashMap<&str, Shape>> = LazyLock::new(|| {
    let shape =
        |name| Some((name, Shape::new(&json!({ "$defs": SCHEMA["$defs"], "$ref": format!("#/$defs/{name}") })).ok()?));
    let kinds = ResourceKind::ALL.into_iter().filter(|kind| *kind != ResourceKind::Connector).map(ResourceKind::name);
    kinds.chain(["document", EXTERNAL]).filter_map(shape).collect()
});

/// In an order in which each refers only to earlier ones, or to its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum ResourceKind {
    Secret,
    Plugin,
    Stream,
    Connection,
    Pipeline,
    Connector,
    Template,
    Project,
}

impl ResourceKind {
    pub const ALL: [Self; 8] = [
        Self::Secret,
        Self::Plugin,
        Self::Stream,
        Self::Connection,
        Self::Pipeline,
        Self::Connector,
        Self::Template,
        Self::Project,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Secret => "secret",
            Self::Plugin => "plugin",
            Self::Stream => "stream",
            Self::Connection => "connection",
            Self::Pipeline => "pipeline",
            Self::Connector => "connector",
            Self::Template => "template",
            Self::Project => "project",
        }
    }

    /// The key of its spec that lists other resources, and their kind.
    pub fn references(self) -> Option<(&'static str, Self)> {
        match self {
            Self::Template => Some(("permittedConnectorIds", Self::Connector)),
            Self::Project => Some(("permittedTemplateIds", Self::Template)),
            _ => None,
        }
    }

    /// Whether it can be activated, and so has a `v2`.
    pub fn has_execution(self) -> bool {
        matches!(self, Self::Connection | Self::Pipeline)
    }
}

impl std::str::FromStr for ResourceKind {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Self::ALL.into_iter().find(|kind| kind.name() == text).ok_or_else(|| one_of(text, Self::ALL.map(Self::name)))
    }
}

pub struct Document {
    pub kind: ResourceKind,
    pub name: String,
    pub name_span: Span,
    /// Its `description` and `tags`.
    pub metadata: Value,
    pub spec: Node,
    /// Present for a connector that has no error.
    pub connector: Option<Connector>,
    pub plugin: Option<PluginSpec>,
    pub stream: Option<StreamSpec>,
    /// Present for a connection that has no error.
    pub connection: Option<ConnectionSpec>,
    pub is_v1: bool,
}

impl Document {
    pub fn secret_value(&self) -> Option<String> {
        let value = self.spec.get("value_literal").filter(|_| self.kind == ResourceKind::Secret)?.to_value();
        Some(value.as_str().map_or_else(|| value.to_string(), str::to_owned))
    }
}

/// Checks all that can be checked without a service. The result is of use only if `problems` has no error.
pub fn read_documents(
    nodes: &[Node],
    catalog: &Catalog,
    prefixes: &RolePrefixes,
    problems: &mut Problems,
) -> Vec<Document> {
    let documents: Vec<Document> =
        nodes.iter().filter_map(|node| read_document(node, catalog, prefixes, problems)).collect();
    let mut seen = HashSet::new();
    for document in documents.iter().filter(|document| !seen.insert((document.kind, composed(&document.name)))) {
        let message = format!("the {} `{}` is defined twice", document.kind.name(), document.name);
        problems.error(document.name_span.clone(), message, "remove or rename one of the two");
    }
    documents
}

/// The plugins and secrets alone, which must be known before a connector can be checked.
pub fn read_prerequisites(nodes: &[Node], prefixes: &RolePrefixes, problems: &mut Problems) -> Vec<Document> {
    let wanted = nodes.iter().filter(|node| matches!(node.text("kind"), Some("plugin" | "secret")));
    read_documents(&wanted.cloned().collect::<Vec<_>>(), &Catalog::default(), prefixes, problems)
}

fn check(node: &Node, definition: &str, subject: &str, problems: &mut Problems) {
    SHAPES.get(definition).iter().for_each(|shape| shape.check(node, subject, problems));
    KeyCheck::new(&SCHEMA, &Guards::RESOURCE).check(node, &SCHEMA["$defs"][definition], problems);
}

fn read_document(node: &Node, catalog: &Catalog, prefixes: &RolePrefixes, problems: &mut Problems) -> Option<Document> {
    if node.text("kind") == Some(EXTERNAL) {
        check(node, EXTERNAL, "an external resource", problems);
        let message = "this is passed over: no connector here needs a table to be made for it";
        problems.warning(node.get("kind")?.span.clone(), message, "remove it, or make the table yourself");
        return None;
    }
    let errors_before = problems.count(Severity::Error);
    check(node, "document", "a resource", problems);
    let written_kind = node.text("kind")?;
    let unknown = |help| {
        problems.error(
            node.get("kind").unwrap_or(node).span.clone(),
            format!("there is no kind `{written_kind:.60}`"),
            help,
        )
    };
    let kind: ResourceKind = written_kind.parse().map_err(unknown).ok()?;

    let spec = node
        .get("spec")
        .filter(|spec| spec.is_object())
        .cloned()
        .unwrap_or_else(|| Node::empty_object(node.span.clone()));
    let is_v1 = check_version(node, kind, problems);
    let mut connector = None;
    if kind != ResourceKind::Connector {
        check(&spec, kind.name(), "`spec`", problems);
    } else if spec.to_value().to_string().len() > MAX_CONFIG_BYTES {
        problems.error(
            spec.span.clone(),
            "the connector is larger than the limit of 350 KB",
            "split it into several connectors",
        );
    } else {
        let errors_outside = problems.count(Severity::Error);
        let read = Connector::read_despite_errors(&spec, catalog, prefixes, problems);
        connector = (problems.count(Severity::Error) == errors_outside).then_some(read);
    }
    if let Some(second) = SECRET_VALUE_KEYS.iter().filter_map(|key| spec.member(key)).nth(1) {
        problems.error(
            second.key_span.clone(),
            "a secret takes its value from one place",
            "keep one of the `value_` keys",
        );
    }
    for member in
        spec.get("metadataAttributes").filter(|_| kind == ResourceKind::Project).map_or(&[][..], Node::members)
    {
        if let Err(message) = read_attribute(&member.key, &member.value.to_value()) {
            problems.error(member.value.span.clone(), message, "correct the attribute");
        }
    }

    let metadata = node.get("metadata")?;
    let (name, name_span) = (metadata.text("name")?.to_owned(), metadata.get("name")?.span.clone());
    if let Some(rule) = broken_name_rule(kind, &composed(&name)) {
        problems.error(
            name_span.clone(),
            format!("`{name:.140}` cannot name a {}", kind.name()),
            format!("use {rule}"),
        );
    }
    let described = ["description", "tags"].into_iter().filter_map(|key| Some((key, metadata.get(key)?.to_value())));
    let metadata = described.filter(|(_, value)| !value.is_null()).collect::<Value>();
    let plugin = (kind == ResourceKind::Plugin).then(|| PluginSpec::read(&spec, problems)).flatten();
    let stream = (kind == ResourceKind::Stream).then(|| StreamSpec::read(&spec, problems)).flatten();
    let connection =
        (kind == ResourceKind::Connection).then(|| ConnectionSpec::read(&spec, catalog, problems)).flatten();
    if kind == ResourceKind::Pipeline {
        check_pipeline(&spec, problems);
    }
    let is_sound = problems.count(Severity::Error) == errors_before;
    let (stream, connection) = (stream.filter(|_| is_sound), connection.filter(|_| is_sound));
    Some(Document { kind, name, name_span, metadata, spec, connector, plugin, stream, connection, is_v1 })
}

/// Says whether it is `v1`.
fn check_version(node: &Node, kind: ResourceKind, problems: &mut Problems) -> bool {
    let Some(version) = node.get("spec_version") else { return true };
    let has_execution = node.get("spec").is_some_and(|spec| spec.get("execution").is_some());
    match version.as_str() {
        Some("v2") if !kind.has_execution() => {
            problems.error(version.span.clone(), format!("a {} has no `v2`", kind.name()), "write v1")
        }
        Some("v1") if kind.has_execution() && has_execution => {
            problems.error(version.span.clone(), "`v1` has no `execution`", "write v2")
        }
        _ => {}
    }
    version.as_str() != Some("v2")
}

fn broken_name_rule(kind: ResourceKind, name: &str) -> Option<&'static str> {
    let (length, only) =
        (name.chars().count(), |others: &str| name.chars().all(|each| each.is_alphanumeric() || others.contains(each)));
    let (is_kept, rule) = match kind {
        ResourceKind::Connector => {
            ((5..=128).contains(&length) && only(" -_"), "5 to 128 letters, digits, spaces, hyphens and underscores")
        }
        ResourceKind::Stream => {
            ((1..=128).contains(&length) && only("-_"), "1 to 128 letters, digits, hyphens and underscores")
        }
        ResourceKind::Secret | ResourceKind::Plugin | ResourceKind::Connection | ResourceKind::Pipeline => {
            ((1..=128).contains(&length) && only("-_."), "1 to 128 letters, digits, hyphens, underscores and dots")
        }
        _ => (
            (1..=128).contains(&length) && !name.contains(char::is_control),
            "1 to 128 characters, with no space at either end",
        ),
    };
    // A URL cannot have `.` or `..` as a segment.
    (!is_kept || name.trim() != name || name.trim_matches('.').is_empty()).then_some(rule)
}
