//! `responseFieldMapping` and `output.metadataAttributes.fieldMappings`: from a response to `$temp` and the record.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use stepwell_contract::Result;

use super::correlate::Correlate;
use super::payload::Tree;
use super::reader::Reader;
use super::source_value::Source;
use crate::expr::{Allowance, Mode, Path, Phase, SYSTEM_ROOTS, Scope, Template, ValueType, is_beside_body, stand_in};
use crate::source::Node;

/// Whose attribute is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Owner {
    Project,
    Asset,
    File,
    DerivedFile,
}

impl Owner {
    pub fn name(self) -> &'static str {
        match self {
            Self::Project => "project",
            Self::Asset => "asset",
            Self::File => "file",
            Self::DerivedFile => "derivedFile",
        }
    }

    fn named(name: &str) -> Option<Self> {
        [Self::Project, Self::Asset, Self::File, Self::DerivedFile]
            .into_iter()
            .find(|owner| owner.name().eq_ignore_ascii_case(name))
    }
}

/// Whose attribute a target names, and the attribute's name. With no resource before it, it is `usual`'s.
pub(super) fn attribute_target(text: &str, usual: Owner) -> (Owner, &str) {
    let (owner, name) =
        text.split_once('.').and_then(|(root, rest)| Some((Owner::named(root)?, rest))).unwrap_or((usual, text));
    (owner, name.strip_prefix("metadataAttributes.").unwrap_or(name))
}

/// A field that a lookup asks its plugin for.
#[derive(Clone, PartialEq, Serialize)]
pub struct Column {
    name: String,
    /// Present if the plugin should bring a locale's spelling of the value into the usual one.
    #[serde(rename = "type")]
    type_name: Option<&'static str>,
    /// The name with its functions, which a table may have as a column's name.
    #[serde(rename = "wholeName", skip_serializing_if = "Option::is_none")]
    whole_name: Option<String>,
}

impl Column {
    pub fn new(name: &str, as_type: Option<ValueType>) -> Self {
        let has_spellings = |as_type: &ValueType| {
            matches!(as_type, ValueType::Number | ValueType::NumberList | ValueType::Date | ValueType::Boolean)
        };
        Self { name: name.to_owned(), type_name: as_type.filter(has_spellings).map(ValueType::name), whole_name: None }
    }

    /// The key under which a record has it.
    pub fn answer_name(&self) -> String {
        self.type_name.map_or_else(|| self.name.clone(), |type_name| format!("{}:{type_name}", self.name))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct AttributeWrite {
    pub owner: Owner,
    pub name: String,
    pub value: Value,
    pub value_type: ValueType,
}

/// An attribute for the files whose field, `hash` or `path`, is `key`.
#[derive(Debug)]
pub struct Correlated {
    pub file_field: &'static str,
    pub key: String,
    pub write: AttributeWrite,
}

/// What a step's mappings took from its response.
#[derive(Debug, Default)]
pub struct Captured {
    /// The whole of `$temp`, with the new values in it.
    pub temp: Value,
    /// The same, for `$state`.
    pub state: Value,
    pub attributes: Vec<AttributeWrite>,
    pub correlated: Vec<Correlated>,
    /// Fields of `connectedResource`.
    pub connected: Vec<(String, Value)>,
    /// Counts all that has been captured.
    pub allowance: Allowance,
}

impl Captured {
    pub fn add_attribute(&mut self, write: AttributeWrite) -> Result<()> {
        self.allowance.spend_on(&write.name, &write.value)?;
        self.attributes.push(write);
        Ok(())
    }
}

#[derive(Default)]
pub struct ResponseMappings(Vec<Mapping>);

struct Mapping {
    source: Source,
    target: Target,
    target_text: String,
    correlate: Option<Correlate>,
    as_type: Option<ValueType>,
    /// Its source starts with a variable that this step has, such as `item`.
    is_of_the_run: bool,
}

enum Target {
    Temp(Path),
    State(Path),
    Attribute(Owner, Template),
    Connected(Template),
}

/// Where the mappings stand, which decides what a bare `project.x` means.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Section {
    Captures,
    Output,
    /// Of a lookup or a discovery, whose targets need not say whose attribute they are.
    Record(Owner),
}

impl ResponseMappings {
    pub(super) fn read(nodes: &[Node], section: Section, reader: &mut Reader) -> Self {
        Self::read_with(nodes, section, reader, |source, _, reader| Source::read(source, Phase::Response, reader))
    }

    /// For a lookup, whose sources are columns' names, whatever those hold. Adds each to `columns`.
    pub(super) fn read_columns(
        nodes: &[Node],
        section: Section,
        columns: &mut Vec<Column>,
        reader: &mut Reader,
    ) -> Self {
        Self::read_with(nodes, section, reader, |node, as_type, reader| {
            let mut want = |name: &str, as_type, whole_name| {
                let column = Column { whole_name, ..Column::new(name, as_type) };
                columns.extend((!columns.contains(&column)).then(|| column.clone()));
                column.answer_name()
            };
            let text = node.as_str()?;
            if !text.contains("${")
                && !["literal:", "interpolate:"].iter().any(|prefix| text.starts_with(prefix))
                && text != "system.timestamp"
                && !SYSTEM_ROOTS.contains(&text)
            {
                return Some(Source::Column(want(text, as_type, None)));
            }
            let source = Source::read(node, Phase::Response, reader)?;
            let Source::Template(template) = &source else { return Some(source) };
            let column_of = |path: &Path| path.text.strip_prefix("response.").map(str::to_owned);
            let mut shaped = None;
            for variable in template.variables() {
                if let Some(name) = column_of(&variable.path) {
                    let whole_name = variable.as_one_name().and_then(|(whole, _)| column_of(whole));
                    if template.lone_variable().is_none() {
                        want(&name, None, whole_name);
                    } else if variable.has_functions() {
                        // A later type is the cell's own only if no function changes the cell.
                        let later_type = variable.last_type().or(as_type).filter(|_| variable.only_defaults());
                        let name = want(&name, variable.as_type.or(later_type), whole_name);
                        shaped = Some(Source::ShapedColumn(name, variable.clone()));
                    } else {
                        return Some(Source::Column(want(&name, variable.as_type.or(as_type), None)));
                    }
                }
                for name in variable.paths().skip(1).filter_map(column_of) {
                    want(&name, None, None);
                }
            }
            shaped.or(Some(source))
        })
    }

    fn read_with(
        nodes: &[Node],
        section: Section,
        reader: &mut Reader,
        mut read_source: impl FnMut(&Node, Option<ValueType>, &mut Reader) -> Option<Source>,
    ) -> Self {
        let read = |node: &Node| {
            let (text, as_type) = ValueType::split_suffix(node.text("target")?.trim());
            let source = node.get("source").and_then(|source| read_source(source, as_type, reader));
            let target = read_target(node.get("target")?, text, section, reader)?;
            let fits = matches!(
                (section, &target),
                (Section::Output | Section::Captures, Target::Attribute(Owner::File | Owner::DerivedFile, _))
            );
            if let Some(member) = node.member("correlate").filter(|_| !fits) {
                let help = "use it in `output.metadataAttributes.fieldMappings`, with a target such as `file.NAME`";
                reader.problems.error(member.key_span.clone(), "`correlate` writes a step's answer to files", help);
            }
            Some(Mapping {
                correlate: Correlate::read(node, reader),
                is_of_the_run: source
                    .as_ref()
                    .and_then(Source::path)
                    .is_some_and(|path| reader.supply.gives(path.root())),
                source: source?,
                target,
                target_text: text.to_owned(),
                as_type,
            })
        };
        Self(nodes.iter().filter_map(read).collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The sources that read the response's body, as they are written.
    pub fn body_sources(&self) -> Vec<&str> {
        let mut found = Vec::new();
        for Mapping { source, is_of_the_run, .. } in &self.0 {
            match source.path() {
                Some(path) if *is_of_the_run || is_beside_body(path.root()) => {}
                Some(path) => found.push(path),
                None => found.extend(source.paths().into_iter().filter(|path| path.root() == "response")),
            }
        }
        found.into_iter().map(|path| path.text.as_str()).collect()
    }

    /// Whether a mapping reads the response's field with this dotted name, a part of it, or something that holds it.
    pub fn reads(&self, name: &str) -> bool {
        let is_within = |inner: &str, outer: &str| {
            inner.strip_prefix(outer).is_some_and(|rest| rest.is_empty() || rest.starts_with(['.', '[']))
        };
        let paths = self.0.iter().flat_map(|mapping| mapping.source.paths());
        // A computed key or a `[*]` may stand for any member of what comes before it.
        let mut fixed =
            paths.filter_map(|path| path.text.strip_prefix("response.").unwrap_or(&path.text).split(['[', '$']).next());
        fixed.any(|source| is_within(name, source.trim_end_matches('.')) || is_within(source, name))
    }

    /// Adds what the scope's response holds to `captured`.
    pub fn apply(&self, scope: Scope, captured: &mut Captured) -> Result<()> {
        for mapping in &self.0 {
            if let (Some(correlate), Target::Attribute(owner, name)) = (&mapping.correlate, &mapping.target) {
                let (value_type, file_field) = (mapping.as_type.unwrap_or(ValueType::String), correlate.file_field);
                for (key, value) in correlate.entries(scope)? {
                    let (name, value) =
                        (name.render(scope, Mode::Required)?, value_type.coerce(&value, &mapping.target_text)?);
                    captured.allowance.spend_on(&name, &value)?;
                    captured.correlated.push(Correlated {
                        file_field,
                        key,
                        write: AttributeWrite { owner: *owner, name, value, value_type },
                    });
                }
                continue;
            }
            let Some(value) = mapping.source.in_response(scope)?.filter(|value| !value.is_null()) else { continue };
            let is_attribute = matches!(mapping.target, Target::Attribute(..));
            let as_type = mapping.as_type.or(is_attribute.then_some(ValueType::String));
            let value = match as_type {
                Some(as_type) => as_type.coerce(&value, &mapping.target_text)?,
                None => value.into_owned(),
            };
            match &mapping.target {
                Target::Temp(path) => set(&mut captured.temp, path, scope, value, &mut captured.allowance)?,
                Target::State(path) => set(&mut captured.state, path, scope, value, &mut captured.allowance)?,
                Target::Connected(name) => {
                    let name = name.render(scope, Mode::Required)?;
                    captured.allowance.spend_on(&name, &value)?;
                    captured.connected.push((name, value));
                }
                Target::Attribute(owner, name) => captured.add_attribute(AttributeWrite {
                    owner: *owner,
                    name: name.render(scope, Mode::Required)?,
                    value,
                    value_type: as_type.unwrap_or(ValueType::String),
                })?,
            }
        }
        Ok(())
    }

    /// For a dry run, which has no response: gives each `$temp` target a value that says where it would come from.
    pub fn apply_stand_ins(&self, scope: Scope, step_number: usize, captured: &mut Captured) -> Result<()> {
        for mapping in &self.0 {
            let (root, path) = match &mapping.target {
                Target::Temp(path) => (&mut captured.temp, path),
                Target::State(path) => (&mut captured.state, path),
                _ => continue,
            };
            set(root, path, scope, stand_in(&path.text, step_number), &mut captured.allowance)?;
        }
        Ok(())
    }
}

fn set(root: &mut Value, path: &Path, scope: Scope, value: Value, allowance: &mut Allowance) -> Result<()> {
    let mut tree = Tree { root: root.take(), padding: 0, allowance };
    // A capture replaces; it does not merge with an earlier step's.
    tree.set(path, scope, None, Value::Null)?;
    tree.set(path, scope, None, value)?;
    *root = tree.root;
    Ok(())
}

fn read_target(node: &Node, text: &str, section: Section, reader: &mut Reader) -> Option<Target> {
    let (root, rest) = text.split_once('.').unwrap_or((text, ""));
    let (owner, rest) = match (Owner::named(root), section) {
        _ if root == "$temp" && !rest.is_empty() => {
            let path = reader.path(node, rest, Phase::Response)?;
            reader.supply.capture(&path);
            return Some(Target::Temp(path));
        }
        (None, Section::Captures | Section::Output) if root == "$state" && !rest.is_empty() => {
            let path = reader.path(node, rest, Phase::Response)?;
            if reader.supply.is_on_failure {
                let message = "`$state` is kept only when a run succeeds, so `onFailure` cannot write it";
                reader.problems.error(node.span.clone(), message, "write `$temp.NAME`, or an attribute");
            }
            reader.supply.state_written.insert(path.root().to_owned());
            return Some(Target::State(path));
        }
        (None, Section::Record(usual)) => {
            if root == "$state" {
                let help = "capture it into `$temp`, and from there into `$state` with a later step";
                reader.problems.warning(node.span.clone(), "here this is an attribute's name, and not `$state`", help);
            }
            (Some(usual), text)
        }
        (Some(_), Section::Record(usual)) if rest.is_empty() => (Some(usual), text),
        (owner, _) => (owner, rest),
    };
    let attribute = rest.strip_prefix("metadataAttributes.");
    let connected = rest.strip_prefix("connectedResource.");
    let name = attribute.or(connected).unwrap_or(rest);
    let Some(owner) = owner.filter(|_| !name.is_empty() && rest != "metadataAttributes") else {
        let message = format!("`{text:.100}` does not say where the value goes");
        reader.problems.error(node.span.clone(), message, "write `$temp.NAME`, `asset.NAME` or `file.NAME`");
        return None;
    };
    reader.warn_of_slipped_suffix(node, name);
    let name = reader.template(node, name, Phase::Response)?;
    let is_connected =
        connected.is_some() || section == Section::Captures && owner == Owner::Project && attribute.is_none();
    Some(if is_connected { Target::Connected(name) } else { Target::Attribute(owner, name) })
}
