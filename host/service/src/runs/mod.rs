//! From events to invocations to committed steps.

mod cause;
mod control;
mod events;
mod fan_out;
mod health;
mod history;
mod latest;
mod library;
mod made_assets;
mod overtaking;
mod queue;
mod replay;
mod retry;
mod scheduler;
mod stream_records;
mod trial;
mod waking;
mod worker;
mod write_back;

pub(crate) use cause::Cause;
pub use control::{Started, TriggerRequest};
pub(crate) use events::Events;
pub use health::{Health, Undelivered};
pub use history::{Invocation, InvocationSearch};
pub(crate) use library::RunLibrary;
pub(crate) use queue::Agenda;
pub use replay::Replayed;
pub use retry::RetryRequest;
pub(crate) use scheduler::Scheduler;
pub(crate) use stream_records::{StreamRecord, subject_of};
pub use waking::{MAX_CALLBACK_BYTES, Woken};
