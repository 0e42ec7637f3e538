//! A connector, checked and ready to run.

mod asset_route;
mod connection;
mod connector;
mod correlate;
mod event;
mod fan_out;
mod filter;
mod layers;
mod lookup;
mod output;
mod parameters;
mod payload;
mod provider;
mod reader;
mod response_mapping;
mod roles;
mod security;
mod setting;
mod source_value;
mod step;
mod success;

pub use asset_route::AssetRoute;
pub use connection::{Choice, Connection, Discover, OFFSET_PARAMETER};
pub use connector::{Connector, FailurePolicy, Trigger, read_connector};
pub use event::{Event, EventName, Resource};
pub use fan_out::FanOut;
pub use filter::{FileFilter, Filter};
pub use lookup::{Lookup, Subject};
pub use output::{AttributeRoute, FileRoute, Output, Placement, Text};
pub use parameters::Parameters;
pub use provider::{FieldProvider, ProvidedField};
pub use response_mapping::{AttributeWrite, Captured, Column, Correlated, Owner, ResponseMappings};
pub use roles::{Direction, RolePrefixes};
pub use security::SecurityPlan;
pub use step::{OnError, PreparedCall, Step};
pub use success::{SuccessConditions, Verdict};
