//! From events to invocations to committed steps.

mod control;
mod events;
mod history;
mod library;
mod queue;
mod scheduler;
mod worker;
mod write_back;

pub use control::{Replayed, Started, TriggerRequest};
pub(crate) use events::{Cause, Events};
pub use history::{Invocation, InvocationSearch};
pub(crate) use library::RunLibrary;
pub(crate) use queue::Agenda;
pub(crate) use scheduler::Scheduler;
