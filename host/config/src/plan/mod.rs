//! A connector, checked and ready to run.

mod connector;
mod event;
mod filter;
mod layers;
mod output;
mod parameters;
mod payload;
mod reader;
mod response_mapping;
mod roles;
mod security;
mod setting;
mod source_value;
mod step;
mod success;

pub use connector::{Connector, FailurePolicy, Trigger, read_connector};
pub use event::{Event, EventName, Resource};
pub use filter::{FileFilter, Filter};
pub use output::{AttributeRoute, FileRoute, Output, Placement, Text};
pub use parameters::Parameters;
pub use response_mapping::{AttributeWrite, Captured, Owner, ResponseMappings};
pub use roles::{Direction, RolePrefixes};
pub use security::SecurityPlan;
pub use step::{OnError, PreparedCall, Step};
pub use success::{SuccessConditions, Verdict};
