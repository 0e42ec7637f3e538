//! Runs a trigger's steps and routes their output. Names no step type.
//!
//! [`Job::advance`] makes one try of one step and says what changed and what comes next. It keeps
//! nothing itself: a driver holds the [`Progress`] between tries.

mod advance;
mod changes;
mod connection;
mod external_id;
mod idempotency;
mod input;
mod inspection;
mod job;
pub mod local;
mod plugins;
mod progress;
mod rehearsal;
mod report;
mod retry;
mod route;
mod step_input;
mod tally;

pub use advance::{Advance, Answer, Next};
pub use changes::{
    AttributeChange, Changes, Holder, IdSource, NewAsset, NewFile, check_file_path, file_id, media_type,
};
pub use connection::{Attachment, Opened, check_connections};
pub use inspection::{InspectedStepType, Inspection, Reach};
pub use job::{Job, Library};
pub use plugins::{Described, Plugins};
pub use progress::Progress;
pub use rehearsal::Rehearsal;
pub use report::{LookupReport, Status, StepReport, StepStatus};
pub use route::{Found, FoundRecord};
pub use tally::Tally;

/// An id that sorts by the time at which it was made, which keeps an index on it compact.
pub fn new_id(kind: &str) -> String {
    format!("{kind}-{}", uuid::Uuid::now_v7().simple())
}
