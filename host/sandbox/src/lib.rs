//! Loads, limits and calls plugins' components. Knows nothing of connectors or storage.
//!
//! Each call of a step gets a fresh instance; a source or a sink keeps an [`Instance`]. A guest reaches the world
//! only through the [`StepInput`] or [`Lane`](stepwell_contract::Lane), and the
//! [`Outbound`](stepwell_contract::Outbound), that it is given.

mod batches;
mod cache;
mod call;
mod compiler;
mod component;
mod deadline;
mod engine;
mod guest_log;
mod handles;
mod http_imports;
mod imports;
mod instance;
mod limits;
mod plugin;
mod state;
mod step;
mod ticker;
mod wasi_http;

pub use compiler::{Compiler, compile_for_parent};
pub use component::with_description;
pub use guest_log::{LogLevel, LogLine};
pub use instance::{Instance, Moment, Polled, SourceEvent};
pub use limits::Limits;
pub use plugin::{Plugin, Sandbox, SandboxSettings};
pub use step::{CallReport, Ending, OutputFile, Resumption, StepInput, Suspension, Wake, WakeCause};

mod bindings {
    wasmtime::component::bindgen!({
        path: "../../wit",
        world: "step-plugin",
        imports: {
            "stepwell:plugin/types.[method]content.read": async | trappable,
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
        },
    });
}

mod source_bindings {
    wasmtime::component::bindgen!({
        path: "../../wit",
        world: "source-plugin",
        imports: { default: trappable },
        exports: { default: async },
        with: {
            "stepwell:plugin/types": crate::bindings::stepwell::plugin::types,
            "stepwell:plugin/http": crate::bindings::stepwell::plugin::http,
            "stepwell:plugin/aws": crate::bindings::stepwell::plugin::aws,
            "stepwell:plugin/log": crate::bindings::stepwell::plugin::log,
        },
    });
}

mod sink_bindings {
    wasmtime::component::bindgen!({
        path: "../../wit",
        world: "sink-plugin",
        imports: { "stepwell:plugin/batches": async | trappable, default: trappable },
        exports: { default: async },
        with: {
            "stepwell:plugin/types": crate::bindings::stepwell::plugin::types,
            "stepwell:plugin/http": crate::bindings::stepwell::plugin::http,
            "stepwell:plugin/aws": crate::bindings::stepwell::plugin::aws,
            "stepwell:plugin/log": crate::bindings::stepwell::plugin::log,
            "stepwell:plugin/connection": crate::source_bindings::stepwell::plugin::connection,
            "stepwell:plugin/batches.batch": crate::handles::SharedBatch,
            "stepwell:plugin/batches.spool": crate::handles::SharedSpool,
        },
    });
}
