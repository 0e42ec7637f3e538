use serde::{Deserialize, Serialize};
use stepwell_config::source::Finding;
use stepwell_contract::Failure;
use utoipa::ToSchema;

use stepwell_store::StoreError;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Stable, for programs to match.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub enum ErrorCode {
    InvalidRequest,
    Unauthorized,
    Forbidden,
    NotFound,
    MethodNotAllowed,
    Conflict,
    TooLarge,
    RangeNotSatisfiable,
    Invalid,
    Overloaded,
    Internal,
    ConnectorFailed,
    Unavailable,
    DiskFull,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Error {
    pub code: ErrorCode,
    /// The cause and the fix.
    #[serde(serialize_with = "stepwell_contract::serialize_shortened")]
    pub message: String,
    /// Each problem of an invalid document.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub problems: Vec<Finding>,
}

impl Error {
    pub fn new(code: ErrorCode, message: impl Into<String>) -> Self {
        Self { code, message: message.into(), problems: Vec::new() }
    }

    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new(ErrorCode::Invalid, message)
    }

    pub fn conflict(message: impl Into<String>) -> Self {
        Self::new(ErrorCode::Conflict, message)
    }

    pub fn not_found(what: &str, name: &str) -> Self {
        Self::new(ErrorCode::NotFound, format!("there is no {what} `{name:.200}`; check its name or id"))
    }

    pub fn internal(cause: impl ToString) -> Self {
        Self::new(ErrorCode::Internal, cause.to_string())
    }
}

impl std::fmt::Display for Error {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str(&stepwell_contract::shorten(&self.message))
    }
}

impl From<StoreError> for Error {
    fn from(error: StoreError) -> Self {
        let code = match error {
            StoreError::DiskFull(_) => ErrorCode::DiskFull,
            StoreError::Closed | StoreError::Unreachable(_) => ErrorCode::Unavailable,
            StoreError::Revoked => ErrorCode::Unauthorized,
            StoreError::Other(_) => ErrorCode::Internal,
        };
        Self::new(code, error.to_string())
    }
}

/// A failure of the content store, or of the upload that feeds it.
impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        let code = serde_json::from_value(failure.code.into())
            .ok()
            .filter(|code| matches!(code, ErrorCode::DiskFull | ErrorCode::InvalidRequest | ErrorCode::Unauthorized));
        Self::new(code.unwrap_or(ErrorCode::Unavailable), failure.message)
    }
}

/// For a task, whose failures are stored as those of steps are.
pub fn as_failure(error: Error) -> Failure {
    Failure::other(format!("{:?}", error.code), error.message)
}
