//! What cases are read and run with.

use std::sync::Arc;

use stepwell_config::RolePrefixes;
use stepwell_engine::Plugins;

pub struct Harness {
    /// Those that cases may use beside the one under test.
    pub plugins: Arc<Plugins>,
    pub prefixes: RolePrefixes,
}
