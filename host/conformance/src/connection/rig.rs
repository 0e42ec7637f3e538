//! All that a source or a sink can reach in a case, and all that it has left there.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures::future::BoxFuture;
use parking_lot::Mutex;
use serde_json::{Value, json};
use stepwell_config::Role;
use stepwell_contract::{
    Checkpoint, Clock, Failure, HttpRequest, HttpResponse, Lag, Lane, ManualClock, PropertyProblem, Result, Spool,
};
use stepwell_egress::{Egress, NamedSecrets, Script};
use stepwell_engine::{Opened, Opening, Plugins};
use stepwell_sandbox::{KnownSplit, LogLine, Split};

use super::ConnectionCase;
use super::far_side::FarSide;
use crate::case::EXAMPLE_SECRET;
use crate::request::{method_of, recorded};
use crate::stage::START;

/// After this many reads that find nothing, each takes time, so that a plugin which waits for a deadline reaches it.
const FREE_SILENCES: usize = 100;
const SILENCE: Duration = Duration::from_secs(5);

#[derive(Clone, Default)]
pub(crate) struct StoredStream {
    pub records: Vec<Value>,
    pub set_aside: Vec<Value>,
}

/// What outlives a crash.
#[derive(Default)]
pub(crate) struct Store {
    pub checkpoint: Option<(u64, Vec<u8>)>,
    pub delivered: u64,
    /// By split, or under no id.
    pub states: HashMap<Option<String>, Vec<u8>>,
    pub splits: Vec<KnownSplit>,
    pub entries: HashMap<String, Vec<u8>>,
    pub streams: Vec<StoredStream>,
    pub lags: BTreeMap<usize, Lag>,
    /// It moves with what is stored, so that a poll which is made again is made at the same time.
    pub elapsed: Duration,
}

#[derive(Default)]
pub(crate) struct World {
    pub far_side: FarSide,
    pub store: Store,
    pub logs: Vec<String>,
    pub denial: Option<Failure>,
    pub effects: usize,
    /// After this many effects, the process is as good as dead: nothing has any.
    pub crash_after: Option<usize>,
}

impl World {
    pub fn take_effect(&mut self) -> Result<()> {
        self.effects += 1;
        if self.crash_after.is_some_and(|last| self.effects > last) {
            return Err(Failure::other("Crashed", "the harness has stopped it here"));
        }
        Ok(())
    }
}

pub(crate) struct Rig {
    plugins: Arc<Plugins>,
    pub case: ConnectionCase,
    pub world: Mutex<World>,
}

impl Rig {
    pub fn new(plugins: &Arc<Plugins>, case: &ConnectionCase) -> Arc<Self> {
        let store = Store { streams: vec![StoredStream::default(); case.streams.len()], ..Store::default() };
        Arc::new(Self {
            plugins: plugins.clone(),
            case: case.clone(),
            world: Mutex::new(World { store, ..World::default() }),
        })
    }

    pub async fn open(self: &Arc<Self>, split: Option<&Split>, position: u64, state: Option<&[u8]>) -> Result<Opened> {
        let rig = self.clone();
        let log = Arc::new(move |line: LogLine| rig.world.lock().logs.push(line.message));
        let opening = Opening { split, position, state, log: Some(log), ..Opening::of(&self.case.attachments) };
        opening.open(&self.plugins, &Egress::scripted(self.clone(), self.clone()), self.clone()).await
    }

    pub fn note_denial(&self, opened: &Opened) {
        if let Some(denial) = opened.instance.last_denial() {
            self.world.lock().denial = Some(denial);
        }
    }
}

#[async_trait]
impl Script for Rig {
    async fn answer(&self, request: HttpRequest) -> Result<HttpResponse> {
        let request = recorded(request).await?;
        let mut world = self.world.lock();
        // A read changes nothing that a crash before it would not.
        if method_of(&request) != "RECEIVE" || world.crash_after.is_some_and(|last| world.effects > last) {
            world.take_effect()?;
        }
        let is_lenient =
            self.case.is_example || self.case.connector().role == Role::Sink && world.far_side.earlier.is_some();
        world.far_side.reply_to(&self.case, request, is_lenient)?.into_response()
    }
}

#[async_trait]
impl NamedSecrets for Rig {
    async fn value_of(&self, name: &str) -> Result<String> {
        let given = self.case.secrets.get(name);
        Ok(given.map_or(EXAMPLE_SECRET.into(), |value| value.as_str().map_or_else(|| value.to_string(), str::to_owned)))
    }
}

impl Lane for Rig {
    fn open_spool(&self, format: &str, left_out: &[String]) -> Result<Box<dyn Spool>, PropertyProblem> {
        let columns = self.case.attachments[0].columns.as_deref().unwrap_or_default();
        stepwell_streams::open_spool(columns, format, left_out, &std::env::temp_dir())
    }

    fn checkpoint(&self, checkpoint: Checkpoint) -> BoxFuture<'_, Result<()>> {
        Box::pin(async move {
            let mut world = self.world.lock();
            world.take_effect()?;
            let store = &mut world.store;
            store.delivered = store.delivered.max(checkpoint.delivered);
            store.checkpoint = Some((checkpoint.position, checkpoint.state));
            for record in checkpoint.set_aside {
                store.streams[0]
                    .set_aside
                    .push(json!({ "cause": record.flaw, "record": String::from_utf8_lossy(&record.bytes) }));
            }
            Ok(())
        })
    }

    fn entry(&self, name: String) -> BoxFuture<'_, Result<Option<Vec<u8>>>> {
        Box::pin(async move { Ok(Some(self.world.lock().store.entries.get(&name).cloned().unwrap_or_default())) })
    }

    fn clock(&self) -> Clock {
        let world = self.world.lock();
        let waited = SILENCE * world.far_side.silences.saturating_sub(FREE_SILENCES) as u32;
        ManualClock::starting_at((START + world.store.elapsed + waited).as_millis() as i64).clock()
    }
}
