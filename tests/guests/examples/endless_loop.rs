//! Never returns.

use stepwell_sdk::prelude::*;
use test_guests::NoConfig;

stepwell_sdk::plugin!(Step::new("endlessLoop", run));

fn run(_: NoConfig) -> Result<Outcome> {
    loop {
        std::hint::spin_loop();
    }
}
