//! Bytes on their way to a row.

use std::sync::Arc;

use super::rows::StoredPayload;
use crate::{Result, Sql, StoreError, values};

/// [`crate::Store::stage`] makes large ones.
pub struct Payload {
    stored: StoredPayload,
    staging: Staging,
}

/// What keeps its segment until a write has counted it.
pub(super) enum Staging {
    None,
    File {
        _until_dropped: Arc<dyn Send + Sync>,
    },
    /// With how many rows of `segment_bytes` its segment has.
    FirstOfRows(u64),
}

impl From<Vec<u8>> for Payload {
    fn from(inline: Vec<u8>) -> Self {
        let stored = StoredPayload { size: inline.len() as i64, inline, segment: None, start: 0 };
        Self { stored, staging: Staging::None }
    }
}

impl Payload {
    pub(super) fn in_segment(name: &str, start: usize, size: usize, staging: Staging) -> Self {
        let segment = Some(name.to_owned());
        Self { stored: StoredPayload { inline: Vec::new(), segment, start: start as i64, size: size as i64 }, staging }
    }

    /// Gives the values for a row, which the same write must add. It must keep all that were staged with this one.
    pub fn keep(self, sql: &dyn Sql) -> Result<StoredPayload> {
        let Some(name) = &self.stored.segment else { return Ok(self.stored) };
        if let Staging::FirstOfRows(rows) = self.staging
            && sql.execute("UPDATE segment_bytes SET staged_at = NULL WHERE name = $1", values![name])? != rows
        {
            return Err(StoreError::Other("a large write has waited too long for its commit; send it again".into()));
        }
        let statement = "INSERT INTO segments (name, uses) VALUES ($1, 1) \
             ON CONFLICT (name) DO UPDATE SET uses = segments.uses + 1";
        sql.run(statement, values![name])?;
        Ok(self.stored)
    }
}
