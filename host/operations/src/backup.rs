//! Backups. One is a data folder of its own, on SQLite, whatever it was taken of.

use std::fs::File;
use std::path::{Path, PathBuf};

use stepwell_contract::Content;
use stepwell_egress::S3;

use stepwell_base::{CONTENT_FOLDER, DATABASE_FILE, DataFolder, Error, KEY_FILE, Result, write_private};
use stepwell_record::{ContentLocation, S3Content};
use stepwell_store::{
    ContentStore, Database, FolderContent, Location, Pool, Postgres, SEGMENT_FOLDER, StoreError, copy_database, is_hash,
};

/// Where a service keeps what it has.
pub struct Deployment {
    pub data: PathBuf,
    pub database: Option<Postgres>,
}

pub struct Copied {
    pub rows: u64,
    pub files: u64,
    pub has_key: bool,
}

async fn blocking<T: Send + 'static>(work: impl FnOnce() -> Result<T, StoreError> + Send + 'static) -> Result<T> {
    Ok(tokio::task::spawn_blocking(work).await.map_err(Error::internal)??)
}

fn content_in(folder: &Path) -> Result<FolderContent, StoreError> {
    Ok(FolderContent::open(&folder.join(CONTENT_FOLDER))?)
}

/// Checks each file against the hash in its name.
async fn copy_content(from: &Path, to: &dyn ContentStore) -> Result<u64> {
    let folder = from.join(CONTENT_FOLDER).join("Data");
    let mut count = 0;
    if !folder.exists() {
        return Ok(0);
    }
    for entry in std::fs::read_dir(folder).map_err(StoreError::from)? {
        let path = entry.map_err(StoreError::from)?.path();
        let Some(hash) = path.file_stem().and_then(|stem| stem.to_str()).filter(|stem| is_hash(stem)) else { continue };
        if to.put(File::open(&path).and_then(Content::from_file).map_err(StoreError::from)?).await?.0 != hash {
            return Err(Error::invalid(format!(
                "{} is damaged, as its hash differs; restore that file from elsewhere",
                path.display()
            )));
        }
        count += 1;
    }
    Ok(count)
}

fn copy_key(from: &Path, to: &Path) -> Result<bool, StoreError> {
    if !from.join(KEY_FILE).exists() {
        return Ok(false);
    }
    let key = std::fs::read_to_string(from.join(KEY_FILE))?;
    write_private(&to.join(KEY_FILE), key.trim())?;
    Ok(true)
}

fn require_database(folder: &Path, fix: &str) -> Result<PathBuf> {
    Some(folder.join(DATABASE_FILE))
        .filter(|path| path.is_file())
        .ok_or_else(|| Error::invalid(format!("{} has no {DATABASE_FILE}; {fix}", folder.display())))
}

/// Also keeps a service from starting on it meanwhile.
fn claim_new(folder: &Path) -> Result<DataFolder> {
    if folder.join(DATABASE_FILE).exists() {
        return Err(Error::invalid(format!("{} holds a database already; give a new folder", folder.display())));
    }
    DataFolder::lock(folder)
}

impl Deployment {
    /// Its service may be running.
    pub async fn back_up(self, to: &Path) -> Result<Copied> {
        let from = match self.database {
            Some(server) => Location::Server(server),
            None => Location::File(require_database(
                &self.data,
                "give the service's --data, and its --database if it has one",
            )?),
        };
        let _lock = claim_new(to)?;
        let partial = tempfile::tempdir_in(to).map_err(StoreError::from)?;
        let copy = partial.path().join(DATABASE_FILE);
        let (segments, into) = (self.data.join(SEGMENT_FOLDER), Location::File(copy.clone()));
        let rows = blocking(move || copy_database(&from, &segments, &into)).await?;
        // Content is stored before the rows that name it and never removed, so copying it second misses none.
        let files = copy_content(&self.data, &content_in(to)?).await?;
        let has_key = copy_key(&self.data, to)?;
        // Last, so that a backup that was cut short is not taken for one.
        std::fs::rename(copy, to.join(DATABASE_FILE))
            .and_then(|()| File::open(to)?.sync_all())
            .map_err(StoreError::from)?;
        Ok(Copied { rows, files, has_key })
    }

    /// Into one that is new. `content` is where its content is to be, if not in its folder.
    pub async fn restore(self, from: &Path, content: Option<(S3, ContentLocation)>) -> Result<Copied> {
        let saved = require_database(from, "give a folder that `stepwell backup` has made")?;
        let _lock = claim_new(&self.data)?;
        let folder = content_in(&self.data)?;
        let scratch = tempfile::tempdir_in(&self.data).map_err(StoreError::from)?;
        let files = match content {
            Some((s3, location)) => copy_content(from, &S3Content { s3, location, scratch: folder }).await?,
            None => copy_content(from, &folder).await?,
        };
        let to = self.database.map_or_else(|| Location::File(self.data.join(DATABASE_FILE)), Location::Server);
        let rows = blocking(move || {
            // One of an earlier version is migrated, in a copy. A folder that has been served may have a log too.
            for name in [DATABASE_FILE.to_owned(), format!("{DATABASE_FILE}-wal")]
                .iter()
                .filter(|name| saved.with_file_name(name).exists())
            {
                std::fs::copy(saved.with_file_name(name), scratch.path().join(name))?;
            }
            let migrated = Location::File(scratch.path().join(DATABASE_FILE));
            Pool::open(&migrated)?.close();
            copy_database(&migrated, &saved.with_file_name(SEGMENT_FOLDER), &to)
        });
        Ok(Copied { rows: rows.await?, files, has_key: copy_key(from, &self.data)? })
    }
}
