//! The segments' files. A file is its payloads one after another, and each of those has its own checksum.

use std::fs::{File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use parking_lot::Mutex;
use tokio::sync::RwLock;

use super::payload::{Payload, Staging};
use super::reader::SegmentReader;
use crate::room::has_room_for;
use crate::{Result, StoreError};

/// Beside the database's file.
pub const SEGMENT_FOLDER: &str = "segments";
const EXTENSION: &str = ".segment";
/// A file takes no more payloads past this, so that removing one is quick.
const FULL_BYTES: usize = 64 << 20;
/// A commit's sync may have to wait for whatever else the disk has been given, so that is kept small.
const UNSYNCED_BYTES: usize = 1 << 20;

pub struct SegmentFolder {
    path: PathBuf,
    folder: File,
    /// Starts the names of this process's files.
    prefix: String,
    next_number: AtomicU64,
    /// Files that no write will count, if none has yet.
    unchecked: Mutex<Vec<String>>,
    has_looked: AtomicBool,
    readers: Arc<RwLock<()>>,
}

/// A file that a write may yet count.
struct Staged {
    folder: Arc<SegmentFolder>,
    name: String,
}

impl Drop for Staged {
    fn drop(&mut self) {
        self.folder.unchecked.lock().push(std::mem::take(&mut self.name));
    }
}

impl SegmentFolder {
    pub(crate) fn beside(database: &Path) -> Result<Arc<Self>> {
        let path = database.with_file_name(SEGMENT_FOLDER);
        if !path.is_dir() {
            std::fs::create_dir(&path)?;
            File::open(path.join(".."))?.sync_all()?;
        }
        Ok(Arc::new(Self {
            folder: File::open(&path)?,
            prefix: format!("{}-", uuid::Uuid::new_v4().simple()),
            next_number: AtomicU64::new(0),
            unchecked: Mutex::default(),
            has_looked: AtomicBool::new(false),
            readers: Arc::default(),
            path,
        }))
    }

    /// Blocks until they are durable. Without room for them, it is left to the database to take them or refuse.
    pub(crate) fn write(self: &Arc<Self>, payloads: Vec<Vec<u8>>) -> Result<Vec<Payload>> {
        if has_room_for(&self.folder, payloads.iter().map(|payload| payload.len() as u64).sum()) {
            match self.write_files(&payloads).map_err(StoreError::from) {
                Err(StoreError::DiskFull(_)) => {}
                written => return written,
            }
        }
        Ok(payloads.into_iter().map(Payload::from).collect())
    }

    fn write_files(self: &Arc<Self>, mut payloads: &[Vec<u8>]) -> io::Result<Vec<Payload>> {
        let mut written = Vec::with_capacity(payloads.len());
        while !payloads.is_empty() {
            let name = format!("{}{}{EXTENSION}", self.prefix, self.next_number.fetch_add(1, Ordering::Relaxed));
            let mut file = File::create_new(self.path.join(&name))?;
            let staged = Arc::new(Staged { folder: self.clone(), name });
            let (mut length, mut synced) = (0, 0);
            while length < FULL_BYTES
                && let Some(payload) = payloads.split_off_first()
            {
                if length - synced >= UNSYNCED_BYTES {
                    file.sync_data()?;
                    synced = length;
                }
                file.write_all(payload)?;
                let staging = Staging::File { _until_dropped: staged.clone() };
                written.push(Payload::in_segment(&staged.name, length, payload.len(), staging));
                length += payload.len();
            }
            file.sync_data()?;
        }
        self.folder.sync_all()?;
        Ok(written)
    }

    pub(crate) async fn reader(&self) -> SegmentReader {
        SegmentReader::in_process(&self.path, self.readers.clone().read_owned().await)
    }

    /// Only for those that have begun.
    pub(crate) async fn wait_for_readers(&self) {
        drop(self.readers.write().await);
    }

    /// Blocks. Says whether they have gone, which they do not while a backup is being taken.
    pub(crate) fn remove(&self, names: &[String]) -> Result<bool> {
        match File::open(&self.path)?.try_lock() {
            Err(TryLockError::WouldBlock) => return Ok(false),
            locked => locked.map_err(io::Error::from)?,
        }
        for name in names {
            match std::fs::remove_file(self.path.join(name)) {
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                removed => removed?,
            }
        }
        Ok(true)
    }

    /// Blocks, the first time. An earlier process may have ended between writing a file and counting it.
    pub(crate) fn look_for_earlier_files(&self) -> Result<()> {
        if self.has_looked.load(Ordering::Relaxed) {
            return Ok(());
        }
        for entry in std::fs::read_dir(&self.path)? {
            let name = entry?.file_name().into_string().unwrap_or_default();
            if name.ends_with(EXTENSION) && !name.starts_with(&self.prefix) {
                self.unchecked.lock().push(name);
            }
        }
        self.has_looked.store(true, Ordering::Relaxed);
        Ok(())
    }

    pub(crate) fn take_unchecked(&self, most: usize) -> Vec<String> {
        let mut unchecked = self.unchecked.lock();
        let kept = unchecked.len().saturating_sub(most);
        unchecked.split_off(kept)
    }

    pub(crate) fn check_later(&self, names: Vec<String>) {
        self.unchecked.lock().extend(names);
    }
}
