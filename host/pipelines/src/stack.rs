//! A thread with room for the recursion of planning.

use crate::problem::{Problem, Result};

/// Plans are walked by recursion, in code that is not optimised. Only what is used takes memory.
const PLANNING_STACK_BYTES: usize = 512 << 20;

pub(crate) fn on_a_deep_stack<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(PLANNING_STACK_BYTES).spawn_scoped(scope, work);
        thread.map_err(Problem::fault)?.join().map_err(|_| Problem::fault("planning stopped"))?
    })
}
