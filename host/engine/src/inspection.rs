//! What is shown of a plugin before it is trusted.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use stepwell_config::{Role, StepType};
use utoipa::ToSchema;

use crate::Described;

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Inspection {
    /// What it calls itself.
    pub name: String,
    pub version: String,
    pub digest: String,
    pub size: usize,
    pub wit_version: String,
    /// What `stepTypes` lists.
    pub role: Role,
    /// The interfaces that it imports. They reach only what a step's config names.
    pub imports: Vec<String>,
    pub step_types: Vec<InspectedStepType>,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct InspectedStepType {
    #[serde(rename = "type")]
    pub name: String,
    pub is_lookup: bool,
    pub blocks: Vec<String>,
    pub implied_by: Option<String>,
    pub reaches: Vec<Reach>,
    /// The JSON Schema of its config.
    #[schema(value_type = Object)]
    pub schema: Value,
    pub examples: Vec<Value>,
}

/// A config field whose value the step may reach.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct Reach {
    pub field: String,
    /// `http`, `s3`, `lambda`, `deadline`, `asset`, `stream` or `aws:<signing name>`.
    pub destination: String,
}

impl From<&StepType> for InspectedStepType {
    fn from(step_type: &StepType) -> Self {
        let reaches = step_type.destinations.iter();
        Self {
            name: step_type.name.clone(),
            is_lookup: step_type.is_lookup,
            blocks: step_type.blocks.clone(),
            implied_by: step_type.implied_by.clone(),
            reaches: reaches
                .map(|(kind, field)| Reach { field: field.clone(), destination: kind.to_string() })
                .collect(),
            schema: step_type.schema.clone(),
            examples: step_type.examples.clone(),
        }
    }
}

impl Described {
    /// As it is pinned.
    pub fn digest(&self) -> String {
        format!("sha256:{}", self.plugin.digest)
    }

    pub fn inspect(&self) -> Inspection {
        Inspection {
            name: self.name.clone(),
            version: self.version.clone(),
            digest: self.digest(),
            size: self.plugin.component.len(),
            wit_version: self.plugin.wit_version.clone(),
            role: self.plugin.role,
            imports: self.plugin.imports.clone(),
            step_types: self.step_types.iter().map(|step_type| step_type.as_ref().into()).collect(),
        }
    }
}
