//! Loads the definitions from the database, and keeps them until their stamp there changes.

use std::collections::HashMap;
use std::sync::Arc;

use indexmap::IndexMap;
use parking_lot::Mutex;
use stepwell_config::ResourceKind;
use stepwell_engine::{Plugins, new_id};

use stepwell_base::Result;
use stepwell_store::{Sql, Window, settings};

use crate::definitions::all::{Definitions, Template, is_same_spec, names_in};
use crate::definitions::connector::{Definition, Plan};
use crate::definitions::environment::Environment;
use crate::definitions::topology::Topology;
use crate::plugin_cache;
use crate::plugin_cache::PluginCache;
use crate::tables::resources::ResourceRow;

/// A fresh value at each change. A counter would come round again after a write that was undone.
const STAMP: &str = "definitions";

pub(crate) struct Loader {
    pub plugin_cache: PluginCache,
    pub environment: Environment,
    current: Mutex<Option<Arc<Definitions>>>,
}

pub(crate) fn is_current(sql: &dyn Sql, definitions: &Definitions) -> Result<bool> {
    Ok(definitions.stamp == settings::get(sql, STAMP)?)
}

/// Makes every host load them again.
pub(crate) fn renew_stamp(sql: &dyn Sql) -> Result<()> {
    Ok(settings::set(sql, STAMP, &new_id("stamp"))?)
}

impl Loader {
    pub fn new(base: Arc<Plugins>, environment: Environment) -> Self {
        Self { plugin_cache: PluginCache::new(base), environment, current: Mutex::default() }
    }

    /// For use inside a write only, since a reader's snapshot may be older than what is kept.
    pub fn definitions(&self, sql: &dyn Sql) -> Result<Arc<Definitions>> {
        let stamp = settings::get(sql, STAMP)?;
        let mut current = self.current.lock();
        if let Some(current) = current.as_ref().filter(|current| current.stamp == stamp) {
            return Ok(current.clone());
        }
        // Loading may store a set of plugins.
        sql.require_exclusive()?;
        let loaded = Arc::new(self.load(sql, stamp, current.as_deref())?);
        Ok(current.insert(loaded).clone())
    }

    fn load(&self, sql: &dyn Sql, stamp: Option<String>, before: Option<&Definitions>) -> Result<Definitions> {
        let installed = plugin_cache::installed(sql)?;
        let reusable = before.filter(|before| before.installed == installed);
        let plugins =
            reusable.map_or_else(|| self.plugin_cache.with(sql, &installed), |before| Ok(before.plugins.clone()))?;
        let mut loaded = Definitions {
            plugin_set: plugin_cache::keep_set(sql, &plugins)?,
            topology: Topology::load(sql, &plugins, &self.environment, before.map(|before| &before.topology))?,
            connectors: IndexMap::new(),
            connector_ids: HashMap::new(),
            defaults: Vec::new(),
            templates: HashMap::new(),
            stamp,
            installed,
            plugins,
        };
        let tripped = (self.environment.tripped_connectors)(sql)?;
        let paused = (self.environment.paused_connectors)(sql)?;
        for row in ResourceRow::list(sql, Some(ResourceKind::Connector.name()), Window::ALL)? {
            let known = reusable.and_then(|before| before.connectors.get(&row.id));
            let plan = match known.filter(|known| is_same_spec(&known.spec, &row.spec.0)) {
                Some(known) => known.plan.clone(),
                None => Plan::compile(&row.spec.0, loaded.plugins.clone(), &self.environment.prefixes),
            };
            // Only at the start, since any later change that would flaw one is refused.
            if before.is_none() {
                if let Some(flaw) = &plan.flaw {
                    tracing::error!(connector = row.name, "this connector's runs will fail: {flaw}");
                }
                for warning in &plan.warnings {
                    tracing::warn!(connector = row.name, "this connector's config needs mending: {warning}");
                }
            }
            let (is_tripped, is_paused) = (tripped.contains(&row.id), paused.contains(&row.id));
            let definition = Arc::new(Definition {
                id: row.id,
                name: row.name,
                version: row.version,
                spec: row.spec.0,
                plan,
                is_tripped,
                is_paused,
            });
            if definition.plan.connector.is_default {
                loaded.defaults.push(definition.clone());
            }
            loaded.connector_ids.insert(definition.name.clone(), definition.id.clone());
            loaded.connectors.insert(definition.id.clone(), definition);
        }
        for row in ResourceRow::list(sql, Some(ResourceKind::Template.name()), Window::ALL)? {
            let connectors = names_in(&row.spec.0, "permittedConnectorIds")
                .filter_map(|name| loaded.connector(name))
                .cloned()
                .collect();
            let template = Arc::new(Template { id: row.id.clone(), connectors });
            loaded.templates.entry(row.name).or_insert_with(|| template.clone());
            loaded.templates.insert(row.id, template);
        }
        Ok(loaded)
    }
}
