//! Answers with its own version, which a test changes in the component's bytes.

use stepwell_sdk::prelude::*;

stepwell_sdk::plugin!(Step::new("stampStep", run));

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// First waits for its callback.
    #[serde(default)]
    pause: bool,
    /// MiB to take after that.
    #[serde(default)]
    takes: usize,
}

fn run(config: Config) -> Result<Outcome> {
    if config.pause && call::resumed::<()>()?.is_none() {
        return Outcome::suspend(&(), [Wake::Callback]);
    }
    std::hint::black_box(Vec::<u8>::with_capacity(config.takes << 20));
    Outcome::respond(&json!({ "version": std::hint::black_box(env!("CARGO_PKG_VERSION")) }))
}
