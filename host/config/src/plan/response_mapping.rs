//! `responseFieldMapping` and `output.metadataAttributes.fieldMappings`: from a response to `$temp` and the record.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use stepwell_contract::Result;

use super::payload::Tree;
use super::reader::Reader;
use super::source_value::Source;
use crate::expr::{Mode, Path, Phase, Scope, Template, ValueType};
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

#[derive(Clone, Debug, PartialEq)]
pub struct AttributeWrite {
    pub owner: Owner,
    pub name: String,
    pub value: Value,
    pub value_type: ValueType,
}

/// What a step's mappings took from its response.
#[derive(Debug, Default)]
pub struct Captured {
    /// The whole of `$temp`, with the new values in it.
    pub temp: Value,
    pub attributes: Vec<AttributeWrite>,
    /// Fields of `connectedResource`.
    pub connected: Vec<(String, Value)>,
}

#[derive(Default)]
pub struct ResponseMappings(Vec<Mapping>);

struct Mapping {
    source: Source,
    target: Target,
    target_text: String,
    as_type: Option<ValueType>,
}

enum Target {
    Temp(Path),
    Attribute(Owner, Template),
    Connected(Template),
}

/// Where the mappings stand, which decides what a bare `project.x` means.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Section {
    Captures,
    Output,
}

impl ResponseMappings {
    pub(super) fn read(nodes: &[Node], section: Section, reader: &mut Reader) -> Self {
        let read = |node: &Node| {
            reader.unsupported(node, "correlate", "matching a response's entries to files");
            let source = node.get("source").and_then(|source| Source::read(source, Phase::Response, reader));
            let (text, as_type) = ValueType::split_suffix(node.text("target")?.trim());
            let target = read_target(node.get("target")?, text, section, reader)?;
            Some(Mapping { source: source?, target, target_text: text.to_owned(), as_type })
        };
        Self(nodes.iter().filter_map(read).collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Adds what the scope's response holds to `captured`.
    pub fn apply(&self, scope: Scope, captured: &mut Captured) -> Result<()> {
        for mapping in &self.0 {
            let Some(value) = mapping.source.in_response(scope)?.filter(|value| !value.is_null()) else { continue };
            let is_attribute = matches!(mapping.target, Target::Attribute(..));
            let as_type = mapping.as_type.or(is_attribute.then_some(ValueType::String));
            let value = match as_type {
                Some(as_type) => as_type.coerce(&value, &mapping.target_text)?,
                None => value.into_owned(),
            };
            match &mapping.target {
                Target::Temp(path) => set_temp(path, scope, value, captured)?,
                Target::Connected(name) => captured.connected.push((name.render(scope, Mode::Required)?, value)),
                Target::Attribute(owner, name) => captured.attributes.push(AttributeWrite {
                    owner: *owner,
                    name: name.render(scope, Mode::Required)?,
                    value,
                    value_type: as_type.unwrap_or(ValueType::String),
                }),
            }
        }
        Ok(())
    }

    /// For a dry run, which has no response: gives each `$temp` target a value that says where it would come from.
    pub fn apply_stand_ins(&self, scope: Scope, step_number: usize, captured: &mut Captured) -> Result<()> {
        for mapping in &self.0 {
            if let Target::Temp(path) = &mapping.target {
                let name = mapping.target_text.trim_start_matches("$temp.");
                set_temp(path, scope, format!("{name}-from-step-{step_number}").into(), captured)?;
            }
        }
        Ok(())
    }
}

fn set_temp(path: &Path, scope: Scope, value: Value, captured: &mut Captured) -> Result<()> {
    let mut tree = Tree { root: captured.temp.take(), padding: 0 };
    // A capture replaces; it does not merge with an earlier step's.
    tree.set(path, scope, None, Value::Null)?;
    tree.set(path, scope, None, value)?;
    captured.temp = tree.root;
    Ok(())
}

fn read_target(node: &Node, text: &str, section: Section, reader: &mut Reader) -> Option<Target> {
    let (root, rest) = text.split_once('.').unwrap_or((text, ""));
    let owner = match root {
        "$temp" if !rest.is_empty() => return reader.path(node, rest, Phase::Response).map(Target::Temp),
        "project" => Some(Owner::Project),
        "asset" => Some(Owner::Asset),
        "file" => Some(Owner::File),
        "derivedFile" | "derivedfile" => Some(Owner::DerivedFile),
        _ => None,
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
