//! Typed records: decoded for sources, from JSON to Arrow batches, sealed for the log, and encoded for sinks. Knows nothing of
//! storage or Wasm, and of SQL only the seam.

mod arrays;
mod avro;
mod avro_datum;
mod avro_schema;
mod builder;
mod changes;
mod datum;
mod decode;
mod direct;
mod format;
mod intake;
mod json;
mod logical;
mod messages;
mod parquet_file;
pub mod query;
mod records;
pub mod scalars;
mod seal;
mod spool;
mod wanted;

pub use arrays::schema_of;
pub use decode::open_decoder;
pub use intake::{Intake, MAX_RECORD_BYTES, Misfit, Taken};
pub use json::JsonStyle;
pub use messages::{
    Encoder, Encoders, Message, RegisteredSchema, SchemaKind, SchemaText, WriterSchema, WriterSchemas, derived_schema,
    envelope_rows, from_message, schema_id, to_messages,
};
pub use records::Records;
pub use seal::{Sealed, seal, unseal};
pub use spool::open_spool;

use stepwell_contract::Failure;

/// For what the checks before it should have made impossible.
fn fault(cause: impl std::fmt::Display) -> Failure {
    Failure::other("InternalFault", format!("records could not be encoded: {cause}"))
}

pub(crate) fn scratch_failure(cause: impl std::fmt::Display) -> Failure {
    Failure::retryable(
        "ScratchFailed",
        format!("a sink's file could not be put together: {cause}; check the disk's space"),
    )
}
