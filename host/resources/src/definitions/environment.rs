//! What definitions depend on beside their own documents.

use std::sync::Arc;

use stepwell_config::RolePrefixes;
use stepwell_streams::query::SqlEngine;

use stepwell_base::{Error, Result};
use stepwell_store::Sql;

use crate::definitions::stream::Topic;

pub const NO_ENGINE: &str = "this build of Stepwell has no SQL engine; install it with its default features";

pub const NO_FLINK: &str =
    "a Java or Python pipeline needs a Flink cluster; start the service with --flink and --kafka";

/// Reads what is stored about the resource with this id.
type Lookup<T> = fn(&dyn Sql, &str) -> stepwell_store::Result<Option<T>>;

/// The host's settings, and readers of the things that other parts store and that a definition shows. A part
/// that changes one of those calls `Write::redefine`.
pub struct Environment {
    pub prefixes: RolePrefixes,
    pub sql_engine: Option<Arc<dyn SqlEngine>>,
    pub has_flink: bool,
    /// The ids of the connectors that their failure policy has disabled.
    pub tripped_connectors: fn(&dyn Sql) -> stepwell_store::Result<Vec<String>>,
    pub paused_connectors: fn(&dyn Sql) -> stepwell_store::Result<Vec<String>>,
    pub topic_of: Lookup<Topic>,
    /// The version of a pipeline that runs, or last ran.
    pub active_version_of: Lookup<i64>,
}

impl Environment {
    pub fn require_sql_engine(&self) -> Result<Arc<dyn SqlEngine>> {
        self.sql_engine.clone().ok_or_else(|| Error::conflict(NO_ENGINE))
    }
}
