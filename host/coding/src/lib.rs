//! HTTP bodies as their senders meant them: unpacked, and in UTF-8.
//!
//! Nothing here replaces a byte that it cannot read, and nothing grows past the caller's limit.

mod error;
mod media;
mod text;
mod unpack;

use bytes::Bytes;

pub use error::Error;
pub use media::{MediaType, Syntax};
pub use text::{from_utf8, from_windows_1252, is_utf8_already, to_utf8};
pub use unpack::{is_gzip, is_packed, unpack};

/// Whether [`decode_request`] would give the body back as it is.
pub fn is_plain_request(content_encoding: &str, content_type: &str, bytes: &[u8]) -> bool {
    !is_packed(content_encoding) && is_utf8_already(&MediaType::parse(content_type), bytes)
}

/// The body of a request that must be text. An absent header is the empty string.
///
/// Bytes that are not UTF-8 and name no charset stay as they are, for the caller's parser to point at.
pub fn decode_request(content_encoding: &str, content_type: &str, bytes: Bytes, limit: usize) -> Result<Bytes, Error> {
    let coding = if !is_packed(content_encoding) && is_gzip(&bytes) { "gzip" } else { content_encoding };
    to_utf8(&MediaType::parse(content_type), unpack(coding, bytes, limit)?, limit)
}
