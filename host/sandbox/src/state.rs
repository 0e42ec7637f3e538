//! What the host keeps for one instance.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use stepwell_contract::{Failure, Headers, Outbound};
use wasmtime::component::ResourceTable;
use wasmtime_wasi::{HostWallClock, WasiCtx, WasiCtxView, WasiView};
use wasmtime_wasi_http::{WasiHttpCtx, WasiHttpCtxView, WasiHttpView};

use crate::guest_log::GuestLog;
use crate::limits::{Limit, MemoryMeter};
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
    /// Absent while a plugin describes itself.
    pub call: Option<Capabilities>,
    /// `wasi:http` has no room for a message, so the last one waits here.
    pub wasi_http_failure: Arc<Mutex<Option<Failure>>>,
    calls: usize,
}

#[derive(Clone)]
pub(crate) struct Capabilities {
    pub input: Arc<dyn StepInput>,
    pub outbound: Arc<dyn Outbound>,
}

/// What the guest has handed back through the `call` import.
#[derive(Default)]
pub(crate) struct Reported {
    pub response: Option<String>,
    pub head: Option<(u16, Headers)>,
    pub external_id: Option<(String, String)>,
    pub output_files: Vec<crate::OutputFile>,
    pub details: std::collections::BTreeMap<String, String>,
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
    pub fn new(limits: Limits, call: Option<Capabilities>) -> Self {
        let log = GuestLog::new(limits);
        // No folder, variable or argument is added, so there are none.
        let mut wasi = WasiCtx::builder();
        wasi.stdout(log.clone()).stderr(log.clone()).max_random_size(1 << 20);
        wasi.allow_tcp(false).allow_udp(false).allow_ip_name_lookup(false);
        if let Some(time) = call.as_ref().and_then(|call| call.input.rehearsed_time()) {
            wasi.wall_clock(StoppedClock(time));
        }
        let mut table = ResourceTable::new();
        table.set_max_capacity(limits.handles);
        let host =
            Host { limits, memory: MemoryMeter::new(limits), log, call, wasi_http_failure: Arc::default(), calls: 0 };
        Self { table, host, reported: Reported::default(), wasi: wasi.build(), wasi_http: WasiHttpCtx::new() }
    }
}

impl Host {
    pub fn count_call(&mut self) -> Result<(), Failure> {
        self.calls += 1;
        if self.calls > self.limits.host_calls { Err(self.limits.passed(Limit::HostCalls)) } else { Ok(()) }
    }

    /// Counts a host call, and gives what it may use.
    pub fn enter(&mut self) -> Result<&Capabilities, Failure> {
        self.count_call()?;
        self.call.as_ref().ok_or_else(|| Failure::other("PluginUnusable", "`describe` may call no import but `log`"))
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
