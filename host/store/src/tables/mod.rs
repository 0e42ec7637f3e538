//! The tables and their queries.

pub mod access;
pub mod assets;
pub mod connectors;
pub mod expiry;
pub mod facts;
pub mod hosts;
pub mod invocations;
pub mod job_files;
pub mod lanes;
pub mod misfits;
pub mod pipelines;
pub mod plugins;
pub mod resources;
pub mod topic_gaps;
pub mod topics;
pub mod traces;
pub mod wakes;

use crate::sql::values;
use crate::{Result, Sql};

pub fn setting(sql: &dyn Sql, name: &str) -> Result<Option<String>> {
    sql.first("SELECT value FROM settings WHERE name = $1", values![name])
}

/// Keeps other hosts from changing it until this transaction ends.
pub fn hold_setting(sql: &dyn Sql, name: &str) -> Result<()> {
    sql.query(&format!("SELECT 1 FROM settings WHERE name = $1{}", sql.locking(" FOR SHARE")), values![name]).map(drop)
}

pub fn set_setting(sql: &dyn Sql, name: &str, value: &str) -> Result<()> {
    sql.run(
        "INSERT INTO settings (name, value) VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET value = $2",
        values![name, value],
    )
}

/// Where a page of a list starts, and how long it is.
#[derive(Clone, Copy)]
pub struct Window {
    /// The `seq` of the last row of the page before.
    pub after: Option<i64>,
    pub limit: i64,
}

impl Window {
    pub const ALL: Self = Self { after: None, limit: i64::MAX };
}
