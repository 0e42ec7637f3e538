//! Allocates until it is stopped.

use stepwell_sdk::prelude::*;
use test_guests::NoConfig;

stepwell_sdk::plugin!(Step::new("runawayMemory", run));

fn run(_: NoConfig) -> Result<Outcome> {
    loop {
        std::hint::black_box(Vec::<u8>::with_capacity(8 << 20).leak());
    }
}
