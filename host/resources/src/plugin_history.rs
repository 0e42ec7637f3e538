//! The plugins of a running service: listing them, and going back to an earlier version.

use std::sync::Arc;

use serde::Serialize;
use serde_json::{Value, json};
use stepwell_config::{PluginSource, PluginSpec, ResourceKind};
use stepwell_contract::PluginLimits;
use stepwell_engine::{Described, Inspection};
use utoipa::ToSchema;

use stepwell_base::{Error, Result, timestamp};
use stepwell_store::{Sql, Window};

use crate::apply::Saving;
use crate::plugin_cache;
use crate::plugin_cache::PluginCache;
use crate::registry::Write;
use crate::resources::Resources;
use crate::tables::plugins;
use crate::tables::resources::{ResourceRow, require};

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub enum PluginOrigin {
    /// It came with Stepwell, or with `--plugin`.
    BuiltIn,
    Installed,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct PluginView {
    /// Null for a built-in with no limits of its own.
    plugin_id: Option<String>,
    plugin_name: String,
    origin: PluginOrigin,
    source: PluginSource,
    limits: PluginLimits,
    component: Inspection,
    /// Newest first, starting with the present one.
    history: Vec<PluginVersion>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct PluginVersion {
    /// What the component calls its version.
    version: String,
    source: PluginSource,
    installed_at: String,
}

fn history(sql: &dyn Sql, plugin_id: &str) -> Result<Vec<PluginVersion>> {
    let mut history: Vec<PluginVersion> = Vec::new();
    for (spec, saved_at) in plugins::versions(sql, plugin_id)? {
        let source = plugin_cache::spec_of(&spec.0)?.source;
        let Some(digest) = &source.digest else { continue };
        let description = plugins::description(sql, digest.trim_start_matches("sha256:"))?.unwrap_or_default();
        let description: Value = serde_json::from_str(&description).unwrap_or_default();
        // A change of limits alone is no new version.
        history.pop_if(|later| later.source.digest == source.digest);
        let version = description["version"].as_str().unwrap_or_default().to_owned();
        history.push(PluginVersion { version, source, installed_at: timestamp(saved_at) });
    }
    Ok(history)
}

/// The digests that plain rollbacks go through, the present one last. An install adds one, and a rollback goes back to
/// its own. Of a change that an earlier release has stored, a return to a digest counts as a rollback.
fn undo_stack(changes: impl IntoIterator<Item = (String, Option<bool>)>) -> Vec<String> {
    let mut stack: Vec<String> = Vec::new();
    for (digest, is_rollback) in changes {
        match stack.iter().rposition(|earlier| *earlier == digest) {
            Some(index) if is_rollback != Some(false) || index + 1 == stack.len() => stack.truncate(index + 1),
            _ => stack.push(digest),
        }
    }
    stack
}

fn digest_before(sql: &dyn Sql, plugin_id: &str) -> Result<Option<String>> {
    let mut changes = Vec::new();
    for (spec, is_rollback) in plugins::changes(sql, plugin_id)? {
        changes.extend(plugin_cache::spec_of(&spec.0)?.source.digest.map(|digest| (digest, is_rollback)));
    }
    Ok(undo_stack(changes).into_iter().nth_back(1))
}

impl PluginView {
    fn built_in(described: &Described) -> Self {
        Self {
            plugin_id: None,
            plugin_name: described.name.clone(),
            origin: PluginOrigin::BuiltIn,
            source: PluginSource::default(),
            limits: PluginLimits::default(),
            component: described.inspect(),
            history: Vec::new(),
        }
    }
}

fn plugin_views(write: &Write, cache: &PluginCache) -> Result<Vec<PluginView>> {
    let mut views: Vec<_> = cache.base.loaded().iter().map(|described| PluginView::built_in(described)).collect();
    for row in ResourceRow::list(write.sql, Some(ResourceKind::Plugin.name()), Window::ALL)? {
        let spec = plugin_cache::spec_of(&row.spec.0)?;
        let Some(described) = cache.behind(write.sql, &row.name, &spec)? else { continue };
        views.retain(|view| view.plugin_name != row.name);
        views.push(PluginView {
            history: history(write.sql, &row.id)?,
            origin: if spec.source.digest.is_some() { PluginOrigin::Installed } else { PluginOrigin::BuiltIn },
            component: described.inspect(),
            plugin_id: Some(row.id),
            plugin_name: row.name,
            source: spec.source,
            limits: spec.limits,
        });
    }
    views.sort_by(|a, b| a.plugin_name.cmp(&b.plugin_name));
    Ok(views)
}

impl Resources {
    /// By name.
    pub async fn plugins(self: &Arc<Self>) -> Result<Vec<PluginView>> {
        let resources = self.clone();
        self.registry.write(move |write| plugin_views(write, resources.plugin_cache())).await
    }

    pub async fn plugin(self: &Arc<Self>, id_or_name: &str) -> Result<PluginView> {
        let is_it = |view: &PluginView| view.plugin_name == id_or_name || view.plugin_id.as_deref() == Some(id_or_name);
        self.plugins().await?.into_iter().rfind(is_it).ok_or_else(|| Error::not_found("plugin", id_or_name))
    }

    /// Goes back to the component that was there before this one was installed, or to the last whose version or start of digest is `to`.
    pub async fn roll_back(self: &Arc<Self>, id_or_name: String, to: Option<String>) -> Result<PluginView> {
        let read = self.registry.store.read(move |sql| {
            let row = require(sql, ResourceKind::Plugin, &id_or_name)?;
            Ok::<_, Error>((history(sql, &row.id)?, digest_before(sql, &row.id)?, row))
        });
        let (history, before, row) = read.await?;
        let is_wanted = |each: &&PluginVersion| {
            let digits = each.source.digest.as_deref().unwrap_or_default().trim_start_matches("sha256:");
            let starts_it = |to: &str| to.len() >= 6 && digits.starts_with(to);
            match to.as_deref() {
                Some(to) => each.version == to || starts_it(to.trim_start_matches("sha256:")),
                None => each.source.digest == before,
            }
        };
        let wanted = history.iter().skip(1).find(is_wanted).ok_or_else(|| {
            let which = to.as_ref().map(|to| format!(" `{to:.80}`")).unwrap_or_default();
            Error::conflict(format!(
                "`{0}` has no earlier version{which}; `stepwell plugin inspect {0}` lists those that it has had",
                row.name
            ))
        })?;
        let spec = PluginSpec { source: wanted.source.clone(), ..plugin_cache::spec_of(&row.spec.0)? };
        let mut document = json!({ "kind": "plugin", "metadata": row.metadata.0, "spec_version": "v1", "spec": spec });
        document["metadata"]["name"] = row.name.into();
        self.save_document(document, Saving::Rollback(row.id.clone()), false).await?;
        self.plugin(&row.id).await
    }
}

#[cfg(test)]
mod tests {
    /// Each letter is a change to that component: small for an install, capital for a rollback.
    fn stack(changes: &str, is_known: bool) -> String {
        let change = |each: char| (each.to_lowercase().to_string(), is_known.then_some(each.is_uppercase()));
        super::undo_stack(changes.chars().map(change)).concat()
    }

    #[test]
    fn each_rollback_goes_further_back() {
        for (changes, left) in [("abcB", "ab"), ("abcBA", "a"), ("abcBd", "abd"), ("abcAC", "ac"), ("abb", "ab")] {
            assert_eq!(stack(changes, true), left, "{changes}");
        }
    }

    #[test]
    fn installing_an_earlier_component_is_no_rollback_unless_a_release_has_not_said() {
        assert_eq!((stack("aba", true).as_str(), stack("aba", false).as_str()), ("aba", "a"));
    }
}
