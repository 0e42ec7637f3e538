//! What a connector offers to choose from: a field provider's values, and other systems' resources. Dry runs too.
//!
//! Each runs while the caller waits. It is no invocation, is not retried, and has no table.

mod answers;
mod cache;
mod choices;
mod discover;
mod dry_run;
mod fields;
mod links;

pub use answers::{Discovered, Discovery, DiscoveryReply, PassedOn};
pub use choices::{Choices, QUERY_INSTANCES};
pub use dry_run::{DryRun, DryRunRequest};
pub use fields::{FieldValues, ProvidedField, ValueSearch};
pub use links::{Link, NewLink};
