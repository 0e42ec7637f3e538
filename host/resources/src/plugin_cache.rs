//! The plugins in memory: each component once, however many sets it is in.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use stepwell_config::{PluginSpec, ResourceKind};
use stepwell_engine::{Described, Plugins};
use stepwell_sandbox::Plugin;

use stepwell_base::{Error, Result};
use stepwell_store::{Sql, Window};

use crate::tables::plugins;
use crate::tables::resources::ResourceRow;

/// Each `kind: plugin` by its name, oldest first.
pub(crate) type Installed = Vec<(String, PluginSpec)>;

pub(crate) fn spec_of(spec: &serde_json::Value) -> Result<PluginSpec> {
    serde_json::from_value(spec.clone()).map_err(Error::internal)
}

pub(crate) fn installed(sql: &dyn Sql) -> Result<Installed> {
    let rows = ResourceRow::list(sql, Some(ResourceKind::Plugin.name()), Window::ALL)?;
    rows.into_iter().map(|row| Ok((row.name, spec_of(&row.spec.0)?))).collect()
}

pub(crate) fn stored_form(described: &Described) -> plugins::Component<'_> {
    let plugin = &described.plugin;
    plugins::Component { digest: &plugin.digest, bytes: &plugin.component, description: &plugin.description }
}

/// Stores them, and gives the number by which a run is pinned to them.
pub(crate) fn keep_set(sql: &dyn Sql, set: &Plugins) -> Result<i64> {
    Ok(plugins::keep_set(sql, &set.loaded().iter().map(|described| stored_form(described)).collect::<Vec<_>>())?)
}

pub(crate) struct PluginCache {
    /// The built-ins, and those of `--plugin`.
    pub base: Arc<Plugins>,
    by_digest: Mutex<HashMap<String, Weak<Described>>>,
}

impl PluginCache {
    pub fn new(base: Arc<Plugins>) -> Self {
        let cache = Self { base, by_digest: Mutex::default() };
        for described in cache.base.loaded() {
            cache.share(described.clone());
        }
        cache
    }

    /// Gives the copy that is in use already, if there is one.
    pub fn share(&self, described: Arc<Described>) -> Arc<Described> {
        let mut known = self.by_digest.lock();
        known.retain(|_, weak| weak.strong_count() > 0);
        let entry = known.entry(described.plugin.digest.clone()).or_default();
        entry.upgrade().unwrap_or_else(|| {
            *entry = Arc::downgrade(&described);
            described
        })
    }

    /// Compiles nothing. The digest may have `sha256:` before it.
    pub fn find(&self, sql: &dyn Sql, digest: &str) -> Result<Option<Arc<Described>>> {
        let digest = digest.trim_start_matches("sha256:");
        if let Some(known) = self.by_digest.lock().get(digest).and_then(Weak::upgrade) {
            return Ok(Some(known));
        }
        let Some(component) = plugins::component(sql, digest)? else { return Ok(None) };
        let mut plugin = Plugin::read(component.into()).map_err(Error::internal)?;
        if let Some(description) = plugins::description(sql, digest)? {
            plugin.description = description;
        }
        Ok(Some(self.share(Described::new(plugin).map_err(Error::internal)?)))
    }

    fn require(&self, sql: &dyn Sql, digest: &str) -> Result<Arc<Described>> {
        self.find(sql, digest)?.ok_or_else(|| Error::internal(format!("the component {digest} is not in the database")))
    }

    /// Absent for limits on a built-in that this start does not have.
    pub fn behind(&self, sql: &dyn Sql, name: &str, spec: &PluginSpec) -> Result<Option<Arc<Described>>> {
        match &spec.source.digest {
            Some(digest) => self.require(sql, digest).map(Some),
            None => Ok(self.base.named(name).cloned()),
        }
    }

    pub fn with(&self, sql: &dyn Sql, installed: &Installed) -> Result<Arc<Plugins>> {
        let mut set = self.base.clone();
        for (name, spec) in installed {
            let Some(described) = self.behind(sql, name, spec)? else { continue };
            let set = Arc::make_mut(&mut set);
            set.set_limits(&described, spec.limits);
            if spec.source.digest.is_some() {
                set.insert(described);
            }
        }
        Ok(set)
    }

    /// A set that [`keep_set`] has numbered.
    pub fn numbered(&self, sql: &dyn Sql, number: i64) -> Result<Arc<Plugins>> {
        let mut set = self.base.for_pinned_set();
        for digest in plugins::digests_of(sql, number)? {
            set.insert(self.require(sql, &digest)?);
        }
        Ok(Arc::new(set))
    }
}
