//! Logs without end, through the log import or standard output.

use stepwell_sdk::prelude::*;
use test_guests::NoConfig;

stepwell_sdk::plugin!(Step::new("logFlood", to_log), Step::new("stdoutFlood", to_stdout));

fn to_log(_: NoConfig) -> Result<Outcome> {
    loop {
        log::info("x".repeat(1000));
    }
}

fn to_stdout(_: NoConfig) -> Result<Outcome> {
    let stdout = wasip2::cli::stdout::get_stdout();
    loop {
        let _ = stdout.blocking_write_and_flush(&[b'x'; 1000]);
    }
}
