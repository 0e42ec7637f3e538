//! Runs a connector once, in memory, on a record from a file or a folder.

mod files;
mod gates;
mod ids;
mod invocation;
mod record;

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use serde::Serialize;
use serde_json::{Map, Value, json};
use stepwell_config::{Connector, Event, EventName, Resource, Trigger};
use stepwell_contract::spellings;
use stepwell_egress::Egress;

use crate::changes::id_of;
use crate::{Job, Library, Plugins, Rehearsal, RetryLimits, Status};

pub use files::{LocalFiles, hash_of};
use gates::LocalGates;
use ids::new_id;
pub use invocation::InvocationReport;
use invocation::Shared;
pub use record::{LocalFile, MAX_RECORD_BYTES, files_in, folder_name, read_record, record_of_folder, record_schema};

pub struct LocalRun {
    pub connector: Arc<Connector>,
    pub event: Event,
    pub record: Value,
    /// The file that a file event is about. Without it, the event is raised for each file.
    pub file: Option<String>,
    pub parameters: Map<String, Value>,
    pub library: Arc<dyn Library>,
    /// What a file's encoded path is appended to, to make its `contentUrl`.
    pub content_base_url: String,
    pub plugins: Arc<Plugins>,
    pub egress: Arc<Egress>,
    pub rehearsal: Option<Arc<dyn Rehearsal>>,
    /// How long a step's `retry` may go on, whatever it says.
    pub longest_retry: Duration,
}

#[derive(Serialize)]
pub struct RunReport {
    pub status: Status,
    pub invocations: Vec<InvocationReport>,
    pub record: Value,
}

/// A trigger that matches, and the position in its list of the file that it matches.
struct Planned {
    trigger_index: usize,
    file_index: Option<usize>,
    parameters: Map<String, Value>,
}

impl LocalRun {
    /// Calls `on_end` as each invocation ends. An `Err` is bad input, found before anything has run.
    pub async fn run(mut self, mut on_end: impl FnMut(&InvocationReport)) -> Result<RunReport, String> {
        let (plans, lifecycle_id, mut invocations) =
            (self.plan()?, new_id(self.rehearsal.as_deref(), "lifecycle"), Vec::new());
        let mut keep = |ended: InvocationReport| {
            on_end(&ended);
            invocations.push(ended);
        };
        if plans.is_empty() {
            keep(self.not_applicable());
        }
        let gates = Arc::default();
        for planned in plans {
            self.invoke(planned, &lifecycle_id, &gates, &mut keep).await;
        }
        let failed = invocations.iter().find(|invocation| invocation.status == Status::Failed);
        let status = failed.or(invocations.first()).map_or(Status::NotApplicable, |invocation| invocation.status);
        Ok(RunReport { status, invocations, record: self.record })
    }

    /// The files that the event could be about, if it is about a file.
    fn event_files(&self) -> Option<&[Value]> {
        let list = match self.event.resource {
            Resource::File => "files",
            Resource::DerivedFile => "derivedFiles",
            _ => return None,
        };
        Some(self.record["asset"][list].as_array().map_or(&[], Vec::as_slice))
    }

    fn subjects(&self) -> Result<Vec<Option<usize>>, String> {
        let event = self.event;
        let needed = if event.resource == Resource::Stream { "record" } else { "asset" };
        let needs_none = matches!(event.resource, Resource::Project | Resource::Schedule | Resource::Webhook);
        if !needs_none && self.record.get(needed).is_none() {
            return Err(format!("`{event}` needs its {needed}, and the record has none; add \"{needed}\" to it"));
        }
        match (self.event_files(), self.file.as_deref().map(|path| path.trim_start_matches("./"))) {
            (None, None) => Ok(vec![None]),
            (None, Some(_)) => {
                Err(format!("--file is for an event on `file` or `derivedFile`, and `{event}` is not one"))
            }
            (Some(files), None) => Ok((0..files.len()).map(Some).collect()),
            (Some(files), Some(path)) => {
                let position = |spelt: &String| files.iter().position(|file| file["path"] == *spelt);
                spellings(path).iter().find_map(position).map(|index| vec![Some(index)]).ok_or_else(|| {
                    let paths = files.iter().filter_map(|file| file["path"].as_str());
                    let hint = if files.is_empty() {
                        "it has none".to_owned()
                    } else {
                        stepwell_config::source::one_of(path, paths.take(20))
                    };
                    format!("the asset has no {} `{path}`; {hint}", event.resource.name())
                })
            }
        }
    }

    /// A record has no history, so an event that brings files brings all of them.
    fn change_of(&self, file: &Value) -> Option<String> {
        let brings_files = matches!(self.event.name, EventName::Create | EventName::Upload | EventName::UploadComplete);
        file["changeState"].as_str().or(brings_files.then_some("added")).map(str::to_owned)
    }

    fn plan(&self) -> Result<Vec<Planned>, String> {
        let mut planned = Vec::new();
        for file_index in self.subjects()? {
            let record = self.view(file_index, file_index.is_none());
            for (trigger_index, trigger) in self.connector.triggers.iter().enumerate() {
                let record =
                    if trigger.listens_to(self.event) { self.bound(&record, trigger)? } else { Cow::Borrowed(&record) };
                if self.connector.enabled
                    && trigger.listens_to(self.event)
                    && trigger.filter.matches(&record, &|file| self.change_of(file))
                {
                    let parameters = trigger
                        .parameters
                        .bind(&self.parameters)
                        .map_err(|cause| format!("{cause} (pass each as --param NAME=VALUE)"))?;
                    planned.push(Planned { trigger_index, file_index, parameters });
                }
            }
        }
        Ok(planned)
    }

    /// The record as this event shows it. Copying a long list of files for each of them would take quadratic time.
    fn view(&self, file_index: Option<usize>, with_lists: bool) -> Value {
        let mut own = self.record[self.event.resource.name()].as_object().cloned().unwrap_or_default();
        match self.event.resource {
            Resource::Stream => {
                return ["stream", "record"].into_iter().map(|key| (key, self.record[key].clone())).collect();
            }
            Resource::Schedule => {
                let now = self
                    .rehearsal
                    .as_ref()
                    .map_or_else(jiff::Timestamp::now, |rehearsal| jiff::Timestamp::UNIX_EPOCH + rehearsal.now());
                own.entry("time").or_insert(format!("{now:.3}").into());
                return json!({ "schedule": own });
            }
            Resource::Webhook => {
                let headers = own.get("headers").and_then(Value::as_object).into_iter().flatten();
                let headers: Value = headers.map(|(name, value)| (name.to_ascii_lowercase(), value.clone())).collect();
                own.insert("headers".to_owned(), headers);
                return json!({ "webhook": own });
            }
            _ => {}
        }
        let mut view = Value::Object(Map::new());
        view["project"] = self.record.get("project").cloned().unwrap_or_else(|| Map::new().into());
        if let Some(asset) = self.record["asset"].as_object().filter(|_| self.event.resource != Resource::Project) {
            let kept = asset.iter().filter(|(key, _)| with_lists || !matches!(key.as_str(), "files" | "derivedFiles"));
            view["asset"] = kept.map(|(key, value)| (key.clone(), value.clone())).collect();
        }
        if let Some(file) = self.event_files().zip(file_index).map(|(files, index)| &files[index]) {
            view[self.event.resource.name()] = file.clone();
            let mut sources = self.record["asset"]["files"].as_array().into_iter().flatten();
            if let Some(source) =
                file.get("derivedFrom").and_then(|path| sources.find(|source| source["path"] == *path))
            {
                view["derivedFile"]["derivedFromId"] = id_of(&self.record, source, false).into();
                view["file"] = source.clone();
            }
        }
        view
    }

    /// There is nothing to search here, so a `bind` gives the record's own project and asset.
    fn bound<'a>(&self, view: &'a Value, trigger: &Trigger) -> Result<Cow<'a, Value>, String> {
        let Some(bind) = &trigger.bind else { return Ok(Cow::Borrowed(view)) };
        let mut view = view.clone();
        let usual = || json!({ "projectId": "project-local", "projectName": "local", "metadataAttributes": {} });
        view["project"] = self.record.get("project").cloned().unwrap_or_else(usual);
        if bind.resource() == Resource::Asset {
            let missing =
                "the trigger's `bind` needs an asset, and the record has none; add \"asset\" to it, or use --dir";
            view["asset"] = self.record.get("asset").ok_or(missing)?.clone();
        }
        Ok(Cow::Owned(view))
    }

    async fn invoke(
        &mut self,
        planned: Planned,
        lifecycle_id: &str,
        gates: &Arc<LocalGates>,
        on_end: &mut impl FnMut(InvocationReport),
    ) {
        let mut record = self.view(planned.file_index, true);
        let trigger = &self.connector.triggers[planned.trigger_index];
        if let Ok(Cow::Owned(bound)) = self.bound(&record, trigger) {
            record = bound;
        }
        let unbound = trigger.bind.as_ref().and_then(|bind| bind.resolve(&record).err());
        files::add_computed_fields(&mut record, &self.connector, &self.content_base_url, self.library.folder());
        let job = Job {
            id: new_id(self.rehearsal.as_deref(), "invocation").into(),
            lifecycle_id: lifecycle_id.into(),
            connector: self.connector.clone(),
            trigger_index: planned.trigger_index,
            event: self.event,
            parameters: planned.parameters.into(),
            record: record.into(),
            plugins: self.plugins.clone(),
            library: self.library.clone(),
            rehearsal: self.rehearsal.clone(),
            egress: self.egress.clone(),
            session: Arc::default(),
        };
        if job.record.get("project").is_some() && self.record.get("project").is_none() && trigger.bind.is_some() {
            self.record["project"] = job.record["project"].clone();
        }
        let limits = RetryLimits { usual: None, longest: Some(self.longest_retry) };
        let shared = Shared { record: Mutex::new(self.record.take()), gates: gates.clone(), limits };
        match &job.trigger().fan_out {
            Some(plan) => {
                let items = job.trigger().fan_out_items(&job.record["asset"], &|file| self.change_of(file));
                invocation::fan_out(&job, plan, items, &shared, on_end).await;
            }
            None => {
                on_end(invocation::run(job, &shared, unbound.map(|failure| failure.at("in `bind`")), Map::new()).await)
            }
        }
        self.record = shared.record.into_inner();
    }

    fn not_applicable(&self) -> InvocationReport {
        let (event, triggers) = (self.event, &self.connector.triggers);
        let reason = if !self.connector.enabled {
            "the connector is disabled; set `enabled` to true to run it".to_owned()
        } else if triggers.iter().all(|trigger| trigger.events.is_empty()) {
            "the connector has no triggers".to_owned()
        } else if self.event_files().is_some_and(<[Value]>::is_empty) {
            format!("the asset has no {} for `{event}` to be about", event.resource.name())
        } else if triggers.iter().any(|trigger| trigger.listens_to(event)) {
            format!("the `filter` of each trigger for `{event}` rules this record out")
        } else {
            let events = |trigger: &Trigger| -> Vec<String> {
                trigger
                    .resources
                    .iter()
                    .flat_map(|resource| trigger.events.iter().map(|name| Event::new(*resource, *name).to_string()))
                    .collect()
            };
            let known: std::collections::BTreeSet<String> = triggers.iter().flat_map(events).collect();
            format!("no trigger is for `{event}`; this connector's are for: {}", Vec::from_iter(known).join(", "))
        };
        InvocationReport {
            invocation_id: new_id(self.rehearsal.as_deref(), "invocation"),
            trigger: None,
            description: None,
            file: self.file.clone(),
            status: Status::NotApplicable,
            error: None,
            warnings: vec![reason],
            steps: Vec::new(),
            context: Map::new(),
        }
    }
}
