//! `bind`: the project and the asset of a run that no change to them has started.

use serde_json::{Map, Value};
use stepwell_contract::Result;

use super::Resource;
use super::reader::Reader;
use crate::expr::{Mode, Phase, Scope, Template};
use crate::source::Node;

const ASSET_KEYS: [&str; 3] = ["asset", "externalId", "metadataAttributes"];
const ROOTS: [&str; 4] = ["webhook", "schedule", "record", "stream"];

pub struct Bind {
    project: Template,
    asset: Option<AssetPlan>,
}

enum AssetPlan {
    IdOrName(Template),
    ExternalId(Template),
    Attributes(Vec<(String, Operand)>),
}

enum Operand {
    Fixed(Value),
    Text(Template),
}

/// What tells the asset from the others in its project.
pub enum AssetKey {
    IdOrName(String),
    ExternalId(String),
    Attributes(Map<String, Value>),
}

impl Bind {
    pub(super) fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        let mut given = ASSET_KEYS.iter().filter_map(|key| node.member(key));
        let first = given.next();
        if let Some(second) = given.next() {
            let message = "`asset`, `externalId` and `metadataAttributes` exclude each other";
            reader.problems.error(second.key_span.clone(), message, "keep one of them");
        }
        let project = template(node.get("project")?, reader);
        let asset = match first.map(|member| (member.key.as_str(), &member.value)) {
            None => None,
            Some(("asset", value)) => Some(AssetPlan::IdOrName(template(value, reader)?)),
            Some(("externalId", value)) => Some(AssetPlan::ExternalId(template(value, reader)?)),
            Some((_, attributes)) => {
                let mut operands = Vec::new();
                for member in attributes.members() {
                    let operand = match member.value.as_str() {
                        Some(_) => Operand::Text(template(&member.value, reader)?),
                        None => Operand::Fixed(member.value.to_value()),
                    };
                    operands.push((member.key.clone(), operand));
                }
                Some(AssetPlan::Attributes(operands))
            }
        };
        Some(Self { project: project?, asset })
    }

    /// What its runs are on.
    pub fn resource(&self) -> Resource {
        if self.asset.is_some() { Resource::Asset } else { Resource::Project }
    }

    /// The project's id or name, and the asset's key. `record` has what started the run.
    pub fn resolve(&self, record: &Value) -> Result<(String, Option<AssetKey>)> {
        let text = |template: &Template| template.render(Scope::new(record, &Value::Null), Mode::Required);
        let asset = match &self.asset {
            None => None,
            Some(AssetPlan::IdOrName(name)) => Some(AssetKey::IdOrName(text(name)?)),
            Some(AssetPlan::ExternalId(id)) => Some(AssetKey::ExternalId(text(id)?)),
            Some(AssetPlan::Attributes(operands)) => {
                let mut values = Map::new();
                for (name, operand) in operands {
                    let value = match operand {
                        Operand::Fixed(value) => value.clone(),
                        Operand::Text(template) => text(template)?.into(),
                    };
                    values.insert(name.clone(), value);
                }
                Some(AssetKey::Attributes(values))
            }
        };
        Ok((text(&self.project)?, asset))
    }
}

fn template(node: &Node, reader: &mut Reader) -> Option<Template> {
    let template = reader.template(node, node.as_str()?, Phase::Request)?;
    for variable in template.variables().filter(|variable| !ROOTS.contains(&variable.path.root())) {
        let message = format!("`{:.100}` has no value before the run is bound", variable.path.text);
        reader.problems.error(node.span.clone(), message, "use a part of `webhook`, `schedule` or `record`");
    }
    Some(template)
}
