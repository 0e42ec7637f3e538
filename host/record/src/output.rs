//! Stores a step's routed output, and raises the events that it causes.

use indexmap::IndexMap;
use stepwell_config::EventName;
use stepwell_engine::{AttributeChange, Changes, Holder, IdSource};

use stepwell_base::{Error, Result};
use stepwell_resources::{Attribute, Facts, ResourceRow, Write, check_limits};

use crate::author::Author;
use crate::events::Events;
use crate::made_assets::make_asset;
use crate::tables::{AssetRow, FileRow};

use crate::author::add_output;

/// One holder's share of a step's changes.
#[derive(Default)]
struct Share<'a> {
    attributes: Vec<&'a AttributeChange>,
    suggestions: Vec<&'a AttributeChange>,
    connected: Vec<(&'a String, &'a serde_json::Value)>,
    id_source: Option<&'a IdSource>,
}

impl Share<'_> {
    /// Says whether an attribute's value has changed. One that is written again from the same place keeps its first writer.
    fn write(&self, facts: &mut Facts, run: &Author) -> Result<bool> {
        let mut has_changed = false;
        let attribute = |change: &AttributeChange| Attribute {
            value: change.value.clone(),
            type_name: change.value_type.name().to_owned(),
            writer: Some(run.as_writer()),
            origin: change.origin.clone(),
        };
        for change in &self.attributes {
            let type_name = change.value_type.name();
            let stored = facts.attributes.get(&change.name);
            let is_own = |stored: &Attribute| {
                stored.writer.as_ref().is_some_and(|writer| writer.connector_id == run.connector_id)
            };
            if change.keeps_others_value && stored.is_some_and(|stored| !is_own(stored)) {
                continue;
            }
            let is_new = stored.is_none_or(|stored| stored.value != change.value || stored.type_name != type_name);
            if is_new || stored.is_some_and(|stored| stored.origin != change.origin) {
                facts.attributes.insert(change.name.clone(), attribute(change));
            }
            has_changed |= is_new;
        }
        let is_news = |change: &&&AttributeChange| {
            facts.attributes.get(&change.name).is_none_or(|stored| stored.value != change.value)
        };
        facts
            .suggestions
            .extend(self.suggestions.iter().filter(is_news).map(|change| (change.name.clone(), attribute(change))));
        for (name, value) in &self.connected {
            let kept = facts.connected.entry(run.connector_id.to_owned()).or_default();
            if kept.insert((*name).clone(), (*value).clone()).as_ref() != Some(*value) {
                let sources = facts.id_sources.entry(run.connector_id.to_owned()).or_default();
                sources.insert((*name).clone(), serde_json::json!(self.id_source));
            }
        }
        check_limits(facts)?;
        Ok(has_changed)
    }
}

/// What storing a step's output has come to.
pub struct StoredOutput {
    pub events: Vec<Events>,
    /// The asset has changed, and its `update` is left to the caller, as it has asked.
    pub owes_update: bool,
}

fn shares_of(changes: &Changes) -> IndexMap<&Holder, Share<'_>> {
    let mut shares: IndexMap<&Holder, Share> = IndexMap::new();
    for change in &changes.attributes {
        shares.entry(&change.holder).or_default().attributes.push(change);
    }
    for change in &changes.suggestions {
        shares.entry(&change.holder).or_default().suggestions.push(change);
    }
    for (holder, name, value) in &changes.connected {
        let share = shares.entry(holder).or_default();
        share.connected.push((name, value));
        share.id_source = changes.id_source.as_ref();
    }
    shares
}

pub fn store_output(write: &Write, run: &Author, changes: &Changes) -> Result<StoredOutput> {
    let mut project =
        ResourceRow::with_id(write.sql, run.project_id)?.ok_or_else(|| Error::internal("a run's project is gone"))?;
    // One that is deleted is still written to, since its `delete` run may need the id that this run has captured.
    let mut asset = AssetRow::with_id(write.sql, run.subject_id)?;
    let mut files = IndexMap::new();
    for file in &changes.files {
        files.extend(add_output(write, run, run.subject_id, file)?.map(|stored| (file.file_id.clone(), stored)));
    }
    let mut project_changed = false;
    let mut asset_changed = false;
    for (holder, share) in shares_of(changes) {
        match (holder, &mut asset) {
            (Holder::Project, _) => {
                project_changed = share.write(&mut project.facts.0, run)?;
                project.save(write.sql)?;
            }
            (Holder::Asset, Some(asset)) => asset_changed |= share.write(&mut asset.facts.0, run)?,
            (Holder::File(id), _) => {
                let stored_id = files.get(id).map_or(id, |(row, _): &(FileRow, _)| &row.id);
                let Some(mut file) = FileRow::with_id(write.sql, stored_id)? else { continue };
                asset_changed |= share.write(&mut file.facts.0, run)?;
                file.save(write.sql)?;
                files.entry(id.clone()).and_modify(|(row, _)| *row = file);
            }
            _ => {}
        }
    }

    if let Some(asset) = &mut asset {
        if asset_changed {
            asset.updated_at = write.now;
        }
        asset.save(write.sql)?;
    }
    let mut events = Vec::new();
    for new in &changes.assets {
        events.extend(make_asset(write, run, &project, new)?);
    }
    // A connector is not told of the attributes that it has written itself.
    let update =
        |asset| Events::new(run.cause.clone(), &project, asset).on_subject(EventName::Update).except(run.connector_id);
    if let Some(asset) = asset.as_ref().filter(|asset| asset.deleted_at.is_none()) {
        if !files.is_empty() {
            events.push(Events::new(run.cause.clone(), &project, Some(asset)).on_files(files.into_values().collect()));
        }
        if asset_changed && !run.defers_update {
            events.push(update(Some(asset)));
        }
    }
    if project_changed && project.deleted_at.is_none() {
        events.push(update(None));
    }
    Ok(StoredOutput { events, owes_update: asset_changed && run.defers_update })
}
