//! Stores a step's routed output, and raises the events that it causes.

use indexmap::IndexMap;
use stepwell_config::EventName;
use stepwell_engine::{AttributeChange, Changes, Holder, IdSource, NewFile, media_type};
use stepwell_store::Json;
use stepwell_store::tables::assets::{AssetRow, FileRow};
use stepwell_store::tables::facts::{Attribute, Facts, Writer};
use stepwell_store::tables::invocations::InvocationRow;
use stepwell_store::tables::resources::ResourceRow;

use super::events::CHAIN_TOO_DEEP;
use super::stream_records::stream_of;
use super::{Cause, Events};
use crate::record::check_limits;
use crate::work::Work;
use crate::{Error, Result};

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
    fn write(&self, facts: &mut Facts, run: &InvocationRow) -> Result<bool> {
        let mut has_changed = false;
        let attribute = |change: &AttributeChange| Attribute {
            value: change.value.clone(),
            type_name: change.value_type.name().to_owned(),
            writer: Some(Writer { connector_id: run.connector_id.clone(), invocation_id: run.id.clone() }),
            origin: change.origin.clone(),
        };
        for change in &self.attributes {
            let (type_name, stored) = (change.value_type.name(), facts.attributes.get(&change.name));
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
            let kept = facts.connected.entry(run.connector_id.clone()).or_default();
            if kept.insert((*name).clone(), (*value).clone()).as_ref() != Some(*value) {
                let sources = facts.id_sources.entry(run.connector_id.clone()).or_default();
                sources.insert((*name).clone(), serde_json::json!(self.id_source));
            }
        }
        check_limits(facts).map(|()| has_changed)
    }
}

impl Work<'_> {
    /// Gives a warning if the chain's depth limit has kept an event from starting a run.
    pub(super) fn write_back(
        &mut self,
        run: &InvocationRow,
        changes: &Changes,
        trace: Option<(String, String)>,
    ) -> Result<Option<String>> {
        self.publish(run, &changes.published)?;
        if changes.is_empty() {
            return Ok(None);
        } else if stream_of(run).is_some() {
            return Err(Error::invalid(
                "a run on a stream's record has no asset to route output to; remove its `output`",
            ));
        }
        let mut shares: IndexMap<&Holder, Share> = IndexMap::new();
        changes.attributes.iter().for_each(|change| shares.entry(&change.holder).or_default().attributes.push(change));
        changes
            .suggestions
            .iter()
            .for_each(|change| shares.entry(&change.holder).or_default().suggestions.push(change));
        for (holder, name, value) in &changes.connected {
            let share = shares.entry(holder).or_default();
            share.connected.push((name, value));
            share.id_source = changes.id_source.as_ref();
        }

        let mut project = ResourceRow::with_id(self.sql, &run.project_id)?
            .ok_or_else(|| Error::internal("a run's project is gone"))?;
        // One that is deleted is still written to, since its `delete` run may need the id that this run has captured.
        let mut asset = AssetRow::with_id(self.sql, &run.subject_id)?;
        let mut files = IndexMap::new();
        for file in &changes.files {
            files.extend(self.add_output(run, &run.subject_id, file)?.map(|stored| (file.file_id.clone(), stored)));
        }
        let (mut project_changed, mut asset_changed) = (false, false);
        for (holder, share) in shares {
            match (holder, &mut asset) {
                (Holder::Project, _) => {
                    project_changed = share.write(&mut project.facts.0, run)?;
                    project.save(self.sql)?;
                }
                (Holder::Asset, Some(asset)) => asset_changed |= share.write(&mut asset.facts.0, run)?,
                (Holder::File(id), _) => {
                    let stored_id = files.get(id).map_or(id, |(row, _): &(FileRow, _)| &row.id);
                    let Some(mut file) = FileRow::with_id(self.sql, stored_id)? else { continue };
                    asset_changed |= share.write(&mut file.facts.0, run)?;
                    file.save(self.sql)?;
                    files.entry(id.clone()).and_modify(|(row, _)| *row = file);
                }
                _ => {}
            }
        }

        let (cause, mut has_cut_chain) = (Cause::of_output(run, trace), false);
        if let Some(asset) = &mut asset {
            asset.updated_at = if asset_changed { self.now } else { asset.updated_at };
            asset.save(self.sql)?;
        }
        if run.parent_seq.is_some() && std::mem::take(&mut asset_changed) {
            self.tell_parent(run, |tally| tally.owes_update = true)?;
        }
        for new in &changes.assets {
            has_cut_chain |= self.make_asset(run, &project, new, cause.clone())?;
        }
        if let Some(asset) = asset.filter(|asset| asset.deleted_at.is_none() && (asset_changed || !files.is_empty())) {
            let mut events = Events::new(self, cause.clone(), &project, Some(&asset));
            events.on_files(&files.into_values().collect::<Vec<_>>())?;
            events.leave_out(&run.connector_id);
            asset_changed.then(|| events.on_subject(EventName::Update)).transpose()?;
            has_cut_chain |= events.has_cut_chain;
        }
        if project_changed && project.deleted_at.is_none() {
            let mut events = Events::new(self, cause, &project, None);
            events.leave_out(&run.connector_id);
            events.on_subject(EventName::Update)?;
            has_cut_chain |= events.has_cut_chain;
        }
        Ok(has_cut_chain.then(|| CHAIN_TOO_DEEP.to_owned()))
    }

    /// Leaves a file out if the one that it is derived from has been deleted meanwhile.
    pub(super) fn add_output(
        &self,
        run: &InvocationRow,
        asset_id: &str,
        file: &NewFile,
    ) -> Result<Option<(FileRow, &'static [EventName])>> {
        let (parent_id, parent_path) = file.parent.clone().unzip();
        if let Some(parent_id) = &parent_id
            && FileRow::with_id(self.sql, parent_id)?.is_none()
        {
            return Ok(None);
        }
        let stored = self.replaced_by(asset_id, file)?;
        let row = FileRow {
            seq: 0,
            id: file.file_id.clone(),
            asset_id: asset_id.to_owned(),
            path: file.path.clone(),
            hash: file.hash.clone(),
            size: file.size as i64,
            mtime: self.now * 1000,
            media_type: media_type(&file.path).to_owned(),
            facts: stored.as_ref().map_or_else(Json::default, |stored| stored.facts.clone()),
            is_derived: file.is_derived,
            parent_id,
            parent_path,
            is_preview: file.preview,
            invocation_id: Some(run.id.clone()),
            changed_in: run.lifecycle_id.clone(),
            was_added: true,
        };
        self.put_file(row, stored).map(Some)
    }
}
