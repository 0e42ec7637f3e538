//! What a source or a sink meets in place of the service: a sample stream, scripted answers, and its checkpoints in memory.

use std::sync::Arc;

use async_trait::async_trait;
use futures::future::BoxFuture;
use parking_lot::Mutex;
use serde_json::{Value, json};
use stepwell_config::StepType;
use stepwell_config::streams::{Column, Properties, Schema, StreamSpec, TypeKind, UNBOUNDED};
use stepwell_contract::{Checkpoint, Failure, HttpRequest, HttpResponse, Lane, PropertyProblem, Result, Spool};
use stepwell_egress::{Egress, NamedSecrets, Script};
use stepwell_engine::{Attachment, Opened, Plugins};
use stepwell_sandbox::Moment;
use stepwell_streams::{Intake, Records};

use crate::case::{EXAMPLE_SECRET, Reply};
use crate::stage::recorded;

/// The sample's offsets. They do not start at 0, as a connection's seldom do.
pub(crate) const OFFSETS: std::ops::Range<u64> = 100..106;
const MOST_CALLS: usize = 200;

/// What only the record at this offset has.
pub(crate) fn mark_of(offset: u64) -> String {
    format!("sample{offset}")
}

fn columns() -> Vec<Column> {
    vec![
        Column::new("id", TypeKind::Integer(64).required()),
        Column::new("message", TypeKind::Text(UNBOUNDED).nullable()),
        Column::new("time", TypeKind::Timestamp { digits: 3, is_instant: false }.nullable()),
    ]
}

fn sample(offsets: std::ops::Range<u64>) -> Result<Records> {
    let stream = StreamSpec { schema: Schema { columns: columns(), ..Schema::default() }, ..StreamSpec::default() };
    let mut intake = Intake::new(&stream, &stream.schema.columns, false, 0);
    for offset in offsets.clone() {
        let record = json!({ "id": offset, "message": mark_of(offset), "time": "2026-01-01 12:00:00" });
        intake.add(record.to_string().as_bytes(), None, String::new)?;
    }
    let now_ms = std::time::SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64;
    Records::open(
        intake.finish()?.batches.iter().map(|batch| (offsets.start, &batch.bytes[..])),
        &columns(),
        offsets.start,
        now_ms,
    )
}

#[derive(Default)]
pub(crate) struct Traces {
    /// Those that have had their effect.
    pub arrived: Vec<Value>,
    pub requests: usize,
    pub checkpoint: Option<Checkpoint>,
    /// Requests and checkpoints so far.
    pub effects: usize,
    /// From this effect on, the process is as good as dead: nothing has any.
    pub crash_at: Option<usize>,
    /// What each request gets, in place of a 200.
    pub trouble: Option<Reply>,
}

impl Traces {
    fn take_effect(&mut self) -> Result<()> {
        self.effects += 1;
        if self.crash_at.is_some_and(|first| self.effects > first) || self.effects > MOST_CALLS {
            return Err(Failure::other("Crashed", "the harness has stopped it here"));
        }
        Ok(())
    }
}

pub(crate) struct Rig {
    plugins: Arc<Plugins>,
    pub attachment: Attachment,
    pub traces: Mutex<Traces>,
}

impl Rig {
    pub fn new(plugins: &Arc<Plugins>, connector: &Arc<StepType>, properties: Properties, traces: Traces) -> Arc<Self> {
        let id = "00000000-0000-4000-8000-000000000001".to_owned();
        let attachment = Attachment {
            connector: connector.clone(),
            name: "sample".into(),
            id,
            properties,
            columns: Some(columns()),
            is_change_stream: false,
        };
        Arc::new(Self { plugins: plugins.clone(), attachment, traces: Mutex::new(traces) })
    }

    pub async fn open(self: &Arc<Self>, position: u64, state: Option<&[u8]>) -> Result<Opened> {
        self.attachment
            .open(&self.plugins, &Egress::scripted(self.clone(), self.clone()), (position, state), self.clone())
            .await
    }

    /// Gives a sink the rest of the sample from its last checkpoint, in batches of this size, and closes it.
    pub async fn feed(self: &Arc<Self>, batch_size: u64) -> Result<()> {
        let stored = self.traces.lock().checkpoint.as_ref().map(|last| (last.position, last.state.clone()));
        let mut position = stored.as_ref().map_or(OFFSETS.start, |(position, _)| (*position).max(OFFSETS.start));
        let mut opened = self.open(position, stored.as_ref().map(|(_, state)| &state[..])).await?;
        while position < OFFSETS.end {
            let records = sample(position..OFFSETS.end.min(position + batch_size))?;
            position = records.end();
            opened.instance.write(Arc::new(records)).await?;
            advance(&mut opened, if position < OFFSETS.end { Moment::Behind } else { Moment::CaughtUp }).await?;
        }
        advance(&mut opened, Moment::Closing).await
    }
}

async fn advance(opened: &mut Opened, moment: Moment) -> Result<()> {
    for _ in 0..MOST_CALLS {
        if opened.instance.advance(moment).await?.is_none_or(|wait| !wait.is_zero()) {
            return Ok(());
        }
    }
    Err(Failure::other("NeverDone", "`advance` asks for ever to be called again at once"))
}

#[async_trait]
impl Script for Rig {
    async fn answer(&self, request: HttpRequest) -> Result<HttpResponse> {
        let request = recorded(request).await?;
        let mut traces = self.traces.lock();
        traces.requests += 1;
        traces.take_effect()?;
        let trouble = traces.trouble.clone();
        traces.arrived.extend(trouble.is_none().then_some(request));
        trouble.unwrap_or_else(|| Reply::of(200, b"{}")).into_response()
    }
}

#[async_trait]
impl NamedSecrets for Rig {
    async fn value_of(&self, _: &str) -> Result<String> {
        Ok(EXAMPLE_SECRET.to_owned())
    }
}

impl Lane for Rig {
    fn open_spool(&self, format: &str, left_out: &[String]) -> Result<Box<dyn Spool>, PropertyProblem> {
        stepwell_streams::open_spool(&columns(), format, left_out, &std::env::temp_dir())
    }

    fn checkpoint(&self, checkpoint: Checkpoint) -> BoxFuture<'_, Result<()>> {
        Box::pin(async move {
            let mut traces = self.traces.lock();
            traces.take_effect().map(|()| traces.checkpoint = Some(checkpoint))
        })
    }
}
