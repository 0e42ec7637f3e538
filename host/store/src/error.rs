use std::io::ErrorKind;

pub type Result<T, E = StoreError> = std::result::Result<T, E>;

#[derive(Clone, Debug, thiserror::Error)]
pub enum StoreError {
    #[error(
        "the data folder's disk takes no more ({0}), so nothing was stored; free some space, as by clearing a stream, and try again"
    )]
    DiskFull(String),
    #[error("the database cannot be reached ({0}); check that it is up and that its URL is right, and try again")]
    Unreachable(String),
    #[error("the token was revoked while the request was under way, so nothing was stored; use another token")]
    Revoked,
    #[error("the store is closed")]
    Closed,
    #[error("{0}")]
    Other(String),
}

impl From<std::io::Error> for StoreError {
    fn from(error: std::io::Error) -> Self {
        match error.kind() {
            ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge => {
                Self::DiskFull(error.to_string())
            }
            _ => Self::Other(format!("the data folder failed: {error}")),
        }
    }
}

impl From<StoreError> for stepwell_contract::Failure {
    fn from(error: StoreError) -> Self {
        Self::retryable(
            if matches!(error, StoreError::DiskFull(_)) { "DiskFull" } else { "StoreFailed" },
            error.to_string(),
        )
    }
}
