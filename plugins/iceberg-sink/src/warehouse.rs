//! The folder in S3 that holds the table. Nothing outside it is read or written, whatever the metadata says.

use std::hash::Hasher;

use siphasher::sip128::{Hasher128, SipHasher13};
use stepwell_sdk::prelude::*;
use stepwell_sdk::sink::{Object, s3_put_objects};
use stepwell_sdk::{Problem, now_ms};

use crate::unusable;

/// A manifest, or a table's metadata, is held whole.
const MAX_READ_BYTES: u64 = 64 << 20;

pub struct Warehouse {
    bucket: String,
    /// Empty, or ends with a slash.
    prefix: String,
    names: SipHasher13,
    /// The paths that were put since this was last emptied.
    pub written: Vec<String>,
}

fn bucket_and_key(path: &str) -> Option<(&str, &str)> {
    let place = ["s3://", "s3a://", "s3n://"].iter().find_map(|scheme| path.strip_prefix(scheme))?;
    let (bucket, key) = place.split_once('/').unwrap_or((place, ""));
    (!key.split('/').any(|part| matches!(part, "." | ".."))).then_some((bucket, key))
}

impl Warehouse {
    /// `id` is the instance's.
    pub fn new(location: &str, id: &str) -> Result<Self, Problem> {
        let is_plain = |each: char| each.is_ascii_alphanumeric() || "-._".contains(each);
        let is_bucket = |name: &str| name.starts_with(char::is_alphanumeric) && name.chars().all(is_plain);
        let place = bucket_and_key(location).filter(|(bucket, _)| location.starts_with("s3://") && is_bucket(bucket));
        let Some((bucket, folder)) = place else {
            let fix = "write s3://BUCKET/FOLDER, and put the name of a REST catalog's warehouse in `rest.warehouse`";
            return Err(Problem::new("warehouse", "this is not a place in S3", fix));
        };
        let prefix = folder.split('/').filter(|part| !part.is_empty()).flat_map(|part| [part, "/"]).collect();
        let mut names = SipHasher13::new();
        names.write(id.as_bytes());
        Ok(Self { bucket: bucket.to_owned(), prefix, names, written: Vec::new() })
    }

    /// Ends with a slash.
    pub fn root(&self) -> String {
        format!("s3://{}/{}", self.bucket, self.prefix)
    }

    /// A guest has no randomness. This depends on the instance's id, and on the time of this call and each before it.
    pub fn unique(&mut self) -> u128 {
        self.names.write_u64(now_ms());
        self.names.finish128().as_u128()
    }

    pub fn uuid(&mut self) -> String {
        let hex = format!("{:032x}", self.unique());
        format!("{}-{}-4{}-8{}-{}", &hex[..8], &hex[8..12], &hex[13..16], &hex[17..20], &hex[20..])
    }

    pub fn key<'a>(&self, path: &'a str) -> Result<&'a str> {
        match bucket_and_key(path) {
            Some((bucket, key)) if bucket == self.bucket && key.starts_with(&self.prefix) => Ok(key),
            _ => Err(unusable(format!(
                "{path:.300} is outside {}; set `warehouse` to a folder that holds the whole table",
                self.root()
            ))),
        }
    }

    pub fn read(&self, path: &str) -> Result<Vec<u8>> {
        let content = aws::s3_get_object(&self.bucket, self.key(path)?)?;
        let size = content.size().map_or_else(|| content.length(), Ok)?;
        read_whole(&content, size, path)
    }

    /// Fetches only what is read.
    pub fn open(&self, path: &str) -> Result<Content> {
        aws::s3_open_object(&self.bucket, self.key(path)?, None)
    }

    pub fn put(&mut self, path: &str, body: Content) -> Result<()> {
        self.put_all(vec![(path.to_owned(), body)])
    }

    /// Several at once.
    pub fn put_all(&mut self, files: Vec<(String, Content)>) -> Result<()> {
        let mut objects = Vec::new();
        for (path, body) in files {
            objects.push(Object {
                key: self.key(&path)?.into(),
                body,
                content_type: "application/octet-stream".into(),
            });
            self.written.push(path);
        }
        s3_put_objects(&self.bucket, objects).into_iter().collect()
    }

    /// For files that nothing refers to, so one that stays does no harm.
    pub fn remove(&self, paths: &[String]) {
        let removed = paths.iter().try_for_each(|path| aws::s3_delete_object(&self.bucket, self.key(path)?));
        if let Err(failure) = removed {
            log::warn(format!("files that the table does not use were left behind: {}", failure.message));
        }
    }

    pub fn check_listing(&self) -> Result<()> {
        match aws::s3_list_objects(&self.bucket, &self.prefix, None) {
            // A folder of `--buckets`, which the first write makes.
            Err(failure) if failure.code == "NoSuchKey" => Ok(()),
            listed => listed.map(drop),
        }
    }
}

/// With no second copy, since Wasm memory never shrinks. `size` is what to expect.
pub fn read_whole(content: &Content, size: u64, name: &str) -> Result<Vec<u8>> {
    check_size(size, name)?;
    let mut bytes = Vec::with_capacity(size as usize);
    while let Some(chunk) = content.next_chunk()? {
        bytes.extend(chunk);
        check_size(bytes.len() as u64, name)?;
    }
    Ok(bytes)
}

pub fn check_size(size: u64, name: &str) -> Result<()> {
    if size <= MAX_READ_BYTES {
        return Ok(());
    }
    let message = format!("{name} has more than 64 MiB; expire the table's old snapshots, and rewrite its manifests");
    Err(Failure::permanent("TooLarge", message))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_paths_within_the_folder_have_a_key() {
        let warehouse = Warehouse::new("s3://lake/tables/", "").ok().unwrap();
        assert_eq!(warehouse.key("s3a://lake/tables/t/a b").ok(), Some("tables/t/a b"));
        for path in ["s3://lake/tables-2/t", "s3://lakes/tables/t", "s3://lake/tables/../t", "file:///lake/tables/t"] {
            assert!(warehouse.key(path).is_err(), "{path}");
        }
    }
}
