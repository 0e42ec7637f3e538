//! Lookup steps. The host says which records it wants; the step finds them; the host writes the attributes.

pub use stepwell_table::*;

use crate::{Failure, FailureKind, Outcome, call};

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let kind = match error.code {
            "InvalidConfig" => FailureKind::InvalidConfig,
            "ReadFailed" => FailureKind::Retryable,
            _ => FailureKind::Permanent,
        };
        Self::new(kind, error.code, error.message)
    }
}

/// Runs a lookup: `feed` gives the source's records to the join. `source` names it in provenance and in errors.
pub fn answer(
    source: &str,
    spelling: Spelling,
    feed: impl FnOnce(&mut Join) -> crate::Result<Result<()>>,
) -> crate::Result<Outcome> {
    let query: Query = serde_json::from_str(&call::payload()?)?;
    let mut join = Join::new(&query, spelling);
    let fed = feed(&mut join)?;
    if call::is_dry_run() {
        return Ok(Outcome::Done);
    }
    let answer = fed.and_then(|()| join.finish(source.to_owned()));
    Outcome::respond(&answer.map_err(|error| Error { message: format!("{source}: {}", error.message), ..error })?)
}
