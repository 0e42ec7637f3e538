//! What the host keeps for one instance.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use parking_lot::Mutex;
use stepwell_contract::{Clock, Failure, FailureKind, Headers, Lag, Lane, MappedStream, Outbound};
use wasmtime::component::ResourceTable;
use wasmtime_wasi::{HostWallClock, WasiCtx, WasiCtxView, WasiView};
use wasmtime_wasi_http::{WasiHttpCtx, WasiHttpCtxView, WasiHttpView};

use crate::guest_log::GuestLog;
use crate::limits::{Limit, MemoryMeter};
use crate::pending::Pending;
use crate::scratch::Scratch;
use crate::sockets::Sockets;
use crate::{Limits, StepInput};

pub(crate) struct State {
    pub table: ResourceTable,
    pub host: Host,
    pub reported: Reported,
    wasi: WasiCtx,
    wasi_http: WasiHttpCtx,
}

/// The part that `wasi:http` also needs.
pub(crate) struct Host {
    pub limits: Limits,
    pub memory: MemoryMeter,
    pub log: GuestLog,
    pub given: Capabilities,
    /// `wasi:http` has no room for a message, so the last one waits here.
    pub wasi_http_failure: Arc<Mutex<Option<Failure>>>,
    calls: usize,
    /// Streamed parts that it has joined. Each may hold a file or a connection open, as a handle does.
    pub joined: usize,
    pub spools: usize,
    /// The offset after the last record that a sink has been given.
    pub read: u64,
    pub scratch: Scratch,
    pub sockets: Sockets,
    pub pending: Pending,
    /// By mapping, as a source has last said.
    pub lags: BTreeMap<usize, Lag>,
    pub is_sink: bool,
    pub is_polling: bool,
    /// A `receive` stores no state, and so no entries.
    pub may_change_entries: bool,
    /// The last that a call to the outside has met.
    pub denial: Option<Failure>,
    /// Has the guest trap at its next epoch, which shows where it was.
    pub is_out_of_cpu: Arc<AtomicBool>,
}

/// A plugin that describes itself has none of them.
#[derive(Default)]
pub(crate) struct Capabilities {
    pub input: Option<Arc<dyn StepInput>>,
    pub outbound: Option<Arc<dyn Outbound>>,
    pub lane: Option<Arc<dyn Lane>>,
    pub mappings: Arc<[MappedStream]>,
    pub is_two_phase: bool,
}

/// What the guest has handed back through the `call` import.
#[derive(Default)]
pub(crate) struct Reported {
    pub response: Option<String>,
    pub head: Option<(u16, Headers)>,
    pub external_id: Option<(String, String)>,
    pub output_files: Vec<crate::OutputFile>,
    pub details: BTreeMap<String, String>,
    pub published: Vec<(String, Vec<String>)>,
    pub kept: Vec<u8>,
    pub is_fatal: bool,
    pub has_asked_for_state: bool,
}

struct StoppedClock(Duration);

impl HostWallClock for StoppedClock {
    fn resolution(&self) -> Duration {
        Duration::from_millis(1)
    }

    fn now(&self) -> Duration {
        self.0
    }
}

impl State {
    pub fn new(limits: Limits, given: Capabilities, scratch_folder: Arc<Path>) -> Self {
        let log = GuestLog::new(limits);
        // No folder, variable or argument is added, so there are none.
        let mut wasi = WasiCtx::builder();
        wasi.stdout(log.clone()).stderr(log.clone()).max_random_size(1 << 20);
        wasi.allow_tcp(false).allow_udp(false).allow_ip_name_lookup(false);
        if let Some(time) = given.input.as_ref().and_then(|input| input.rehearsed_time()) {
            wasi.wall_clock(StoppedClock(time));
        }
        let mut table = ResourceTable::new();
        table.set_max_capacity(limits.handles);
        let host = Host {
            limits,
            memory: MemoryMeter::new(limits),
            log,
            given,
            wasi_http_failure: Arc::default(),
            calls: 0,
            joined: 0,
            spools: 0,
            read: 0,
            scratch: Scratch::new(scratch_folder, limits),
            sockets: Sockets::default(),
            pending: Pending::default(),
            lags: BTreeMap::new(),
            is_sink: false,
            is_polling: false,
            may_change_entries: false,
            denial: None,
            is_out_of_cpu: Arc::default(),
        };
        Self { table, host, reported: Reported::default(), wasi: wasi.build(), wasi_http: WasiHttpCtx::new() }
    }
}

impl Host {
    pub fn count_call(&mut self) -> Result<(), Failure> {
        self.calls += 1;
        if self.calls > self.limits.host_calls { Err(self.limits.passed(Limit::HostCalls)) } else { Ok(()) }
    }

    /// A kept instance has these limits anew for each call into it.
    pub fn begin_call(&mut self) {
        self.calls = 0;
        self.joined = 0;
        self.log.renew();
    }

    /// Also one that `wasi:http` has met.
    pub fn last_denial(&self) -> Option<Failure> {
        let of_wasi = self.wasi_http_failure.lock().clone();
        self.denial.clone().or(of_wasi.filter(|failure| failure.kind == FailureKind::Denied))
    }

    /// Counts a host call, and gives what it may use.
    fn enter<T: ?Sized>(&mut self, pick: fn(&Capabilities) -> Option<&Arc<T>>) -> Result<&Arc<T>, Failure> {
        self.count_call()?;
        let message =
            "the plugin called an import that it may not: `describe` has only `log`, and `open` sends nothing";
        pick(&self.given).ok_or_else(|| Failure::other("PluginUnusable", message))
    }

    pub fn input(&mut self) -> Result<&Arc<dyn StepInput>, Failure> {
        self.enter(|given| given.input.as_ref())
    }

    pub fn outbound(&mut self) -> Result<&Arc<dyn Outbound>, Failure> {
        self.enter(|given| given.outbound.as_ref())
    }

    /// A source's or a sink's. One that is only being checked has the system's.
    pub fn clock(&mut self) -> wasmtime::Result<Clock> {
        self.count_call()?;
        Ok(self.given.lane.as_ref().map(|lane| lane.clock()).unwrap_or_default())
    }

    pub fn lane(&mut self) -> Result<&Arc<dyn Lane>, Failure> {
        self.enter(|given| given.lane.as_ref())
    }
}

impl WasiView for State {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        WasiCtxView { ctx: &mut self.wasi, table: &mut self.table }
    }
}

impl WasiHttpView for State {
    fn http(&mut self) -> WasiHttpCtxView<'_> {
        WasiHttpCtxView { ctx: &mut self.wasi_http, table: &mut self.table, hooks: &mut self.host }
    }
}
