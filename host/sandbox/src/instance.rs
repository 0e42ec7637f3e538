//! An instance that a source or a sink keeps. Each call into it has a step's limits; its memory and its files are limited
//! as a whole.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use stepwell_contract::{
    Batch, Checkpoint, EntryChanges, Failure, Lag, Lane, MappedStream, Outbound, PluginLimits, PropertyProblem,
    RawRecord, Result,
};
use tokio::sync::OwnedSemaphorePermit;
use wasmtime::Store;
use wasmtime::component::Resource;

use crate::batches::check_state;
use crate::call::Watch;
use crate::exports::Guest;
use crate::handles::SharedBatch;
pub use crate::sink_bindings::exports::stepwell::plugin::sink::Moment;
use crate::source_bindings::exports::stepwell::plugin::source::Event;
pub use crate::source_bindings::exports::stepwell::plugin::source_splits::{KnownSplit, Plan, Split};
use crate::state::{Capabilities, Host, State};
use crate::{EarlyRecords, LogLine, Plugin, Sandbox};

/// What an instance is opened with.
pub struct Start<'a> {
    pub settings: String,
    /// Where a sink's records start.
    pub position: u64,
    pub state: Option<&'a [u8]>,
    pub lane: Arc<dyn Lane>,
    /// At least one.
    pub mappings: Arc<[MappedStream]>,
    pub is_two_phase: bool,
}

pub struct Polled {
    pub records: Vec<RawRecord>,
    pub entries: EntryChanges,
    pub state: Vec<u8>,
    /// Absent if there will never be more.
    pub wait: Option<Duration>,
}

pub struct Instance {
    sandbox: Arc<Sandbox>,
    guest: Guest,
    store: Store<State>,
    /// Last, so that it is free only once the instance is.
    _slot: Option<OwnedSemaphorePermit>,
}

impl Sandbox {
    /// Makes an instance and calls its `open`. What that logs goes to `logs`, however it ends.
    pub async fn open(
        self: &Arc<Self>,
        plugin: &Plugin,
        limits: &PluginLimits,
        Start { settings, position, state, lane, mappings, is_two_phase }: Start<'_>,
        logs: &mut Vec<LogLine>,
    ) -> Result<Result<Instance, PropertyProblem>> {
        let (linked, limits) = (self.linked(plugin).await?, self.limits.with(limits));
        let _slot = self.slots.clone().acquire_owned().await.ok();
        let given = Capabilities { lane: Some(lane), mappings, is_two_phase, ..Capabilities::default() };
        let mut store = self.new_store(State::new(limits, given, self.scratch_folder()));
        let guest = self.limited(Watch::of(&store), linked.instantiate(&mut store)).await?;
        store.data_mut().host.read = position;
        store.data_mut().host.is_sink = guest.sink.is_some();
        let mut instance = Instance { sandbox: self.clone(), guest, store, _slot };
        let open = async |guest: &Guest, store: &mut Store<State>| match &guest.sink {
            Some(sink) => sink.call_open(store, &settings, state).await,
            None => guest.source()?.call_open(store, &settings, state).await,
        };
        let opened = instance.call(open).await;
        logs.extend(instance.take_logs());
        Ok(opened?.map(|()| instance).map_err(Into::into))
    }
}

/// Calls a function of one of the guest's interfaces, and gives its failure or the one that stopped it.
macro_rules! export {
    ($instance:ident.$interface:ident.$function:ident($($argument:expr),*)) => {{
        let call = async |guest: &Guest, store: &mut Store<State>| guest.$interface()?.$function(store, $($argument),*).await;
        $instance.call(call).await.and_then(|returned| returned.map_err(Failure::from))
    }};
}

impl Instance {
    fn host(&mut self) -> &mut Host {
        &mut self.store.data_mut().host
    }

    /// Until this, it can send nothing.
    pub fn connect(&mut self, outbound: Arc<dyn Outbound>) {
        self.host().given.outbound = Some(outbound);
    }

    /// Since this was last asked.
    pub fn take_logs(&mut self) -> Vec<LogLine> {
        self.host().log.take_lines()
    }

    /// By mapping, as the source has last said.
    pub fn lags(&self) -> &BTreeMap<usize, Lag> {
        &self.store.data().host.lags
    }

    pub fn last_denial(&self) -> Option<Failure> {
        self.store.data().host.last_denial()
    }

    /// Keeps its sockets' sessions alive for as long as `work` takes.
    pub async fn meanwhile<T>(&mut self, work: impl Future<Output = T>) -> T {
        match self.host().sockets.tend(false, work).await {
            Some(done) => done,
            None => std::future::pending().await,
        }
    }

    /// The same for a wait, which bytes on a socket may end early.
    pub async fn wait<T>(&mut self, wait: impl Future<Output = T>) -> Option<T> {
        self.host().sockets.tend(true, wait).await
    }

    /// What a failed call has added is dropped, as that call's own events are.
    fn records_with(&mut self, events: Result<Vec<Event>>) -> Result<Vec<RawRecord>> {
        self.host().is_polling = false;
        let mut records = self.host().pending.take();
        let record = |Event { value, metadata }| RawRecord {
            bytes: value.into(),
            metadata: metadata.map(Arc::from),
            ..RawRecord::default()
        };
        records.extend(events?.into_iter().map(record));
        Ok(records)
    }

    /// Holds for the next poll, whose own records are then only those that `early` has not taken.
    pub fn hand_records_to(&mut self, early: EarlyRecords) {
        self.host().pending.early = Some(early);
    }

    pub async fn poll(&mut self) -> Result<Polled> {
        self.host().is_polling = true;
        self.host().may_change_entries = true;
        let (events, state, wait_ms) = match export!(self.source.call_poll()) {
            Ok(polled) => (Ok(polled.events), polled.state, polled.wait_ms),
            Err(failure) => (Err(failure), Vec::new(), None),
        };
        self.host().may_change_entries = false;
        let entries = self.host().pending.take_entries();
        let records = self.records_with(events)?;
        check_state(&state).map(|()| Polled { records, entries, state, wait: wait_ms.map(Duration::from_millis) })
    }

    pub async fn receive(&mut self, body: &[u8]) -> Result<Vec<RawRecord>> {
        self.host().is_polling = true;
        let events = export!(self.source.call_receive(body));
        self.records_with(events)
    }

    /// Does nothing for a source that does not ask to be told.
    pub async fn committed(&mut self, state: &[u8]) -> Result<()> {
        if self.guest.source_commits.is_none() {
            return Ok(());
        }
        export!(self.source_commits.call_committed(state))
    }

    pub async fn list_splits(&mut self, known: &[KnownSplit]) -> Result<Plan> {
        export!(self.source_splits.call_list_splits(known))
    }

    pub async fn check(&mut self) -> Result<Vec<PropertyProblem>> {
        Ok(export!(self.far_side.call_check())?.into_iter().take(100).map(Into::into).collect())
    }

    pub async fn discover(&mut self, next: Option<&str>) -> Result<String> {
        export!(self.far_side.call_discover(next))
    }

    pub async fn forget(&mut self) -> Result<()> {
        export!(self.far_side.call_forget())
    }

    pub async fn write(&mut self, batch: Arc<dyn Batch>) -> Result<()> {
        let state = self.store.data_mut();
        state.host.read = batch.offset() + u64::from(batch.count());
        let full = |_| state.host.limits.passed(crate::limits::Limit::Handles);
        let handle = state.table.push(SharedBatch(batch)).map_err(full)?;
        let lent = Resource::new_borrow(handle.rep());
        let written = export!(self.sink.call_write(lent));
        let _ = self.store.data_mut().table.delete(handle);
        written
    }

    pub async fn advance(&mut self, moment: Moment) -> Result<Option<Duration>> {
        Ok(export!(self.sink.call_advance(moment))?.map(Duration::from_millis))
    }

    /// Gives what is to be stored before `commit`. It counts no more records as delivered than before.
    pub async fn prepare(&mut self) -> Result<Checkpoint> {
        let state = export!(self.sink_commits.call_prepare())?;
        check_state(&state)?;
        Ok(Checkpoint { position: self.host().read, delivered: 0, state, set_aside: self.host().pending.take() })
    }

    pub async fn commit(&mut self, state: &[u8]) -> Result<()> {
        export!(self.sink_commits.call_commit(state))
    }

    pub async fn abort(&mut self) -> Result<()> {
        export!(self.sink_commits.call_abort())
    }

    async fn call<T>(
        &mut self,
        export: impl AsyncFnOnce(&Guest, &mut Store<State>) -> wasmtime::Result<T>,
    ) -> Result<T> {
        self.host().begin_call();
        self.sandbox.limited(Watch::of(&self.store), export(&self.guest, &mut self.store)).await
    }
}
