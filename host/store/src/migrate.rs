use crate::connection::Connection;
use crate::{Result, StoreError};

/// In SQLite's words. A released migration never changes; a change to the schema is a new file.
const MIGRATIONS: [&str; 16] = [
    include_str!("../migrations/001-record.sql"),
    include_str!("../migrations/002-long-runs.sql"),
    include_str!("../migrations/003-installed-plugins.sql"),
    include_str!("../migrations/004-streams.sql"),
    include_str!("../migrations/005-pipelines.sql"),
    include_str!("../migrations/006-hosts.sql"),
    include_str!("../migrations/007-kafka-and-flink.sql"),
    include_str!("../migrations/008-topic-gaps.sql"),
    include_str!("../migrations/009-recovery.sql"),
    include_str!("../migrations/010-refresh-tokens.sql"),
    include_str!("../migrations/011-flow.sql"),
    include_str!("../migrations/012-splits.sql"),
    include_str!("../migrations/013-entries.sql"),
    include_str!("../migrations/014-unmatched-events.sql"),
    include_str!("../migrations/015-segments.sql"),
    include_str!("../migrations/016-backlog-changes.sql"),
];

pub const LATEST: i64 = MIGRATIONS.len() as i64;

/// In the caller's transaction.
pub fn to_latest(connection: &dyn Connection) -> Result<()> {
    let version = connection.format()?;
    let pending = MIGRATIONS.get(version as usize..).ok_or_else(|| {
        StoreError::Other(format!("the database has format {version}, from a newer Stepwell, and this one reads up to {LATEST}; upgrade Stepwell"))
    })?;
    pending.iter().zip(version + 1..).try_for_each(|(migration, reached)| connection.migrate(migration, reached))
}
