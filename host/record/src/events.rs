//! What the record says has happened to it. What follows from that is for its [`Listener`] to decide.

use opentelemetry::trace::TraceContextExt;
use stepwell_config::EventName;
use stepwell_engine::new_id;
use tracing_opentelemetry::OpenTelemetrySpanExt;

use stepwell_base::Result;
use stepwell_resources::{ResourceRow, Write};

use crate::tables::{AssetRow, FileRow};

pub trait Listener: Send + Sync {
    /// Gets all the events of one write, inside that write and after its changes. An error undoes the write.
    fn on_events(&self, write: &Write, events: Vec<Events>) -> Result<()>;
}

/// The ids of an OpenTelemetry trace and span.
pub type TraceParent = (String, String);

/// Where events come from.
#[derive(Clone)]
pub struct Cause {
    /// Shared by all that one write by a user leads to.
    pub lifecycle_id: String,
    /// How many connectors' outputs lie between that write and these events.
    pub hops: i64,
    /// A `derivationComplete` lies between them too.
    pub follows_derivation: bool,
    pub is_users: bool,
    pub trace: Option<TraceParent>,
}

impl Cause {
    /// Starts a lifecycle. Call it in the request's own task, whose span the runs will be traced under.
    pub fn of_user() -> Self {
        let lifecycle_id = new_id("lifecycle");
        Self { lifecycle_id, hops: 0, follows_derivation: false, is_users: true, trace: current_trace() }
    }
}

pub fn current_trace() -> Option<TraceParent> {
    let context = tracing::Span::current().context();
    let span = context.span().span_context().clone();
    span.is_sampled().then(|| (span.trace_id().to_string(), span.span_id().to_string()))
}

/// A file, and the names of the one event on it: an `upload` is also a `create` or an `update`. It has none if the file
/// is as it was.
pub type FileEvent = (FileRow, &'static [EventName]);

pub enum Raised {
    /// On the asset, or without one on the project.
    OnSubject(EventName),
    OnFiles(Vec<FileEvent>),
}

/// Events with one cause, on one asset or project.
pub struct Events {
    pub cause: Cause,
    pub project: ResourceRow,
    pub asset: Option<AssetRow>,
    /// In order.
    pub list: Vec<Raised>,
    /// The ids of connectors that they are not for.
    pub except: Vec<String>,
    /// They have been raised before, and are raised again for connectors that were not there to get them.
    pub is_repeat: bool,
    /// This write has made the asset, so nothing has run on it.
    pub are_first: bool,
}

impl Events {
    pub fn new(cause: Cause, project: &ResourceRow, asset: Option<&AssetRow>) -> Self {
        let project = project.clone();
        let asset = asset.cloned();
        Self { cause, project, asset, list: Vec::new(), except: Vec::new(), is_repeat: false, are_first: false }
    }

    pub fn on_subject(mut self, name: EventName) -> Self {
        self.list.push(Raised::OnSubject(name));
        self
    }

    pub fn on_files(mut self, files: Vec<FileEvent>) -> Self {
        self.list.push(Raised::OnFiles(files));
        self
    }

    pub fn on_new_asset(self, files: Vec<FileEvent>) -> Self {
        let created = self.on_subject(EventName::Create);
        if files.is_empty() { created } else { created.on_files(files).on_subject(EventName::UploadComplete) }
    }

    pub fn except(mut self, connector_id: &str) -> Self {
        self.except.push(connector_id.to_owned());
        self
    }
}
