//! A field provider: a connector without triggers, whose columns' values are choices for attributes.

use super::Owner;
use super::response_mapping::attribute_target;
use crate::ValueType;
use crate::source::{Node, Problems, one_of};

pub struct FieldProvider {
    /// The trigger that holds its one lookup step.
    pub trigger_index: usize,
    pub fields: Vec<ProvidedField>,
}

pub struct ProvidedField {
    /// The attribute's name.
    pub name: String,
    pub owner: Owner,
    pub value_type: ValueType,
    pub column: String,
    pub label: Option<String>,
    /// The fields whose chosen values narrow this one's, by their positions. Those of theirs are included.
    pub depends_on: Vec<usize>,
}

pub(super) fn read_fields(mappings: &[Node], problems: &mut Problems) -> Vec<ProvidedField> {
    let read = |node: &Node| {
        let (target, value_type) = ValueType::split_suffix(node.text("target")?);
        let (owner, name) = attribute_target(target, Owner::Asset);
        let label = node.get("options").and_then(|options| options.text("label")).map(str::to_owned);
        let value_type = value_type.unwrap_or(ValueType::String);
        Some(ProvidedField {
            name: name.to_owned(),
            owner,
            value_type,
            column: node.text("source")?.to_owned(),
            label,
            depends_on: Vec::new(),
        })
    };
    let (nodes, mut fields): (Vec<&Node>, Vec<ProvidedField>) =
        mappings.iter().filter_map(|node| Some((node, read(node)?))).unzip();

    for (position, node) in nodes.iter().enumerate() {
        if fields[..position].iter().any(|earlier| earlier.name == fields[position].name) {
            problems.error(
                node.span.clone(),
                format!("the field `{}` is provided twice", fields[position].name),
                "rename or remove one",
            );
        }
        let parents =
            node.get("options").and_then(|options| options.get("dependsOn")).map_or(&[][..], Node::one_or_many);
        for (node, name) in parents.iter().filter_map(|node| Some((node, node.as_str()?))) {
            let is_named =
                |field: &ProvidedField| field.name == attribute_target(name, Owner::Asset).1 || field.column == name;
            // Only earlier ones, which is the order in which a form asks, and which rules out a cycle.
            match fields.iter().position(is_named) {
                Some(parent) if parent < position => {
                    let inherited = fields[parent].depends_on.clone();
                    let own = &mut fields[position].depends_on;
                    own.extend(inherited.into_iter().chain([parent]));
                    own.sort();
                    own.dedup();
                }
                Some(_) => problems.error(
                    node.span.clone(),
                    format!("`{name}` must be mapped before a field that depends on it"),
                    "move its mapping up",
                ),
                None => problems.error(
                    node.span.clone(),
                    format!("no mapping provides `{name:.80}`"),
                    one_of(name, fields.iter().map(|field| field.name.as_str())),
                ),
            }
        }
    }
    fields
}
