//! The step types, sources and sinks on offer, as their plugins describe them.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use serde_json::Value;
use stepwell_contract::Role;

use crate::description::StepType;
use crate::editor_schema;
use crate::native::{EventSource, kafka};

#[derive(Clone, Default)]
pub struct Catalog {
    step_types: BTreeMap<String, Arc<StepType>>,
    connectors: BTreeMap<(Role, String), Arc<StepType>>,
    schema: OnceLock<Value>,
}

impl Catalog {
    /// Adds a step type, in place of any of the same name.
    pub fn insert(&mut self, step_type: Arc<StepType>) {
        match step_type.role {
            Role::Step => self.step_types.insert(step_type.name.clone(), step_type),
            _ => self.connectors.insert(step_type.key(), step_type),
        };
        self.schema.take();
    }

    /// The sources and sinks, with those that are the host's own.
    pub fn connectors(&self) -> impl Iterator<Item = &Arc<StepType>> + Clone {
        EventSource::connectors().iter().chain(self.connectors.values()).chain(kafka::CONNECTORS.iter())
    }

    pub fn get(&self, name: &str) -> Option<&Arc<StepType>> {
        self.step_types.get(name)
    }

    pub fn step_types(&self) -> impl Iterator<Item = &Arc<StepType>> + Clone {
        self.step_types.values()
    }

    pub(crate) fn schema(&self) -> &Value {
        self.schema.get_or_init(|| editor_schema::join(&self.step_types))
    }
}

/// The whole format for editors, with the keys of the catalog's step types.
pub fn connector_schema(catalog: &Catalog) -> Value {
    catalog.schema().clone()
}
