//! Matches the record's events with connectors' triggers, and queues a run for each match, in the events' own write.

use std::collections::HashMap;
use std::sync::Arc;

use serde_json::{Map, Value};
use stepwell_config::streams::EventSource;
use stepwell_config::{Direction, Event, EventName, Resource, Trigger};

use stepwell_base::{Error, Result};
use stepwell_record::{
    Cause, Events, FileEvent, FileRow, Raised, asset_value, file_value, own_files, permitted_on, project_value,
};
use stepwell_resources::{Definition, Definitions};
use stepwell_store::{Json, Sql};

use crate::backlog::check_backlog;
use crate::cause::{MAX_HOPS, new_run};
use crate::failures::{chain_too_deep, disabled};
use crate::reports::asset_event_report;
use crate::run::Snapshot;
use crate::tables::invocations;
use crate::tables::invocations::{InvocationRow, Phase};
use crate::tables::unmatched::UnmatchedRow;
use crate::unmatched::{MOST_MEMBERS, digest_of, keep_set};
use crate::work::Work;

/// Each file's event has its own copy of the project and the asset. This is for all the copies of one write.
const MAX_COPIED_BYTES: usize = 1 << 30;
/// About how much of those copies waits in memory for the `asset-events` sources.
const REPORTED_BYTES_AT_ONCE: usize = 8 << 20;

/// Matches the events that have one cause, on one asset or project.
struct Matcher<'a, 'w> {
    work: &'a mut Work<'w>,
    cause: &'a Cause,
    project_id: String,
    asset_id: Option<String>,
    connectors: Vec<Arc<Definition>>,
    snapshot: Snapshot,
    /// The connectors that have been given an invocation.
    matched: Vec<Arc<Definition>>,
    first_event: Option<Event>,
    /// The caller's, for a run by hand.
    parameters: Option<Map<String, Value>>,
    started: Vec<String>,
    has_cut_chain: bool,
    /// Whether the `asset-events` sources get them.
    is_reported: bool,
    is_asset_new: bool,
    /// Present if the runs are only to be counted.
    counted: Option<usize>,
}

pub(crate) fn upstream_ids(definitions: &Definitions, trigger: &Trigger) -> Vec<String> {
    trigger
        .depends_on
        .iter()
        .filter_map(|(name, _)| definitions.connector(name))
        .map(|upstream| upstream.id.clone())
        .collect()
}

fn resource_of(file: &FileRow) -> Resource {
    if file.is_derived { Resource::DerivedFile } else { Resource::File }
}

/// The file of a user's that this one is derived from, through any number of steps. `same_write` has those that the
/// write may have deleted.
fn origin_of(sql: &dyn Sql, file: &FileRow, same_write: &HashMap<&str, &FileRow>) -> Result<Option<FileRow>> {
    let mut origin = None;
    while let Some(parent_id) = &origin.as_ref().unwrap_or(file).parent_id {
        let stored = FileRow::with_id(sql, parent_id)?;
        let Some(parent) = stored.or_else(|| same_write.get(parent_id.as_str()).map(|&row| row.clone())) else { break };
        origin = Some(parent);
    }
    Ok(origin.filter(|origin| !origin.is_derived))
}

/// Says whether the limit on a chain's depth has kept an event from starting a run.
pub(crate) fn raise(work: &mut Work, events: Events) -> Result<bool> {
    let mut matcher = Matcher::new(work, &events);
    matcher.match_all(&events.list)?;
    matcher.note_unmatched()?;
    Ok(matcher.has_cut_chain)
}

/// Raises the events for one connector alone, with the caller's parameters. Gives the ids of its runs.
pub(crate) fn raise_on_demand(
    work: &mut Work,
    events: Events,
    connector: Arc<Definition>,
    parameters: Map<String, Value>,
) -> Result<Vec<String>> {
    let mut matcher = Matcher::new(work, &events);
    matcher.connectors = vec![connector];
    matcher.parameters = Some(parameters);
    matcher.match_all(&events.list)?;
    Ok(matcher.started)
}

/// Raises the events for one connector alone. Gives how many runs that has started, or in a dry run would have.
pub(crate) fn raise_backfill(
    work: &mut Work,
    events: Events,
    connector: Arc<Definition>,
    is_dry_run: bool,
) -> Result<usize> {
    let mut matcher = Matcher::new(work, &events);
    (matcher.connectors, matcher.snapshot.is_backfill, matcher.counted) =
        (vec![connector], true, is_dry_run.then_some(0));
    matcher.match_all(&events.list)?;
    Ok(matcher.counted.unwrap_or(matcher.started.len()))
}

impl<'a, 'w> Matcher<'a, 'w> {
    fn new(work: &'a mut Work<'w>, events: &'a Events) -> Self {
        let cause = &events.cause;
        let project = &events.project;
        let asset = events.asset.as_ref();
        let mut connectors = permitted_on(&work.write.definitions, project, asset);
        connectors.retain(|connector| connector.plan.connector.listens() && !events.except.contains(&connector.id));
        let record = [("project", project_value(project))]
            .into_iter()
            .chain(asset.map(|asset| ("asset", asset_value(asset))))
            .collect();
        Self {
            snapshot: Snapshot::of(record, cause.trace.clone()),
            project_id: project.id.clone(),
            asset_id: asset.map(|asset| asset.id.clone()),
            matched: Vec::new(),
            first_event: None,
            parameters: None,
            started: Vec::new(),
            has_cut_chain: false,
            counted: None,
            is_reported: !events.is_repeat,
            is_asset_new: events.are_first,
            work,
            cause,
            connectors,
        }
    }

    fn match_all(&mut self, list: &[Raised]) -> Result<()> {
        for raised in list {
            match raised {
                Raised::OnSubject(name) => self.on_subject(*name)?,
                Raised::OnFiles(files) => self.on_files(files)?,
            }
        }
        Ok(())
    }

    fn on_subject(&mut self, name: EventName) -> Result<()> {
        let event = Event::new(if self.asset_id.is_some() { Resource::Asset } else { Resource::Project }, name);
        self.first_event.get_or_insert(event);
        self.report(event, None);
        let needs_files =
            self.triggers().any(|(_, _, trigger)| trigger.listens_to(event) && trigger.filter.tests_files());
        let mut with_files = None;
        if needs_files && let Some(asset_id) = self.asset_id.as_ref() {
            // A connector's write-back changes no file, even in a lifecycle that has.
            let lifecycle_id =
                if self.cause.is_users || name != EventName::Update { self.cause.lifecycle_id.as_str() } else { "" };
            let record = with_files.insert(self.snapshot.record.clone());
            record["asset"]["files"] = own_files(self.work.sql, asset_id, lifecycle_id)?;
        }
        let matches = self.matches(event.resource, &[name], with_files.as_ref().unwrap_or(&self.snapshot.record));
        self.invoke(matches, None)
    }

    /// Refuses before it raises any, if their copies of the record would be too much for one write.
    fn on_files(&mut self, files: &[FileEvent]) -> Result<()> {
        let is_reported = self.is_reported && self.work.write.definitions.topology.reports_to(EventSource::Assets);
        let is_copied = |(file, names): &&FileEvent| {
            is_reported && names.iter().any(|name| *name != EventName::OnDemand) || self.listens_to(file, names)
        };
        let copies = files.iter().filter(is_copied).count();
        let bytes = if copies > 1 { self.snapshot.record.to_string().len() } else { 1 };
        self.work.pending.copied_bytes += copies * bytes;
        if self.work.pending.copied_bytes > MAX_COPIED_BYTES {
            return Err(Error::invalid(format!(
                "the events of {copies} files would each carry {bytes} bytes of the asset's and the project's attributes, \
                 which passes the limit of 1 GiB for one write; take fewer files at once, or shorten those attributes"
            )));
        }
        let by_id = files.iter().map(|(file, _)| (file.id.as_str(), file)).collect();
        for (index, some) in files.chunks(REPORTED_BYTES_AT_ONCE.div_ceil(bytes)).enumerate() {
            if index > 0 {
                self.work.store_reports()?;
            }
            for (file, names) in some {
                self.on_file(file, names, &by_id)?;
            }
        }
        Ok(())
    }

    /// `names` are one happening under several names, so a trigger that has more than one of them fires once.
    fn on_file(&mut self, file: &FileRow, names: &[EventName], same_write: &HashMap<&str, &FileRow>) -> Result<()> {
        let resource = resource_of(file);
        if let Some(event) = names.first().map(|name| Event::new(resource, *name)) {
            self.first_event.get_or_insert(event);
            self.report(event, Some(file));
        }
        if !self.listens_to(file, names) {
            return Ok(());
        }
        if let Some(origin) = origin_of(self.work.sql, file, same_write)? {
            self.snapshot.record["file"] = file_value(&origin, &self.cause.lifecycle_id);
        }
        self.snapshot.record[resource.name()] = file_value(file, &self.cause.lifecycle_id);
        let matches = self.matches(resource, names, &self.snapshot.record);
        if names.contains(&EventName::Delete) {
            self.snapshot.file_ids = file.facts.0.connected.clone();
        }
        self.invoke(matches, Some(file))?;
        self.snapshot.file_ids.clear();
        if let Some(record) = self.snapshot.record.as_object_mut() {
            record.retain(|key, _| key == "project" || key == "asset");
        }
        Ok(())
    }

    /// Notes each connector that a user's write on an asset has found no work for.
    fn note_unmatched(&mut self) -> Result<()> {
        let (Some(event), Some(asset_id), true) = (self.first_event, &self.asset_id, self.cause.is_users) else {
            return Ok(());
        };
        let unmatched: Vec<_> = self.connectors.iter().filter(|each| !self.has_matched(each)).cloned().collect();
        for connectors in unmatched.chunks(MOST_MEMBERS) {
            let digest = digest_of(connectors);
            let mut row = UnmatchedRow {
                seq: 0,
                set_seq: keep_set(self.work.sql, digest, connectors)?,
                event: event.to_string(),
                lifecycle_id: self.cause.lifecycle_id.clone(),
                project_id: self.project_id.clone(),
                subject_id: asset_id.clone(),
                created_at: self.work.now,
            };
            row.add(self.work.sql)?;
            let counters = self.work.queue.metrics.unmatched_counters(digest, connectors);
            self.work.write.after_commit(move || {
                for counter in counters.iter() {
                    counter.inc();
                }
            });
        }
        Ok(())
    }

    fn has_matched(&self, connector: &Arc<Definition>) -> bool {
        self.matched.iter().any(|matched| Arc::ptr_eq(matched, connector))
    }

    fn triggers(&self) -> impl Iterator<Item = (&Arc<Definition>, usize, &Trigger)> {
        self.connectors.iter().flat_map(|connector| {
            connector
                .plan
                .connector
                .triggers
                .iter()
                .enumerate()
                .map(move |(index, trigger)| (connector, index, trigger))
        })
    }

    fn listens_to(&self, file: &FileRow, names: &[EventName]) -> bool {
        let mut events = names.iter().map(|name| Event::new(resource_of(file), *name));
        events.any(|event| self.triggers().any(|(_, _, trigger)| trigger.listens_to(event)))
    }

    fn matches(&self, resource: Resource, names: &[EventName], record: &Value) -> Vec<(Arc<Definition>, usize, Event)> {
        let change_of = self.snapshot.change_of();
        let matching = self.triggers().filter_map(|(connector, index, trigger)| {
            let event =
                names.iter().map(|name| Event::new(resource, *name)).find(|event| trigger.listens_to(*event))?;
            trigger.filter.matches(record, &change_of).then(|| (connector.clone(), index, event))
        });
        matching.collect()
    }

    fn invoke(&mut self, matches: Vec<(Arc<Definition>, usize, Event)>, file: Option<&FileRow>) -> Result<()> {
        if let Some(counted) = &mut self.counted {
            *counted += matches.len();
            return Ok(());
        } else if matches.is_empty() {
            return Ok(());
        }
        let event_seq = invocations::add_snapshot(self.work.sql, &self.snapshot)?;
        for (connector, index, event) in matches {
            let trigger = &connector.plan.connector.triggers[index];
            let parameters = match &self.parameters {
                Some(given) => trigger.parameters.bind(given).map_err(Error::invalid)?,
                None => trigger.parameters.defaults(),
            };
            let mut row = InvocationRow {
                trigger_index: index as i64,
                event_seq,
                parameters: Json(parameters),
                depends_on: Json(upstream_ids(&self.work.write.definitions, trigger)),
                ..self.row(&connector, event, file)
            };
            let is_first = !self.has_matched(&connector);
            if is_first {
                self.matched.push(connector.clone());
            }
            if self.cause.hops > MAX_HOPS {
                self.has_cut_chain = true;
                self.work.add_not_applicable(row, Phase::Ended, Some(chain_too_deep()))?;
            } else if connector.is_tripped {
                self.work.add_not_applicable(row, Phase::Missed, Some(disabled()))?;
            } else {
                self.started.push(row.id.clone());
                // Only the backlog that a write finds counts, or one with more files than the limit could never pass.
                if is_first && self.cause.is_users {
                    check_backlog(self.work, &connector)?;
                }
                self.work.enqueue_knowing(&mut row, is_first && self.is_asset_new)?;
            }
        }
        Ok(())
    }

    fn row(&self, connector: &Definition, event: Event, file: Option<&FileRow>) -> InvocationRow {
        let derives = connector.plan.connector.direction != Direction::Publish;
        InvocationRow {
            project_id: self.project_id.clone(),
            subject_id: self.asset_id.clone().unwrap_or_else(|| self.project_id.clone()),
            file_id: file.map(|file| file.id.clone()),
            file_path: file.map(|file| file.path.clone()),
            is_derive_run: derives && self.asset_id.is_some() && !self.cause.follows_derivation,
            ..new_run(self.cause, connector, event, self.work.now)
        }
    }

    /// Tells the `asset-events` sources. A run by hand is no change to the asset.
    fn report(&mut self, event: Event, file: Option<&FileRow>) {
        if self.is_reported && self.asset_id.is_some() && event.name != EventName::OnDemand {
            let report = || asset_event_report(event, &self.snapshot.record, file, &self.cause.lifecycle_id);
            self.work.report(EventSource::Assets, self.cause.hops, report);
        }
    }
}
