//! Write a Stepwell step as one typed config struct and one function.
//!
//! ```no_run
//! use stepwell_sdk::prelude::*;
//!
//! /// Posts the mapped fields to a chat room.
//! #[derive(Deserialize, JsonSchema)]
//! struct Config {
//!     /// Where to post. This field is also the step's only grant.
//!     url: field::Endpoint,
//! }
//!
//! fn notify(config: Config) -> Result<Outcome> {
//!     let request = http::Request::new("POST", &config.url).json_text(&call::payload()?);
//!     request.send()?.into_outcome()
//! }
//!
//! stepwell_sdk::plugin!(Step::new("notify", notify));
//! ```

pub mod aws;
pub mod call;
mod connection;
mod content;
pub mod deadline;
pub mod entries;
mod failure;
pub mod field;
mod files;
pub mod http;
pub mod inference;
pub mod log;
#[cfg(feature = "lookup")]
pub mod lookup;
pub mod net;
pub mod property;
pub mod record;
pub mod records;
pub mod sink;
pub mod source;
mod step;

pub use connection::{Connector, Feature, Mapping, Problem, Settings, StreamField, now_ms};
pub use content::{Content, Reader};
pub use failure::{Failure, FailureKind, Result};
pub use files::Writer;
pub use step::{Outcome, Step, Wake};

/// Everything that a typical step uses.
pub mod prelude {
    pub use crate::{Content, Failure, FailureKind, Outcome, Result, Step, Wake};
    pub use crate::{aws, call, field, http, log, record};
    pub use schemars::JsonSchema;
    pub use serde::{Deserialize, Serialize};
    pub use serde_json::{Value, json};
}

#[doc(hidden)]
#[allow(clippy::all, missing_docs)]
pub mod bindings {
    wit_bindgen::generate!({
        path: "../../wit",
        world: "step-plugin",
        pub_export_macro: true,
        export_macro_name: "export_bindings",
        default_bindings_module: "stepwell_sdk::bindings",
    });
}

/// The bindings of a world for connections, on the types of those above.
macro_rules! connection_bindings {
    ($module:ident, $export:literal, $path:literal, $world:literal, { $($with:tt)* }) => {
        #[doc(hidden)]
        #[allow(clippy::all, missing_docs)]
        pub mod $module {
            wit_bindgen::generate!({
                path: "../../wit",
                inline: $world,
                pub_export_macro: true,
                export_macro_name: $export,
                default_bindings_module: $path,
                generate_all,
                with: { "stepwell:plugin/types@1.1.0": crate::wit::types, $($with)* },
            });
        }
    };
}

// `far-side` has a world of its own, since the macro that exports an interface can be made only once in a crate.
connection_bindings!(
    source_bindings,
    "export_source",
    "stepwell_sdk::source_bindings",
    "package stepwell:source; world source {
        import stepwell:plugin/records@1.1.0;
        import stepwell:plugin/entries@1.1.0;
        export stepwell:plugin/source@1.1.0;
        export stepwell:plugin/source-commits@1.1.0;
        export stepwell:plugin/source-splits@1.1.0;
    }",
    {}
);
connection_bindings!(sink_bindings, "export_sink", "stepwell_sdk::sink_bindings",
    "package stepwell:sink; world sink {
        export stepwell:plugin/sink@1.1.0;
        export stepwell:plugin/sink-commits@1.1.0;
    }", { "stepwell:plugin/connection@1.1.0": crate::source_bindings::stepwell::plugin::connection });
connection_bindings!(far_side_bindings, "export_far_side", "stepwell_sdk::far_side_bindings",
    "package stepwell:far-side; world far-side { export stepwell:plugin/far-side@1.1.0; }",
    { "stepwell:plugin/connection@1.1.0": crate::source_bindings::stepwell::plugin::connection });

#[doc(hidden)]
pub use step::{describe, dispatch};

use bindings::stepwell::plugin as wit;

/// Makes the crate a plugin with these [`Step`]s, under the crate's name and version.
#[macro_export]
macro_rules! plugin {
    ($($step:expr),+ $(,)?) => {
        const _: () = {
            use $crate::bindings::exports::stepwell::plugin::step as exported;

            struct Plugin;

            impl exported::Guest for Plugin {
                fn describe() -> String {
                    $crate::describe(env!("CARGO_CRATE_NAME"), env!("CARGO_PKG_VERSION"), &[$($step),+])
                }

                fn run(step_type: String, config: String) -> $crate::Result<exported::Outcome> {
                    $crate::dispatch(&[$($step),+], &step_type, &config)
                }
            }

            // A native build, as for unit tests, exports nothing, and would call the steps dead code.
            const _: fn() -> String = <Plugin as exported::Guest>::describe;

            #[cfg(target_arch = "wasm32")]
            $crate::bindings::export_bindings!(Plugin with_types_in $crate::bindings);
        };
    };
}
