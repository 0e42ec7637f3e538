//! Loads payloads from their rows or their segments.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use tokio::sync::OwnedRwLockReadGuard;

use super::rows::StoredPayload;
use crate::connection::Values;
use crate::{FromRow, Result, Row, Sql, SqlValue, StoreError, values};

/// No file is removed that a transaction which begins after this was made could name.
#[derive(Default)]
pub struct SegmentReader {
    /// Absent on PostgreSQL.
    path: Option<PathBuf>,
    /// The last that was read, since the next payload is often in it too.
    open: Option<(String, File)>,
    _in_process: Option<OwnedRwLockReadGuard<()>>,
    _from_outside: Option<File>,
}

impl SegmentReader {
    pub(super) fn in_process(path: &Path, guard: OwnedRwLockReadGuard<()>) -> Self {
        Self { path: Some(path.to_owned()), _in_process: Some(guard), ..Self::default() }
    }

    /// For a folder that another process may be serving. One from before there were segments has none.
    pub(crate) fn from_outside(path: &Path) -> Result<Self> {
        let lock = if path.is_dir() { Some(File::open(path)?) } else { None };
        if let Some(lock) = &lock {
            lock.lock_shared()?;
        }
        Ok(Self { path: Some(path.to_owned()), _from_outside: lock, ..Self::default() })
    }

    pub(crate) fn is_of_a_table(&self) -> bool {
        self.path.is_none()
    }

    pub fn load(&mut self, sql: &dyn Sql, stored: StoredPayload) -> Result<Vec<u8>> {
        let Some(name) = stored.segment else { return Ok(stored.inline) };
        let Some(path) = self.path.as_ref().map(|folder| folder.join(&name)) else {
            return sql
                .one("SELECT bytes FROM segment_bytes WHERE name = $1 AND start = $2", values![name, stored.start]);
        };
        let unreadable = |error: io::Error| {
            StoreError::Other(format!(
                "{} cannot be read ({error}); restore a backup, or clear the stream or reset the pipeline that needs it",
                path.display()
            ))
        };
        let file = match self.open.take() {
            Some((open, file)) if open == name => file,
            _ => File::open(&path).map_err(unreadable)?,
        };
        let mut bytes = vec![0; stored.size as usize];
        file.read_exact_at(&mut bytes, stored.start as u64).map_err(unreadable)?;
        self.open = Some((name, file));
        Ok(bytes)
    }
}

/// Puts a payload into its row, of which `columns` are the names.
pub(crate) fn inline_payloads(
    sql: &dyn Sql,
    columns: &[String],
    row: &mut Values,
    segments: &mut SegmentReader,
) -> Result<()> {
    let places: Vec<usize> = StoredPayload::COLUMNS
        .split(", ")
        .filter_map(|wanted| columns.iter().position(|column| column == wanted))
        .collect();
    let taken = places.iter().map(|place| std::mem::replace(&mut row[*place], SqlValue::Null)).collect();
    let bytes = segments.load(sql, StoredPayload::from_row(&mut Row::new(taken))?)?;
    let size = SqlValue::Integer(bytes.len() as i64);
    for (place, value) in places.iter().zip([SqlValue::Bytes(bytes.into()), SqlValue::Null, SqlValue::Integer(0), size])
    {
        row[*place] = value;
    }
    Ok(())
}
