//! Compiled components on disk, each beside its plugin's description.
//!
//! An entry is native code, so the folder must be private to the user. Any entry that is missing,
//! damaged or from another version of the engine is a miss.

use std::hash::Hash;
use std::io::Write;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use wasmtime::Engine;
use wasmtime::component::Component;
use xxhash_rust::xxh3::{Xxh3, xxh3_128};

pub(crate) struct Cache {
    folder: PathBuf,
    engine_hash: u64,
}

impl Cache {
    pub fn open(folder: &Path, engine: &Engine) -> std::io::Result<Self> {
        std::fs::DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
        let metadata = std::fs::metadata(folder)?;
        if metadata.uid() != rustix::process::geteuid().as_raw() || metadata.mode() & 0o022 != 0 {
            return Err(std::io::Error::other(
                "another user can write to it; run `chmod 700` on it, or choose another",
            ));
        }
        let mut hasher = Xxh3::new();
        engine.precompile_compatibility_hash().hash(&mut hasher);
        Ok(Self { folder: folder.to_owned(), engine_hash: hasher.digest() })
    }

    fn path(&self, digest: &str, extension: &str) -> PathBuf {
        self.folder.join(format!("{digest}-{:016x}.{extension}", self.engine_hash))
    }

    /// An entry's bytes, if the checksum that follows them holds.
    fn read(&self, digest: &str, extension: &str) -> Option<Vec<u8>> {
        let mut bytes = std::fs::read(self.path(digest, extension)).ok()?;
        let checksum = bytes.split_off(bytes.len().checked_sub(size_of::<u128>())?);
        (checksum == xxh3_128(&bytes).to_le_bytes()).then_some(bytes)
    }

    fn write(&self, digest: &str, extension: &str, bytes: &[u8]) {
        let write = || -> std::io::Result<()> {
            let mut file = tempfile::NamedTempFile::new_in(&self.folder)?;
            file.write_all(bytes)?;
            file.write_all(&xxh3_128(bytes).to_le_bytes())?;
            file.persist(self.path(digest, extension))?;
            Ok(())
        };
        if let Err(error) = write() {
            tracing::warn!("a compiled plugin could not be cached in {}: {error}", self.folder.display());
        }
    }

    pub fn description(&self, digest: &str) -> Option<String> {
        String::from_utf8(self.read(digest, "description")?).ok()
    }

    pub fn keep_description(&self, digest: &str, description: &str) {
        self.write(digest, "description", description.as_bytes());
    }

    pub fn component(&self, digest: &str, engine: &Engine) -> Option<Component> {
        let bytes = self.read(digest, "code")?;
        // SAFETY: only `keep_component` writes these bytes, in a folder that no other user can write to.
        #[expect(unsafe_code)]
        unsafe { Component::deserialize(engine, bytes) }.ok()
    }

    pub fn keep_component(&self, digest: &str, compiled: &[u8]) {
        self.write(digest, "code", compiled);
    }
}
