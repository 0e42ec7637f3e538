//! Runs a connector once, in memory, on a record from a file or a folder.

mod files;
mod record;

use std::sync::Arc;

use serde::Serialize;
use serde_json::{Map, Value};
use stepwell_config::{Connector, Event, EventName, Resource};
use stepwell_contract::Failure;
use stepwell_egress::Egress;
use stepwell_sandbox::Wake;

use crate::changes::id_of;
use crate::{Job, Next, Plugins, Progress, Status, StepReport, StepStatus, new_id};

pub use files::LocalFiles;
pub use record::{LocalFile, MAX_RECORD_BYTES, files_in, folder_name, read_record, record_of_folder};

pub struct LocalRun {
    pub connector: Arc<Connector>,
    pub event: Event,
    pub record: Value,
    /// The file that a file event is about. Without it, the event is raised for each file.
    pub file: Option<String>,
    pub parameters: Map<String, Value>,
    pub files: Arc<LocalFiles>,
    pub plugins: Arc<Plugins>,
    pub egress: Arc<Egress>,
}

#[derive(Serialize)]
pub struct RunReport {
    pub status: Status,
    pub invocations: Vec<InvocationReport>,
    pub record: Value,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct InvocationReport {
    pub invocation_id: String,
    /// From 1.
    pub trigger: Option<usize>,
    pub description: Option<String>,
    pub file: Option<String>,
    pub status: Status,
    pub error: Option<Failure>,
    pub warnings: Vec<String>,
    pub steps: Vec<StepReport>,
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
        let mut invocations = Vec::new();
        for planned in self.plan()? {
            invocations.push(self.invoke(planned).await);
            invocations.last().into_iter().for_each(&mut on_end);
        }
        if invocations.is_empty() {
            invocations.push(self.not_applicable());
            invocations.last().into_iter().for_each(&mut on_end);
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
            Resource::Project | Resource::Asset => return None,
        };
        Some(self.record["asset"][list].as_array().map_or(&[], Vec::as_slice))
    }

    fn subjects(&self) -> Result<Vec<Option<usize>>, String> {
        let event = self.event;
        if event.resource != Resource::Project && self.record.get("asset").is_none() {
            return Err(format!("`{event}` needs an asset, and the record has none; add \"asset\" to it"));
        }
        match (self.event_files(), self.file.as_deref().map(|path| path.trim_start_matches("./"))) {
            (None, None) => Ok(vec![None]),
            (None, Some(_)) => {
                Err(format!("--file is for an event on `file` or `derivedFile`, and `{event}` is not one"))
            }
            (Some(files), None) => Ok((0..files.len()).map(Some).collect()),
            (Some(files), Some(path)) => {
                files.iter().position(|file| file["path"] == path).map(|index| vec![Some(index)]).ok_or_else(|| {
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

    fn plan(&self) -> Result<Vec<Planned>, String> {
        // A record has no history, so an event that brings files brings all of them.
        let brings_files = matches!(self.event.name, EventName::Create | EventName::Upload | EventName::UploadComplete);
        let change_of =
            |file: &Value| file["changeState"].as_str().or(brings_files.then_some("added")).map(str::to_owned);
        let mut planned = Vec::new();
        for file_index in self.subjects()? {
            let record = self.view(file_index, file_index.is_none());
            for (trigger_index, trigger) in self.connector.triggers.iter().enumerate() {
                if self.connector.enabled
                    && trigger.listens_to(self.event)
                    && trigger.filter.matches(&record, &change_of)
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

    async fn invoke(&mut self, planned: Planned) -> InvocationReport {
        let mut record = self.view(planned.file_index, true);
        self.files.add_computed_fields(&mut record, &self.connector);
        let mut job = Job {
            id: new_id("invocation").into(),
            connector: self.connector.clone(),
            trigger_index: planned.trigger_index,
            event: self.event,
            parameters: planned.parameters.into(),
            record: record.into(),
            plugins: self.plugins.clone(),
            library: self.files.clone(),
            egress: self.egress.clone(),
            session: Arc::default(),
        };
        let mut report = InvocationReport {
            invocation_id: job.id.to_string(),
            trigger: Some(planned.trigger_index + 1),
            description: job.trigger().description.clone(),
            file: job.event_file().and_then(|file| file["path"].as_str()).map(str::to_owned),
            status: Status::Succeeded,
            error: None,
            warnings: Vec::new(),
            steps: job
                .trigger()
                .steps
                .iter()
                .enumerate()
                .map(|(index, step)| StepReport::not_run(index, step))
                .collect(),
        };
        let mut progress = Progress::default();
        report.error = loop {
            let step = &mut report.steps[progress.step];
            let mut advance = job.advance(&mut progress).await;
            step.absorb(advance.report);
            report.warnings.extend(advance.warnings);
            if !self.connector.mentions("connectedResource") {
                advance.changes.connected.clear();
            }
            advance.changes.apply_to(&mut self.record);
            match advance.next {
                Next::Continue => {}
                Next::Succeeded => break None,
                Next::Failed(failure) => break Some(failure),
                Next::Wait(wakes) => match Wake::soonest(&wakes) {
                    Some(delay) => tokio::time::sleep(delay).await,
                    None => {
                        let message =
                            "the step waits for a callback or an outside job, which `stepwell run` cannot receive";
                        (step.status, step.error) = (StepStatus::Failed, Some(Failure::other("CannotWait", message)));
                        break step.error.clone();
                    }
                },
            }
        };
        report.status = if report.error.is_some() { Status::Failed } else { Status::Succeeded };
        report
    }

    fn not_applicable(&self) -> InvocationReport {
        let (event, triggers) = (self.event, &self.connector.triggers);
        let reason = if !self.connector.enabled {
            "the connector is disabled; set `enabled` to true to run it".to_owned()
        } else if !self.connector.listens() {
            "the connector has no triggers".to_owned()
        } else if self.event_files().is_some_and(<[Value]>::is_empty) {
            format!("the asset has no {} for `{event}` to be about", event.resource.name())
        } else if triggers.iter().any(|trigger| trigger.listens_to(event)) {
            format!("the `filter` of each trigger for `{event}` rules this record out")
        } else {
            let events = |trigger: &stepwell_config::Trigger| -> Vec<String> {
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
            invocation_id: new_id("invocation"),
            trigger: None,
            description: None,
            file: self.file.clone(),
            status: Status::NotApplicable,
            error: None,
            warnings: vec![reason],
            steps: Vec::new(),
        }
    }
}
