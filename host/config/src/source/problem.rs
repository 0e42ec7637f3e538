//! One problem in a file, and its place.

use serde::{Deserialize, Serialize};

/// Byte offsets into the decoded text.
pub type Span = std::ops::Range<usize>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    Error,
    Warning,
}

/// Sorts by place.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Problem {
    pub start: usize,
    pub end: usize,
    pub severity: Severity,
    pub message: String,
    pub help: String,
    /// See [`Problems::hazard`](super::Problems::hazard).
    pub is_hazard: bool,
}
