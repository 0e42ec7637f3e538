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
mod content;
pub mod deadline;
mod failure;
pub mod field;
pub mod http;
pub mod log;
#[cfg(feature = "lookup")]
pub mod lookup;
pub mod record;
mod step;

pub use content::Content;
pub use failure::{Failure, FailureKind, Result};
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
