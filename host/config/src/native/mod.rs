//! The sources and sinks that are the host's own, and no plugins.

mod events;
pub(crate) mod kafka;

pub use events::EventSource;
