//! SQL pipelines. Each has a lane for each stream that it reads, and one task for them all.

mod definition;
mod feed;
mod preview;
pub(crate) mod runner;
mod snapshots;
mod versions;

pub(crate) use definition::{Pipeline, Runnable};
pub use preview::{Preview, PreviewRequest};
pub use snapshots::{NewSnapshot, Snapshot};
pub use versions::PipelineVersion;

use crate::{Error, Result, Service};

pub(crate) const NO_ENGINE: &str = "this build of Stepwell has no SQL engine; install it with its default features";

impl Service {
    fn sql_engine(&self) -> Result<std::sync::Arc<dyn stepwell_streams::query::SqlEngine>> {
        self.settings.sql_engine.clone().ok_or_else(|| Error::conflict(NO_ENGINE))
    }
}
