//! Loads, limits and calls plugins' components. Knows nothing of connectors or storage.
//!
//! Each call gets a fresh instance. A guest reaches the world only through the [`StepInput`] and the
//! [`Outbound`](stepwell_contract::Outbound) that its call is given.

mod cache;
mod call;
mod compiler;
mod component;
mod deadline;
mod guest_log;
mod imports;
mod limits;
mod plugin;
mod state;
mod ticker;
mod wasi_http;

pub use call::{CallReport, Ending, OutputFile, Resumption, StepInput, Suspension, Wake, WakeCause};
pub use compiler::{Compiler, compile_for_parent};
pub use component::with_description;
pub use guest_log::{LogLevel, LogLine};
pub use limits::Limits;
pub use plugin::{Plugin, Sandbox, SandboxSettings};

mod bindings {
    wasmtime::component::bindgen!({
        path: "../../wit",
        world: "step-plugin",
        imports: {
            "stepwell:plugin/types.[method]content.read": async | trappable,
            "stepwell:plugin/call.has-stored-output": async | trappable,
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
