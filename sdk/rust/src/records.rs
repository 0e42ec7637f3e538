//! Adding records to a source's poll, setting them aside, and having the host decode them.
//!
//! A `mapping` is an index of [`crate::Settings::mappings`]. It is 0 unless one instance serves several streams.

use schemars::JsonSchema;
use serde::Deserialize;

pub use crate::source_bindings::stepwell::plugin::records::{Decoder, emit, set_aside, set_lag, set_lag_bytes};

/// The properties that the host decodes by. Flatten them into a source's own, so that they are listed.
#[derive(Deserialize, JsonSchema)]
#[schemars(description = "")]
pub struct Format {
    /// `json` (the default), `csv`, `avro`, or `raw` (a message or a line is the one field).
    pub format: Option<String>,
    /// One character, or `tab`. The default is whichever of `,`, `;`, `|` and a tab fits a file, and `,` in a message.
    #[serde(rename = "csv.field-delimiter")]
    pub delimiter: Option<String>,
    /// `false` if a file's first row is data. Its cells, like a message's, are then the fields in order.
    #[serde(rename = "csv.header")]
    pub header: Option<String>,
    /// Such as `shift_jis`. The default is UTF-8, UTF-16 or Windows-1252, whichever fits.
    #[serde(rename = "csv.encoding")]
    pub encoding: Option<String>,
    /// A cell with this text is null, as an empty one is.
    #[serde(rename = "csv.null-literal")]
    pub null_literal: Option<String>,
    /// The schema that messages were written with, as JSON. The default is made from the fields. A file has its own.
    #[serde(rename = "avro.schema")]
    pub avro_schema: Option<String>,
}
