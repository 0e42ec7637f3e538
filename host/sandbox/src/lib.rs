//! Loads, limits and calls plugins' components. Knows nothing of connectors or storage.
//!
//! Each call of a step gets a fresh instance; a source or a sink keeps an [`Instance`]. A guest reaches the world
//! only through the [`StepInput`] or [`Lane`](stepwell_contract::Lane), and the
//! [`Outbound`](stepwell_contract::Outbound), that it is given.

mod backtrace;
mod batches;
mod cache;
mod call;
mod compiler;
mod component;
mod content_imports;
mod deadline;
mod engine;
mod entries_imports;
mod exports;
mod guest_log;
mod handles;
mod http_imports;
mod imports;
mod instance;
mod limits;
mod net_imports;
mod pending;
mod plugin;
mod records_imports;
mod scratch;
mod sockets;
mod state;
mod step;
mod ticker;
mod wasi_http;

pub use compiler::{Compiler, compile_for_parent};
pub use component::with_description;
pub use guest_log::{LogLevel, LogLine};
pub use instance::{Instance, KnownSplit, Moment, Plan, Polled, Split, Start};
pub use limits::Limits;
pub use pending::EarlyRecords;
pub use plugin::{Plugin, Sandbox, SandboxSettings};
pub use step::{CallReport, Ending, OutputFile, Resumption, StepInput, Suspension, Wake, WakeCause};

mod bindings {
    wasmtime::component::bindgen!({
        path: "../../wit",
        world: "step-plugin",
        imports: {
            "stepwell:plugin/types.[method]content.read": async | trappable,
            "stepwell:plugin/types.[method]content.length": async | trappable,
            "stepwell:plugin/types.[method]content.read-at": async | trappable,
            "stepwell:plugin/types.[method]content.slice": async | trappable,
            "stepwell:plugin/files": async | trappable,
            "stepwell:plugin/net": async | trappable,
            "stepwell:plugin/http.open": async | trappable,
            "stepwell:plugin/call.has-stored-output": async | trappable,
            "stepwell:plugin/call.kept": async | trappable,
            "stepwell:plugin/call.publish": async | trappable,
            "stepwell:plugin/deadline": async | trappable,
            "stepwell:plugin/http.send": async | trappable,
            "stepwell:plugin/aws": async | trappable,
            "stepwell:plugin/record": async | trappable,
            default: trappable,
        },
        exports: { default: async },
        with: {
            "stepwell:plugin/types.content": stepwell_contract::Content,
            "stepwell:plugin/http.request": stepwell_contract::HttpRequest,
            "stepwell:plugin/http.response": stepwell_contract::HttpResponse,
            "stepwell:plugin/files.writer": crate::handles::Writer,
            "stepwell:plugin/net.socket": crate::handles::SocketHandle,
        },
    });
}

mod source_bindings {
    wasmtime::component::bindgen!({
        path: "../../wit",
        world: "extended-source-plugin",
        imports: {
            "stepwell:plugin/records": async | trappable,
            "stepwell:plugin/entries": async | trappable,
            default: trappable,
        },
        exports: { default: async },
        with: {
            "stepwell:plugin/types": crate::bindings::stepwell::plugin::types,
            "stepwell:plugin/http": crate::bindings::stepwell::plugin::http,
            "stepwell:plugin/aws": crate::bindings::stepwell::plugin::aws,
            "stepwell:plugin/log": crate::bindings::stepwell::plugin::log,
            "stepwell:plugin/net": crate::bindings::stepwell::plugin::net,
            "stepwell:plugin/files": crate::bindings::stepwell::plugin::files,
            "stepwell:plugin/records.decoder": crate::handles::SharedDecoder,
        },
    });
}

mod sink_bindings {
    wasmtime::component::bindgen!({
        path: "../../wit",
        world: "extended-sink-plugin",
        imports: { "stepwell:plugin/batches": async | trappable, default: trappable },
        exports: { default: async },
        with: {
            "stepwell:plugin/types": crate::bindings::stepwell::plugin::types,
            "stepwell:plugin/http": crate::bindings::stepwell::plugin::http,
            "stepwell:plugin/aws": crate::bindings::stepwell::plugin::aws,
            "stepwell:plugin/log": crate::bindings::stepwell::plugin::log,
            "stepwell:plugin/net": crate::bindings::stepwell::plugin::net,
            "stepwell:plugin/files": crate::bindings::stepwell::plugin::files,
            "stepwell:plugin/records": crate::source_bindings::stepwell::plugin::records,
            "stepwell:plugin/entries": crate::source_bindings::stepwell::plugin::entries,
            "stepwell:plugin/connection": crate::source_bindings::stepwell::plugin::connection,
            "stepwell:plugin/batches.batch": crate::handles::SharedBatch,
            "stepwell:plugin/batches.spool": crate::handles::SharedSpool,
        },
    });
}
