//! What a source keeps beside its state, if that would be too large to hand over with each poll.
//!
//! Changes are stored with the poll that makes them, or not at all.

pub use crate::source_bindings::stepwell::plugin::entries::{append, get, set};
