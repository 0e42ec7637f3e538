//! Panics, which is a trap in Wasm.

use stepwell_sdk::prelude::*;
use test_guests::NoConfig;

stepwell_sdk::plugin!(Step::new("trap", run));

fn run(_: NoConfig) -> Result<Outcome> {
    panic!("the tide table is upside down")
}
