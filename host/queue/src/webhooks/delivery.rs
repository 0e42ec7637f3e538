//! A request to a webhook.

use bytes::Bytes;

use stepwell_base::{Error, ErrorCode};

pub const MAX_WEBHOOK_BYTES: usize = 1024 * 1024;

/// As it came.
pub struct Delivery {
    /// With names in lower case.
    pub headers: Vec<(String, String)>,
    pub query: String,
    pub body: Bytes,
}

impl Delivery {
    pub(super) fn header(&self, wanted: &str) -> Option<&str> {
        self.headers.iter().find(|(name, _)| name == wanted).map(|(_, value)| value.as_str())
    }
}

pub fn too_large() -> Error {
    Error::new(ErrorCode::TooLarge, "a webhook's body may have at most 1 MiB; send a link to larger content")
}
