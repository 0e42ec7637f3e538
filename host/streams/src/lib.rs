//! Typed records: from JSON to Arrow batches, sealed for the log, and encoded for sinks. Knows nothing of SQL,
//! storage or Wasm.

mod arrays;
mod avro;
mod datum;
mod format;
mod intake;
mod json;
mod parquet_file;
mod records;
mod scalars;
mod seal;
mod spool;

pub use intake::{Intake, MAX_RECORD_BYTES, Misfit, Taken};
pub use json::JsonStyle;
pub use records::Records;
pub use seal::Sealed;
pub use spool::open_spool;

use stepwell_contract::Failure;

/// For what the checks before it should have made impossible.
fn fault(cause: impl std::fmt::Display) -> Failure {
    Failure::other("InternalFault", format!("records could not be encoded: {cause}"))
}
