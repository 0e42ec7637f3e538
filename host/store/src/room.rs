//! Keeps SQLite able to free room on a full disk, and gives that room back to the file system.
//!
//! Even a delete must first be written to the write-ahead log. Three things make sure that it can be:
//!
//! - The database's file is extended before a commit that adds pages. A checkpoint thus never needs room, and the log
//!   can always be emptied and used again.
//! - A reserve file holds room that is released only for the commit of a write that may use it, and then taken again.
//! - Other writes stop a little before the disk is full.
//!
//! Only the writing thread changes anything here.

use std::fs::{File, OpenOptions};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use rustix::fs::{FallocateFlags, fallocate, fstatvfs};
use rustix::io::Errno;

use crate::connection::Connection;
use crate::{Result, Sql, StoreError};

const KIB: u64 = 1024;
const MIB: u64 = 1024 * KIB;
const RESERVE: u64 = 2 * MIB;
/// With less than this free, the disk counts as full.
const LEAST_FREE: u64 = 256 * KIB;
/// With less than this free, the log is emptied after each commit.
const TIGHT: u64 = 32 * MIB;
const GROWTH_STEP: u64 = 64 * KIB;
/// Fewer unused bytes are not worth giving back.
const LEAST_UNUSED: u64 = 128 * KIB;
/// A database up to this size is rebuilt at once, and in memory.
const QUICK_REBUILD: u64 = 64 * MIB;
/// The value of `PRAGMA auto_vacuum` that lets a file shrink in steps.
const INCREMENTAL: u64 = 2;

/// When unused pages are given back.
#[derive(Clone, Copy, PartialEq)]
pub enum Shrink {
    Always,
    /// Only if they are a quarter of the file or the disk is nearly full, since new rows would soon fill a few.
    IfWorthwhile,
}

pub(crate) struct Room {
    /// Must outlive the connections: closing any handle on a file drops all of the process's locks on it.
    database: File,
    reserve: File,
    log: PathBuf,
    /// How much the file could not grow by, until it next grows.
    refused_growth: AtomicU64,
    /// A quota, or a limit on file size, shows only by a write that fails.
    was_refused: AtomicBool,
    /// After a rebuild has failed, how many bytes must be unused before the next try.
    rebuild_from: AtomicU64,
}

/// The database as a transaction found it.
pub(crate) struct Before {
    changes: u64,
    /// Known only for a transaction that may use the reserve.
    size: Option<u64>,
}

fn number(sql: &dyn Sql, query: &str) -> Result<u64> {
    Ok(sql.one::<i64>(query, &[])? as u64)
}

fn pragma(sql: &dyn Sql, setting: &str) -> Result<()> {
    sql.query(&format!("PRAGMA {setting}"), &[]).map(drop)
}

fn size(sql: &dyn Sql) -> Result<u64> {
    Ok(number(sql, "PRAGMA page_count")? * number(sql, "PRAGMA page_size")?)
}

fn unused(sql: &dyn Sql) -> Result<u64> {
    Ok(number(sql, "PRAGMA freelist_count")? * number(sql, "PRAGMA page_size")?)
}

/// Waits only briefly for readers, as a backup may read for long. The next one catches up.
fn checkpoint(sql: &dyn Sql, mode: &str) -> Result<()> {
    let usual = number(sql, "PRAGMA busy_timeout")?;
    pragma(sql, "busy_timeout = 250")?;
    let done = pragma(sql, &format!("wal_checkpoint({mode})"));
    pragma(sql, &format!("busy_timeout = {usual}")).and(done)
}

/// Extends a file to `length` with blocks that are really its own.
fn extend(file: &File, length: u64) -> io::Result<()> {
    let present = file.metadata()?.len();
    if present >= length {
        return Ok(());
    }
    match fallocate(file, FallocateFlags::empty(), present, length - present) {
        Err(Errno::OPNOTSUPP) => file.write_all_at(&vec![0; (length - present) as usize], present),
        allocated => Ok(allocated?),
    }
}

/// A file system that does not tell is taken to have room.
fn free_beside(file: &File) -> u64 {
    let told = fstatvfs(file).ok().filter(|disk| disk.f_blocks > 0);
    told.map_or(u64::MAX, |disk| disk.f_bavail.saturating_mul(disk.f_frsize))
}

/// For files beside the database, which leave the last of the disk to it.
pub(crate) fn has_room_for(folder: &File, bytes: u64) -> bool {
    free_beside(folder) >= TIGHT.saturating_add(bytes)
}

fn full() -> StoreError {
    StoreError::DiskFull("the disk is full".into())
}

impl Room {
    /// Before the database is opened, which takes a little room too.
    pub fn open(path: &Path) -> Result<Self> {
        let open = |path: &Path| OpenOptions::new().write(true).create(true).truncate(false).open(path);
        let room = Self {
            database: open(path)?,
            reserve: open(&path.with_file_name("reserve"))?,
            log: path.with_file_name(format!("{}-wal", path.file_name().unwrap_or_default().display())),
            refused_growth: AtomicU64::new(0),
            was_refused: AtomicBool::new(false),
            rebuild_from: AtomicU64::new(0),
        };
        if room.is_tight() {
            room.reserve.set_len(0)?;
        }
        Ok(room)
    }

    fn free(&self) -> u64 {
        free_beside(&self.database)
    }

    pub fn is_tight(&self) -> bool {
        self.was_refused.load(Relaxed) || self.free() < TIGHT
    }

    /// Fails if there is no room for writes like the last.
    pub fn check(&self) -> Result<()> {
        if self.free() < LEAST_FREE.max(self.refused_growth.load(Relaxed)) { Err(full()) } else { Ok(()) }
    }

    /// Takes as much of it as there is room for.
    pub fn take_reserve(&self) {
        let held = self.reserve.metadata().map_or(RESERVE, |file| file.len());
        if held < RESERVE {
            let _ = extend(&self.reserve, RESERVE.min(held.saturating_add(self.free())));
        }
    }

    fn with_reserve<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.reserve.set_len(0)?;
        let done = work();
        self.take_reserve();
        done
    }

    pub fn begin(&self, connection: &dyn Connection, may_use_reserve: bool) -> Result<Before> {
        let size = if may_use_reserve { Some(size(connection)?) } else { None };
        Ok(Before { changes: connection.changes_so_far(), size })
    }

    pub fn commit(&self, connection: &dyn Connection, before: &Before) -> Result<()> {
        if connection.changes_so_far() == before.changes {
            return connection.commit();
        }
        let size = size(connection)?;
        let Some(size_before) = before.size else {
            self.take_reserve();
            self.grow(size, LEAST_FREE)?;
            connection.commit()?;
            if self.is_tight() {
                let _ = checkpoint(connection, "PASSIVE");
            }
            self.was_refused.store(false, Relaxed);
            return Ok(());
        };
        self.with_reserve(|| {
            // A delete may add rows, such as its events. Those must not use up what later ones need for the log.
            if size > size_before {
                self.grow(size, RESERVE / 2)?;
            }
            connection.commit()?;
            let _ = checkpoint(connection, "RESTART");
            Ok(())
        })
    }

    /// Makes the file hold `size` bytes, if that leaves `spare` on the disk.
    fn grow(&self, size: u64, spare: u64) -> Result<()> {
        let file = self.database.metadata()?;
        // SQLite would go on committing to it, and all of that would be lost at the next start.
        if file.nlink() == 0 {
            return Err(StoreError::Other("the database's file has been deleted; restore a backup and restart".into()));
        }
        let present = file.len();
        let growth = if size > present { size.next_multiple_of(GROWTH_STEP) - present } else { 0 };
        if self.free() < growth + spare {
            self.refused_growth.fetch_max(growth + spare, Relaxed);
            return Err(full());
        }
        if growth > 0 {
            extend(&self.database, present + growth)?;
            self.refused_growth.store(0, Relaxed);
        }
        Ok(())
    }

    /// After a transaction that found no room has been rolled back.
    pub fn note_refusal(&self, sql: &dyn Sql) {
        self.was_refused.store(true, Relaxed);
        let _ = checkpoint(sql, "PASSIVE");
    }

    /// One short step, outside any transaction. Says whether there is more to give back.
    pub fn shrink(&self, connection: &dyn Connection, when: Shrink) -> Result<bool> {
        let (size, unused, is_tight) = (size(connection)?, unused(connection)?, self.is_tight());
        let is_due = unused >= LEAST_UNUSED && (when == Shrink::Always || is_tight || unused >= size / 4);
        let can_shrink = number(connection, "PRAGMA auto_vacuum")? == INCREMENTAL;
        if can_shrink && !is_due && !is_tight {
            return Ok(false);
        }
        let step = || {
            if !can_shrink {
                self.rebuild(connection, size - unused, unused)?;
            } else if is_due {
                // Each page that moves passes through the log, with the page that points to it.
                pragma(connection, if is_tight { "incremental_vacuum(128)" } else { "incremental_vacuum(2048)" })?;
            }
            let has_more = can_shrink && is_due && self::unused(connection)? >= LEAST_UNUSED;
            if is_tight || (is_due || !can_shrink) && !has_more {
                checkpoint(connection, if has_more { "RESTART" } else { "TRUNCATE" })?;
            }
            Ok(has_more)
        };
        if !is_tight {
            return step();
        }
        if is_due {
            self.refused_growth.store(0, Relaxed);
        }
        self.with_reserve(step)
    }

    /// A database from before `auto_vacuum` was set can shrink only once it has been written anew. Writes wait for that,
    /// so a large one is left until there is much to gain.
    fn rebuild(&self, connection: &dyn Connection, used: u64, unused: u64) -> Result<()> {
        let room = self.free().saturating_add(self.log.metadata().map_or(0, |log| log.len()));
        let is_worthwhile = used <= QUICK_REBUILD || unused >= used / 3;
        if !is_worthwhile || room < used + used / 8 || unused < self.rebuild_from.load(Relaxed) {
            return Ok(());
        }
        checkpoint(connection, "RESTART")?;
        pragma(connection, "auto_vacuum = INCREMENTAL")?;
        if used > QUICK_REBUILD {
            tracing::info!(bytes = used, "rebuilding the database once, so that it can shrink; writes wait for that");
            pragma(connection, "temp_store = FILE")?;
        }
        if let Err(error) = connection.command("VACUUM") {
            tracing::warn!("the database could not be rebuilt, so it will reuse its room and not shrink: {error}");
            self.rebuild_from.store(2 * unused + LEAST_UNUSED, Relaxed);
        }
        pragma(connection, "temp_store = MEMORY")
    }
}
