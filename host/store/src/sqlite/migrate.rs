use super::connection::Connection;
use crate::{Result, Sql, StoreError};

/// A released migration never changes; a change to the schema is a new file.
const MIGRATIONS: [&str; 5] = [
    include_str!("migrations/001-record.sql"),
    include_str!("migrations/002-long-runs.sql"),
    include_str!("migrations/003-installed-plugins.sql"),
    include_str!("migrations/004-streams.sql"),
    include_str!("migrations/005-pipelines.sql"),
];

pub(super) fn to_latest(connection: &Connection) -> Result<()> {
    let version: i64 = (connection as &dyn Sql).one("PRAGMA user_version", &[])?;
    let pending = MIGRATIONS.get(version as usize..).ok_or_else(|| {
        let known = MIGRATIONS.len();
        StoreError::Other(format!("the database has format {version}, from a newer Stepwell, and this one reads up to {known}; upgrade Stepwell"))
    })?;
    for (migration, reached) in pending.iter().zip(version + 1..) {
        connection.script(&format!("BEGIN IMMEDIATE; {migration}; PRAGMA user_version = {reached}; COMMIT"))?;
    }
    Ok(())
}
