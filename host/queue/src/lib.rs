//! The queue of invocations: from an event, through its order and its tries, to one stored outcome.
//!
//! A run's way through the modules is `matching` (an event finds its triggers), `ordering` (it may start), `claiming`
//! (it gets a worker), `worker` (a step is tried), `outcome` (that is stored) and `ending`. The other modules are what
//! operators do to runs, and what they see of them.
//!
//! It owns the tables of invocations, their events, traces and wakes, and connectors' backlogs and circuit breakers.

mod backlog;
mod cause;
mod claiming;
mod control;
mod ending;
mod failures;
mod fan_out;
mod half_open;
mod health;
mod history;
mod hooks;
mod latest;
mod library;
mod matching;
mod metrics;
mod ordering;
mod outcome;
mod overtaking;
mod queue;
mod replay;
mod reports;
mod retry;
mod run;
mod scheduler;
mod stream_records;
mod stream_triggers;
mod tables;
mod waking;
mod work;
mod worker;

pub use control::{Started, TriggerRequest};
pub use health::connector_gauges;
pub use history::{Invocation, InvocationSearch, last_ended};
pub use library::RunLibrary;
pub use metrics::{Ended, QueueMetrics, seconds_histogram};
pub use queue::{Queue, QueueSettings};
pub use replay::Replayed;
pub use retry::RetryRequest;
pub use scheduler::Scheduler;
pub use tables::connector_states::{backlogs, tripped};
pub use tables::expiry::expire_runs;
pub use tables::invocations::release_abandoned_runs;
pub use waking::{MAX_CALLBACK_BYTES, Woken};
