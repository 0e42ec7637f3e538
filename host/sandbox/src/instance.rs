//! An instance that a source or a sink keeps. Each call into it has a step's limits; its memory is limited as a whole.

use std::sync::Arc;
use std::time::Duration;

use stepwell_contract::{Batch, Failure, Lane, Outbound, PluginLimits, PropertyProblem, Result};
use tokio::sync::OwnedSemaphorePermit;
use wasmtime::Store;
use wasmtime::component::Resource;

use crate::batches::check_state;
use crate::call::with_last_words;
use crate::handles::SharedBatch;
use crate::plugin::Guest;
pub use crate::sink_bindings::exports::stepwell::plugin::sink::Moment;
pub use crate::source_bindings::exports::stepwell::plugin::source::{Event as SourceEvent, Polled};
use crate::state::{Capabilities, State};
use crate::{LogLine, Plugin, Sandbox};

pub struct Instance {
    sandbox: Arc<Sandbox>,
    guest: Guest,
    store: Store<State>,
    logs: Vec<LogLine>,
    /// Last, so that it is free only once the instance is.
    _slot: Option<OwnedSemaphorePermit>,
}

impl Sandbox {
    /// Makes an instance and calls its `open`. `position` is where a sink's records start.
    pub async fn open(
        self: &Arc<Self>,
        plugin: &Plugin,
        limits: &PluginLimits,
        settings: &str,
        (position, state): (u64, Option<&[u8]>),
        lane: Arc<dyn Lane>,
    ) -> Result<Result<Instance, PropertyProblem>> {
        let (linked, limits) = (self.linked(plugin).await?, self.limits.with(limits));
        let _slot = self.slots.clone().acquire_owned().await.ok();
        let mut store =
            self.new_store(State::new(limits, Capabilities { lane: Some(lane), ..Capabilities::default() }));
        store.data_mut().host.read = position;
        let guest = self.limited(limits, linked.instantiate(&mut store)).await?;
        let mut instance = Instance { sandbox: self.clone(), guest, store, logs: Vec::new(), _slot };
        let settings = settings.to_owned();
        let open = async |guest: &Guest, store: &mut Store<State>| match guest {
            Guest::Source(guest) => guest.stepwell_plugin_source().call_open(store, &settings, state).await,
            Guest::Sink(guest) => guest.stepwell_plugin_sink().call_open(store, &settings, state).await,
            Guest::Step(_) => wasmtime::bail!("it exports no `source` or `sink`"),
        };
        Ok(instance.call(open).await?.map(|()| instance).map_err(|problem| {
            PropertyProblem::new(
                &problem.property,
                format!("{:.2000}", problem.cause),
                format!("{:.2000}", problem.fix),
            )
        }))
    }
}

/// Calls an export of one of the two worlds, and gives its failure or the one that stopped it.
macro_rules! export {
    ($instance:ident, $world:ident, |$guest:ident, $store:ident| $call:expr) => {{
        let call = async |guest: &Guest, $store: &mut Store<State>| match guest {
            Guest::$world($guest) => $call.await,
            _ => wasmtime::bail!("it is built for another world"),
        };
        $instance.call(call).await.and_then(|returned| returned.map_err(Failure::from))
    }};
}

impl Instance {
    /// Until this, it can send nothing.
    pub fn connect(&mut self, outbound: Arc<dyn Outbound>) {
        self.store.data_mut().host.given.outbound = Some(outbound);
    }

    /// Those of the last call.
    pub fn take_logs(&mut self) -> Vec<LogLine> {
        std::mem::take(&mut self.logs)
    }

    pub async fn poll(&mut self) -> Result<Polled> {
        let polled = export!(self, Source, |guest, store| guest.stepwell_plugin_source().call_poll(store))?;
        check_state(&polled.state).map(|()| polled)
    }

    pub async fn receive(&mut self, body: &[u8]) -> Result<Vec<SourceEvent>> {
        export!(self, Source, |guest, store| guest.stepwell_plugin_source().call_receive(store, body))
    }

    pub async fn write(&mut self, batch: Arc<dyn Batch>) -> Result<()> {
        let state = self.store.data_mut();
        state.host.read = batch.offset() + u64::from(batch.count());
        let full = |_| state.host.limits.passed(crate::limits::Limit::Handles);
        let handle = state.table.push(SharedBatch(batch)).map_err(full)?;
        let lent = Resource::new_borrow(handle.rep());
        let written = export!(self, Sink, |guest, store| guest.stepwell_plugin_sink().call_write(store, lent));
        let _ = self.store.data_mut().table.delete(handle);
        written
    }

    pub async fn advance(&mut self, moment: Moment) -> Result<Option<Duration>> {
        let wait = export!(self, Sink, |guest, store| guest.stepwell_plugin_sink().call_advance(store, moment))?;
        Ok(wait.map(Duration::from_millis))
    }

    async fn call<T>(
        &mut self,
        export: impl AsyncFnOnce(&Guest, &mut Store<State>) -> wasmtime::Result<T>,
    ) -> Result<T> {
        self.store.data_mut().host.begin_call();
        let limits = self.store.data().host.limits;
        let returned = self.sandbox.limited(limits, export(&self.guest, &mut self.store)).await;
        self.logs = self.store.data().host.log.take_lines();
        returned.map_err(|failure| with_last_words(failure, &self.logs))
    }
}
