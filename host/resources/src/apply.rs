//! Saves resource documents: all of them, or none.

use std::sync::Arc;

use serde_json::Value;

use stepwell_base::{Error, IdempotencyKey, Result};

use crate::hooks::Change;
use crate::registry::Write;
use crate::resources::Resources;
use crate::save::Applied;
use crate::tables::plugins;
use crate::tables::resources::{ResourceRow, require};
use crate::view::Resource;

/// Whether a single resource is meant to be new.
pub enum Saving {
    New(Option<IdempotencyKey>),
    /// The id or name of the one that it replaces.
    InPlaceOf(String),
    /// The id of the plugin that it takes back to an earlier component.
    Rollback(String),
}

impl Resources {
    pub async fn apply(self: &Arc<Self>, documents: Vec<Value>, is_dry_run: bool, is_strict: bool) -> Result<Applied> {
        /// A dry run does it all, and is undone by ending as an error does.
        enum Undone {
            DryRun(Applied),
            Refused(Error),
        }

        impl From<stepwell_store::StoreError> for Undone {
            fn from(error: stepwell_store::StoreError) -> Self {
                Self::Refused(error.into())
            }
        }

        let mut checked = self.check(documents, is_strict).await?;
        let resources = self.clone();
        let write = self.registry.store.write(move |transaction| {
            let mut write = resources.registry.begin(transaction).map_err(Undone::Refused)?;
            match resources.save_all(&mut write, &mut checked) {
                Ok(applied) if is_dry_run => Err(Undone::DryRun(applied)),
                saved => saved.map_err(Undone::Refused),
            }
        });
        match write.await {
            Ok(applied) => Ok(applied),
            Err(Undone::Refused(error)) => Err(error),
            Err(Undone::DryRun(mut applied)) => {
                for result in &mut applied.results {
                    if result.result == Change::Created {
                        result.id = None;
                    }
                }
                Ok(applied)
            }
        }
    }

    pub async fn save_document(self: &Arc<Self>, document: Value, saving: Saving, is_strict: bool) -> Result<Resource> {
        let mut checked = self.check(vec![document], is_strict).await?;
        let (kind, name) = checked
            .documents
            .first()
            .map(|only| (only.kind, only.name.clone()))
            .ok_or_else(|| Error::internal("no document"))?;
        let resources = self.clone();
        let mut save = move |write: &mut Write, replaced: Option<String>| {
            match replaced.map(|replaced| require(write.sql, kind, &replaced)).transpose()? {
                Some(row) if stepwell_contract::composed(&row.name) != stepwell_contract::composed(&name) => {
                    return Err(Error::invalid(format!(
                        "the {} `{}` cannot be renamed, as others refer to it by name",
                        row.kind, row.name
                    )));
                }
                None if ResourceRow::named(write.sql, kind.name(), &name)?.is_some() => {
                    return Err(Error::conflict(format!(
                        "there is a {} `{name}` already; replace it with PUT, or choose another name",
                        kind.name()
                    )));
                }
                _ => resources.save_all(write, &mut checked)?,
            };
            resources.view(write.sql, &write.definitions, require(write.sql, kind, &name)?)
        };
        self.registry
            .write(move |write| match saving {
                Saving::New(once) => write.once(once, |write| save(write, None)),
                Saving::InPlaceOf(replaced) => save(write, Some(replaced)),
                Saving::Rollback(plugin_id) => {
                    let saved = save(write, Some(plugin_id))?;
                    plugins::mark_rollback(write.sql, &saved.id, saved.version)?;
                    Ok(saved)
                }
            })
            .await
    }
}
