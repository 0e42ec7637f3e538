//! What the guests in `examples/` share.

use stepwell_sdk::prelude::*;

/// Takes no settings.
#[derive(Deserialize, JsonSchema)]
pub struct NoConfig {}
