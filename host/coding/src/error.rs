//! Why a body cannot be decoded.

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("it is larger than the limit once it is decoded")]
    TooLarge,
    /// The cause, as in "its gzip data is damaged".
    #[error("{0}")]
    Unreadable(String),
}
