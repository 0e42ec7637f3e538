use std::collections::HashMap;
use std::sync::Arc;

use bytes::Bytes;
use stepwell_config::{Catalog, PluginDescription};
use stepwell_contract::{Failure, Result};
use stepwell_sandbox::{Plugin, Sandbox};

/// The step types on offer, and the component behind each.
pub struct Plugins {
    pub sandbox: Arc<Sandbox>,
    catalog: Catalog,
    by_step_type: HashMap<String, Arc<Plugin>>,
    loaded: Vec<Arc<Plugin>>,
}

impl Plugins {
    pub fn empty(sandbox: Arc<Sandbox>) -> Self {
        Self { sandbox, catalog: Catalog::default(), by_step_type: HashMap::new(), loaded: Vec::new() }
    }

    /// The built-ins, which are loaded just as any other plugin is.
    pub async fn built_in(sandbox: Arc<Sandbox>) -> Result<Self> {
        let load = stepwell_bundled::COMPONENTS.iter().map(|component| sandbox.load(Bytes::from_static(component)));
        let loaded = futures::future::try_join_all(load).await?;
        let mut plugins = Self::empty(sandbox);
        loaded.into_iter().try_for_each(|plugin| plugins.insert(Arc::new(plugin)))?;
        Ok(plugins)
    }

    /// Adds a plugin. Its step types take the place of any of the same name.
    pub async fn add(&mut self, component: Bytes) -> Result<()> {
        let plugin = self.sandbox.load(component).await?;
        self.sandbox.prepare(&plugin).await?;
        self.insert(Arc::new(plugin))
    }

    fn insert(&mut self, plugin: Arc<Plugin>) -> Result<()> {
        let description = PluginDescription::parse(&plugin.description).map_err(|cause| {
            Failure::other("PluginUnusable", format!("the plugin's description is not valid: {cause}"))
        })?;
        for step_type in description.steps {
            self.by_step_type.insert(step_type.name.clone(), plugin.clone());
            self.catalog.insert(step_type);
        }
        self.loaded.push(plugin);
        Ok(())
    }

    /// In order of loading.
    pub fn loaded(&self) -> &[Arc<Plugin>] {
        &self.loaded
    }

    pub fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    pub(crate) fn providing(&self, step_type: &str) -> Result<&Arc<Plugin>> {
        let missing =
            || Failure::invalid_config("UnknownStepType", format!("no plugin provides the step type `{step_type}`"));
        self.by_step_type.get(step_type).ok_or_else(missing)
    }
}
