//! From events to invocations to committed steps.

mod cause;
mod control;
mod events;
mod fan_out;
mod history;
mod library;
mod made_assets;
mod queue;
mod scheduler;
mod stream_records;
mod waking;
mod worker;
mod write_back;

pub(crate) use cause::Cause;
pub use control::{Replayed, Started, TriggerRequest};
pub(crate) use events::Events;
pub use history::{Invocation, InvocationSearch};
pub(crate) use library::RunLibrary;
pub(crate) use queue::Agenda;
pub(crate) use scheduler::Scheduler;
pub(crate) use stream_records::{StreamRecord, subject_of};
pub use waking::{MAX_CALLBACK_BYTES, Woken};
