//! What operators see of the whole service, and its upkeep: `doctor`, readiness, metrics, the overview, backups and
//! the removal of old rows. It has no table, and changes others' only through their own functions.

mod backup;
mod doctor;
mod housekeeping;
mod metrics;
mod overview;
mod readiness;

pub use backup::{Copied, Deployment};
pub use doctor::{Check, Doctor};
pub use housekeeping::{Housekeeping, RunRetention};
pub use metrics::{DROPPED_LOG_LINES, Metrics};
pub use overview::{Monitor, Overview};
pub use readiness::Readiness;
