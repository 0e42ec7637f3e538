//! Turns what has happened to the record into invocations, in the transaction that made it happen.

use std::collections::HashSet;
use std::sync::Arc;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use stepwell_config::streams::EventSource;
use stepwell_config::{Direction, Event, EventName, Resource, Trigger};
use stepwell_contract::Failure;
use stepwell_store::Json;
use stepwell_store::tables::Window;
use stepwell_store::tables::assets::{AssetRow, FileRow};
use stepwell_store::tables::invocations::{self, InvocationRow, Phase};
use stepwell_store::tables::resources::ResourceRow;

use super::Cause;
use crate::record::{asset_value, file_value, project_value};
use crate::resources::{Definition, Definitions};
use crate::work::Work;
use crate::{Error, Result};

/// How many connectors' outputs may lie between a user's write and a run.
pub(super) const MAX_HOPS: i64 = 5;
pub(super) const CHAIN_TOO_DEEP: &str =
    "the chain stops here: five connectors have run one after another on each other's output";

/// Each file's event has its own copy of the project and the asset. This is for all the copies of one write.
const MAX_COPIED_BYTES: usize = 1 << 30;
/// About how much of those copies waits in memory for the `asset-events` sources.
const REPORTED_BYTES_AT_ONCE: usize = 8 << 20;

pub(super) fn chain_too_deep() -> Failure {
    Failure::permanent("ChainTooDeep", CHAIN_TOO_DEEP)
}

/// What is stored of an event: the record as it stood, without the asset's lists of files.
#[derive(Serialize, Deserialize)]
pub(super) struct Snapshot {
    pub record: Value,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub trace: Option<(String, String)>,
    /// For a file's `delete`, which leaves no row to ask: the ids that each connector has captured for the file.
    #[serde(default, skip_serializing_if = "IndexMap::is_empty")]
    pub file_ids: IndexMap<String, Map<String, Value>>,
}

/// A run by hand: the one connector to start, and the caller's parameters.
pub(super) struct Demand {
    pub connector: Arc<Definition>,
    pub parameters: Map<String, Value>,
}

/// The events of one write on one asset or project.
pub(crate) struct Events<'a, 'w> {
    work: &'a mut Work<'w>,
    cause: Cause,
    project_id: String,
    asset_id: Option<String>,
    connectors: Vec<Arc<Definition>>,
    snapshot: Snapshot,
    /// The connectors that have been given an invocation.
    matched: HashSet<String>,
    first_event: Option<Event>,
    parameters: Option<Map<String, Value>>,
    pub(super) started: Vec<String>,
    pub(super) has_cut_chain: bool,
    is_reported: bool,
}

pub(super) fn upstream_ids(definitions: &Definitions, trigger: &Trigger) -> Vec<String> {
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

impl Work<'_> {
    /// The connectors that may run on an asset, or on a project itself.
    pub(super) fn permitted_on(&self, project: &ResourceRow, asset: Option<&AssetRow>) -> Vec<Arc<Definition>> {
        match asset {
            Some(asset) => self.definitions.permitted_by(asset.template_id.as_deref()),
            None => self.definitions.permitted_by(
                project.spec.0["permittedTemplateIds"].as_array().into_iter().flatten().filter_map(Value::as_str),
            ),
        }
    }

    /// An asset's files as a filter sees them, without the derived ones.
    pub(super) fn own_files(&self, asset_id: &str, lifecycle_id: &str) -> Result<Value> {
        let files = FileRow::list(self.sql, asset_id, Window::ALL)?;
        Ok(files.iter().filter(|file| !file.is_derived).map(|file| file_value(file, lifecycle_id)).collect())
    }

    pub(crate) fn raise_on_project(&mut self, project: &ResourceRow, name: EventName) -> Result<()> {
        Events::new(self, Cause::of_user(), project, None).only(name)
    }
}

impl<'a, 'w> Events<'a, 'w> {
    pub fn new(work: &'a mut Work<'w>, cause: Cause, project: &ResourceRow, asset: Option<&AssetRow>) -> Self {
        let mut connectors = work.permitted_on(project, asset);
        connectors.retain(|connector| connector.plan.connector.listens());
        let record = [("project", project_value(project))]
            .into_iter()
            .chain(asset.map(|asset| ("asset", asset_value(asset))))
            .collect();
        Self {
            snapshot: Snapshot { record, trace: cause.trace.clone(), file_ids: IndexMap::new() },
            project_id: project.id.clone(),
            asset_id: asset.map(|asset| asset.id.clone()),
            matched: HashSet::new(),
            first_event: None,
            parameters: None,
            started: Vec::new(),
            has_cut_chain: false,
            is_reported: true,
            work,
            cause,
            connectors,
        }
    }

    pub(super) fn demanded(mut self, demand: Demand) -> Self {
        (self.connectors, self.parameters) = (vec![demand.connector], Some(demand.parameters));
        self
    }

    /// Keeps the events from the `asset-events` sources, which have had them already.
    pub(crate) fn unreported(mut self) -> Self {
        self.is_reported = false;
        self
    }

    /// Keeps the events that follow from the connector whose own write they report.
    pub(crate) fn leave_out(&mut self, connector_id: &str) {
        self.connectors.retain(|connector| connector.id != connector_id);
    }

    /// Raises one event on the asset or project, and finishes.
    pub fn only(mut self, name: EventName) -> Result<()> {
        self.on_subject(name)?;
        self.finish()
    }

    pub fn on_new_asset(&mut self, files: &[(FileRow, &[EventName])]) -> Result<()> {
        self.on_subject(EventName::Create)?;
        self.on_files(files)?;
        if files.is_empty() { Ok(()) } else { self.on_subject(EventName::UploadComplete) }
    }

    pub fn on_subject(&mut self, name: EventName) -> Result<()> {
        let event = Event::new(if self.asset_id.is_some() { Resource::Asset } else { Resource::Project }, name);
        self.first_event.get_or_insert(event);
        self.report(event, None);
        let needs_files =
            self.triggers().any(|(_, _, trigger)| trigger.listens_to(event) && trigger.filter.tests_files());
        let mut with_files = None;
        if let Some(asset_id) = self.asset_id.as_ref().filter(|_| needs_files) {
            // A connector's write-back changes no file, even in a lifecycle that has.
            let lifecycle_id =
                if self.cause.is_users || name != EventName::Update { self.cause.lifecycle_id.as_str() } else { "" };
            let record = with_files.insert(self.snapshot.record.clone());
            record["asset"]["files"] = self.work.own_files(asset_id, lifecycle_id)?;
        }
        let matches = self.matches(event.resource, &[name], with_files.as_ref().unwrap_or(&self.snapshot.record));
        self.invoke(matches, None)
    }

    /// Refuses before it raises any, if their copies of the record would be too much for one write.
    pub fn on_files(&mut self, files: &[(FileRow, &[EventName])]) -> Result<()> {
        let is_reported = self.is_reported && self.work.reports_to(EventSource::Assets);
        let is_copied = |(file, names): &&(FileRow, &[EventName])| {
            is_reported && names.iter().any(|name| *name != EventName::OnDemand) || self.listens_to(file, names)
        };
        let copies = files.iter().filter(is_copied).count();
        let bytes = if copies > 1 { self.snapshot.record.to_string().len() } else { 1 };
        self.work.agenda.copied_bytes += copies * bytes;
        if self.work.agenda.copied_bytes > MAX_COPIED_BYTES {
            return Err(Error::invalid(format!(
                "the events of {copies} files would each carry {bytes} bytes of the asset's and the project's attributes, \
                 which passes the limit of 1 GiB for one write; take fewer files at once, or shorten those attributes"
            )));
        }
        for (index, some) in files.chunks(REPORTED_BYTES_AT_ONCE.div_ceil(bytes)).enumerate() {
            if index > 0 {
                self.work.store_reports()?;
            }
            for (file, names) in some {
                self.on_file(file, names)?;
            }
        }
        Ok(())
    }

    /// `names` are one happening under several names, so a trigger that has more than one of them fires once.
    pub fn on_file(&mut self, file: &FileRow, names: &[EventName]) -> Result<()> {
        let resource = resource_of(file);
        if let Some(event) = names.first().map(|name| Event::new(resource, *name)) {
            self.first_event.get_or_insert(event);
            self.report(event, Some(file));
        }
        if !self.listens_to(file, names) {
            return Ok(());
        }
        let mut origin = None;
        while let Some(parent_id) = &origin.as_ref().unwrap_or(file).parent_id {
            let Some(parent) = FileRow::with_id(self.work.sql, parent_id)? else { break };
            origin = Some(parent);
        }
        for (key, row) in origin
            .iter()
            .filter(|origin| !origin.is_derived)
            .map(|origin| ("file", origin))
            .chain([(resource.name(), file)])
        {
            self.snapshot.record[key] = file_value(row, &self.cause.lifecycle_id);
        }
        let matches = self.matches(resource, names, &self.snapshot.record);
        if names.contains(&EventName::Delete) {
            self.snapshot.file_ids = file.facts.0.connected.clone();
        }
        self.invoke(matches, Some(file))?;
        self.snapshot.file_ids.clear();
        self.snapshot
            .record
            .as_object_mut()
            .into_iter()
            .for_each(|record| record.retain(|key, _| key == "project" || key == "asset"));
        Ok(())
    }

    /// Notes each connector that a user's write on an asset has found no work for.
    pub fn finish(mut self) -> Result<()> {
        let Some(event) = self.first_event.filter(|_| self.cause.is_users && self.asset_id.is_some()) else {
            return Ok(());
        };
        for connector in
            std::mem::take(&mut self.connectors).iter().filter(|connector| !self.matched.contains(&connector.id))
        {
            self.work.add_unrun(self.row(connector, event, None), Phase::Ended, None)?;
        }
        Ok(())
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
        let change_of = |file: &Value| file["changeState"].as_str().map(str::to_owned);
        let matching = self.triggers().filter_map(|(connector, index, trigger)| {
            let event =
                names.iter().map(|name| Event::new(resource, *name)).find(|event| trigger.listens_to(*event))?;
            trigger.filter.matches(record, &change_of).then(|| (connector.clone(), index, event))
        });
        matching.collect()
    }

    fn invoke(&mut self, matches: Vec<(Arc<Definition>, usize, Event)>, file: Option<&FileRow>) -> Result<()> {
        if matches.is_empty() {
            return Ok(());
        }
        let event_seq = invocations::add_snapshot(self.work.sql, &self.snapshot)?;
        for (connector, index, event) in matches {
            let trigger = &connector.plan.connector.triggers[index];
            let parameters = match &self.parameters {
                Some(given) => trigger.parameters.bind(given).map_err(Error::invalid)?,
                None => trigger.parameters.defaults(),
            };
            let row = InvocationRow {
                trigger_index: index as i64,
                event_seq,
                parameters: Json(parameters),
                depends_on: Json(upstream_ids(&self.work.definitions, trigger)),
                ..self.row(&connector, event, file)
            };
            let is_first = self.matched.insert(connector.id.clone());
            if self.cause.hops > MAX_HOPS {
                self.has_cut_chain = true;
                self.work.add_unrun(row, Phase::Ended, Some(chain_too_deep()))?;
            } else if connector.is_tripped {
                self.work.add_unrun(row, Phase::Missed, Some(super::queue::disabled()))?;
            } else {
                self.started.push(row.id.clone());
                // Only the backlog that a write finds counts, or one with more files than the limit could never pass.
                let backlog = self.work.enqueue(row)?;
                if backlog > self.work.service.settings.max_backlog && is_first && self.cause.is_users {
                    self.work.refuse_or_spill(&connector, backlog)?;
                }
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
            ..self.cause.row(connector, event, self.work.now)
        }
    }

    /// Tells the `asset-events` sources. A run by hand is no change to the asset.
    fn report(&mut self, event: Event, file: Option<&FileRow>) {
        if self.is_reported && self.asset_id.is_some() && event.name != EventName::OnDemand {
            self.work.report_event(event, &self.snapshot.record, file, &self.cause.lifecycle_id, self.cause.hops);
        }
    }
}
