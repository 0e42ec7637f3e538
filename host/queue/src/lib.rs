//! The queue of invocations: from an event, through its order and its tries, to one stored outcome.
//!
//! A run's way through the modules is `matching` (an event finds its triggers), `ordering` (it may start), `claiming`
//! (it gets a worker), `worker` (a step is tried), `outcome` (that is stored) and `ending`. The other modules are what
//! operators do to runs, and what they see of them. `messages` takes the place of `matching` for a schedule, a webhook
//! or a stream's record, and `gates` may hold a try back.
//!
//! It owns the tables of invocations and all that they keep, of gates, schedules, deliveries and batch operations, and
//! connectors' backlogs, state and circuit breakers.

mod alarms;
mod backlog;
mod batch;
mod binding;
mod cause;
mod claiming;
mod control;
mod ending;
mod failures;
mod fan_out;
mod gates;
mod half_open;
mod health;
mod history;
mod hooks;
mod latest;
mod library;
mod matching;
mod messages;
mod metrics;
mod ordering;
mod outcome;
mod overtaking;
mod parts;
mod pausing;
mod queue;
mod replay;
mod reports;
mod retry;
mod run;
mod scheduler;
mod schedules;
mod state;
mod stream_records;
mod stream_triggers;
mod tables;
mod throttles;
mod unmatched;
mod waking;
mod webhooks;
mod work;
mod worker;

pub use batch::{BackfillRequest, BatchOperation, BatchRequest, CancelManyRequest, RetryManyRequest};
pub use control::{Started, TriggerRequest};
pub use health::connector_gauges;
pub use history::{Invocation, InvocationSearch, last_ended};
pub use library::RunLibrary;
pub use metrics::{Ended, QueueMetrics, seconds_histogram};
pub use queue::{Queue, QueueSettings};
pub use replay::Replayed;
pub use retry::RetryRequest;
pub use scheduler::Scheduler;
pub use tables::batch_operations::{BatchCounts, BatchStatus};
pub use tables::connector_states::{backlogs, fold_backlog_changes, paused, tripped};
pub use tables::expiry::expire_runs;
pub use tables::invocations::release_abandoned_runs;
pub use waking::{MAX_CALLBACK_BYTES, Woken};
pub use webhooks::{Delivered, Delivery, MAX_WEBHOOK_BYTES, too_large as webhook_too_large};
