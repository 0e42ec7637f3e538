//! The step types, sources and sinks on offer, as their plugins describe them.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use serde_json::Value;
use stepwell_contract::Role;

use crate::claims::Claims;
use crate::description::StepType;
use crate::editor_schema;
use crate::native::{EventSource, kafka};
use crate::source::Node;

#[derive(Clone, Default)]
pub struct Catalog {
    step_types: BTreeMap<String, Arc<StepType>>,
    connectors: BTreeMap<(Role, String), Arc<StepType>>,
    claims: Claims,
    schema: OnceLock<Value>,
}

impl Catalog {
    /// Adds a step type, in place of any of the same name.
    pub fn insert(&mut self, step_type: Arc<StepType>) {
        self.claims.add(&step_type, &self.step_types);
        match step_type.role {
            Role::Step => self.step_types.insert(step_type.name.clone(), step_type),
            _ => self.connectors.insert(step_type.key(), step_type),
        };
        self.schema.take();
    }

    /// One with no step types, which gives this one's claims to those of the same names that are inserted.
    pub fn emptied(&self) -> Self {
        Self { claims: self.claims.clone(), ..Self::default() }
    }

    /// Whether this key of a trigger is a step of the type with that name.
    pub(crate) fn is_trigger_step(&self, key: &str) -> bool {
        self.claims.trigger_steps.iter().any(|name| name == key)
    }

    /// The step type of a connected resource's request that names none: of those that claim such requests, the first
    /// that has a block in this one, or else the first.
    pub(crate) fn default_request_type(&self, request: &Node) -> Option<&str> {
        let has_block = |name: &&String| {
            self.get(name).is_some_and(|step_type| step_type.blocks.iter().any(|block| request.get(block).is_some()))
        };
        let names = &self.claims.default_requests;
        names.iter().find(has_block).or(names.first()).map(String::as_str)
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
        self.schema.get_or_init(|| editor_schema::join(&self.step_types, &self.claims))
    }
}

/// The whole format for editors, with the keys of the catalog's step types.
pub fn connector_schema(catalog: &Catalog) -> Value {
    catalog.schema().clone()
}
