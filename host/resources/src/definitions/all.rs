//! Plugins, connectors, templates, streams, connections and pipelines in memory, in step with the database.

use std::collections::HashMap;
use std::sync::Arc;

use indexmap::IndexMap;
use serde_json::Value;
use stepwell_contract::spellings;
use stepwell_engine::Plugins;

use stepwell_base::{Error, Result};

use crate::definitions::connector::Definition;
use crate::definitions::topology::Topology;
use crate::plugin_cache::Installed;

pub struct Definitions {
    pub(crate) stamp: Option<String>,
    pub installed: Installed,
    pub plugins: Arc<Plugins>,
    pub plugin_set: i64,
    pub topology: Topology,
    pub connectors: IndexMap<String, Arc<Definition>>,
    pub(crate) connector_ids: HashMap<String, String>,
    pub(crate) defaults: Vec<Arc<Definition>>,
    /// By id and by name.
    pub(crate) templates: HashMap<String, Arc<Template>>,
}

pub struct Template {
    pub id: String,
    pub(crate) connectors: Vec<Arc<Definition>>,
}

pub fn names_in<'a>(spec: &'a Value, key: &str) -> impl Iterator<Item = &'a str> + use<'a> {
    spec[key].as_array().into_iter().flatten().filter_map(Value::as_str)
}

impl Definitions {
    pub fn connector(&self, id_or_name: &str) -> Option<&Arc<Definition>> {
        let named = || spellings(id_or_name).iter().find_map(|name| self.connectors.get(self.connector_ids.get(name)?));
        self.connectors.get(id_or_name).or_else(named)
    }

    pub fn require_connector(&self, id_or_name: &str) -> Result<Arc<Definition>> {
        self.connector(id_or_name).cloned().ok_or_else(|| Error::not_found("connector", id_or_name))
    }

    /// Says which connector, connection or pipeline could run before, or was not there, and cannot now.
    pub fn newly_flawed(&self, before: &Self) -> Option<String> {
        let connector = self.connectors.values().find_map(|each| {
            let cause = match before.connectors.get(&each.id).map(|known| &known.plan) {
                Some(earlier) if earlier.flaw.is_some() => None,
                Some(earlier) if earlier.refusal.is_some() => each.plan.flaw.as_ref(),
                _ => each.plan.refusal.as_ref(),
            };
            Some(format!("the connector `{}` would no longer be valid: {}", each.name, cause?))
        });
        connector.or_else(|| self.topology.newly_flawed(&before.topology))
    }

    pub fn has_tripped(&self) -> bool {
        self.connectors.values().any(|connector| connector.is_tripped)
    }

    pub fn template(&self, id_or_name: &str) -> Option<&Template> {
        spellings(id_or_name).iter().find_map(|name| self.templates.get(name)).map(Arc::as_ref)
    }

    /// The default connectors and those that the templates permit, each once, disabled or not.
    pub fn permitted_by<'a>(&self, templates: impl IntoIterator<Item = &'a str>) -> Vec<Arc<Definition>> {
        let listed = templates
            .into_iter()
            .filter_map(|template| self.template(template))
            .flat_map(|template| &template.connectors);
        let mut seen = foldhash::HashSet::default();
        listed.chain(&self.defaults).filter(|connector| seen.insert(Arc::as_ptr(connector))).cloned().collect()
    }
}

/// The order of keys counts, since it is the order of a body's fields and of a query's parameters.
pub(crate) fn is_same_spec(a: &Value, b: &Value) -> bool {
    serde_json::to_vec(a).ok() == serde_json::to_vec(b).ok()
}
