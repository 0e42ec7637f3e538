use std::time::Duration;

use serde_json::Value;
use stepwell_contract::Result;
use stepwell_sandbox::{CallReport, Wake, WakeCause};

/// Lets a test watch a run's calls, and stand in for all that would differ from one run to the next.
pub trait Rehearsal: Send + Sync {
    /// Since 1970.
    fn now(&self) -> Duration;
    fn new_id(&self, kind: &str) -> String;
    /// Ends a suspension or a pause between tries at once. A failure ends the invocation.
    fn wait(&self, wake_on: &[Wake]) -> Result<WakeCause>;
    /// May change the config that the plugin is about to get.
    fn before_call(&self, config: &mut Value);
    fn after_call(&self, was_resumed: bool, call: &CallReport);
}
