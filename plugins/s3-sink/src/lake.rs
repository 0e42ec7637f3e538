//! Carries out what the ledger plans: store the plan, upload, commit.

use std::collections::BTreeMap;

use stepwell_sdk::prelude::*;
use stepwell_sdk::sink::{Batch, Moment, NO_FILE, Object, Sink, Spool, checkpoint, s3_put_objects};
use stepwell_sdk::{Problem, Settings, now_ms};

use crate::folders::{Folders, OVERSIZE};
use crate::ledger::{Ledger, Rolling};

/// One call uploads this many files, or stops at the first that brings it to this size.
const FILES_AT_ONCE: usize = 16;
const BYTES_AT_ONCE: u64 = 16 << 20;

pub enum Naming {
    Parts,
    Times,
}

pub struct Place {
    pub bucket: String,
    pub prefix: String,
    pub naming: Naming,
    pub extension: String,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    location: String,
    layout: String,
    ledger: Ledger,
}

pub struct Lake {
    id: String,
    place: Place,
    folders: Folders,
    rolling: Rolling,
    spool: Spool,
    /// With every field, since its folder holds none.
    oversize_spool: Spool,
    ledger: Ledger,
    /// Folders and indexes of the files still to upload, last first.
    due: Vec<(String, usize)>,
    is_stored: bool,
}

impl Lake {
    pub fn open<P>(settings: &Settings<P>, place: Place, folders: Folders, rolling: Rolling) -> Result<Self, Problem> {
        if settings.is_change_stream {
            return Err(Problem::new(
                "",
                "files cannot take a change stream's updates and deletes",
                "attach an append stream",
            ));
        }
        let mut lake = Self {
            id: settings.id.clone(),
            spool: Spool::open(&settings.format, &folders.left_out)?,
            oversize_spool: Spool::open(&settings.format, &[])?,
            ledger: Ledger::default(),
            due: Vec::new(),
            is_stored: true,
            place,
            folders,
            rolling,
        };
        let Some(state) = &settings.state else { return Ok(lake) };
        let mut stored: Stored = serde_json::from_slice(state).map_err(|error| {
            Problem::new("", format!("its stored state cannot be read: {error}"), "reset its state")
        })?;
        if stored.location != lake.location() {
            // The new place gets all that the old one may or may not have got.
            stored.ledger.folders.clear();
        } else if stored.layout != lake.layout() && !stored.ledger.folders.is_empty() {
            let cause = format!(
                "it stopped with files under way as {}, whose records would now be written twice",
                stored.layout
            );
            return Err(Problem::new("", cause, "go back to that until it has stopped cleanly, or reset its state"));
        }
        lake.ledger = stored.ledger.taken_over();
        Ok(lake)
    }

    fn location(&self) -> String {
        format!("{}/{}", self.place.bucket, self.place.prefix)
    }

    fn layout(&self) -> String {
        format!("{}, partitioned by `{}`", self.place.extension, self.folders.text)
    }

    fn store(&mut self) -> Result<()> {
        if !self.is_stored {
            let stored = Stored { location: self.location(), layout: self.layout(), ledger: self.ledger.to_store() };
            let (position, delivered) = self.ledger.offsets();
            checkpoint(position, delivered, &serde_json::to_vec(&stored)?)?;
        }
        self.is_stored = true;
        Ok(())
    }

    /// Fails only if none of the files that it has tried got through.
    fn upload_some(&mut self) -> Result<()> {
        let content_type = match self.place.extension.as_str() {
            "json" => "application/x-ndjson",
            "parquet" => "application/vnd.apache.parquet",
            "avro" => "application/avro",
            _ => "application/octet-stream",
        };
        let (mut objects, mut bytes) = (Vec::new(), 0);
        for (path, index) in self.due.iter().rev().take(FILES_AT_ONCE) {
            let file = &self.ledger.folders[path].files[*index];
            let body = if path == OVERSIZE { &self.oversize_spool } else { &self.spool }.encode(file.number)?;
            objects.push(Object {
                key: format!("{}{path}{}", self.place.prefix, file.name),
                body,
                content_type: content_type.into(),
            });
            bytes += file.size;
            if bytes >= BYTES_AT_ONCE {
                break;
            }
        }
        let tried = self.due.split_off(self.due.len() - objects.len());
        let (mut has_progressed, mut failure) = (false, None);
        for ((path, index), result) in tried.into_iter().rev().zip(s3_put_objects(&self.place.bucket, objects)) {
            let file = &mut self.ledger.folders.entry(path.clone()).or_default().files[index];
            match result {
                Ok(()) => {
                    file.mark_written();
                    has_progressed = true;
                }
                Err(cause) => {
                    file.mark_in_doubt();
                    self.due.push((path, index));
                    failure = Some(cause);
                }
            }
        }
        failure.filter(|_| !has_progressed).map_or(Ok(()), Err)
    }
}

impl Sink for Lake {
    fn write(&mut self, batch: &Batch) -> Result<()> {
        let (groups, first, times) =
            (batch.group_by(&self.folders.fields)?, batch.offset(), (batch.appended_ms(), now_ms()));
        // Values that differ may still share a folder.
        let mut paths = BTreeMap::new();
        let number = |values: &Vec<Option<String>>| {
            let next = paths.len();
            *paths.entry(self.folders.of(values)).or_insert(next)
        };
        let folder_of_group: Vec<usize> = groups.values.iter().map(number).collect();
        let mut members = vec![Vec::new(); paths.len()];
        groups
            .of_record
            .iter()
            .enumerate()
            .for_each(|(index, group)| members[folder_of_group[*group as usize]].push(index));

        let oversize = paths.remove_entry(OVERSIZE);
        if oversize.is_some() {
            log::warn(format!(
                "some records' partition values are too long for a folder, so they go whole to {OVERSIZE}"
            ));
        }
        for (spool, paths) in [(&self.spool, paths), (&self.oversize_spool, oversize.into_iter().collect())] {
            if paths.is_empty() {
                continue;
            }
            let sizes = spool.measure(batch)?;
            let mut files = vec![NO_FILE; sizes.len()];
            for (path, folder) in paths {
                let records: Vec<_> =
                    members[folder].iter().map(|index| (first + *index as u64, sizes[*index])).collect();
                let numbers = self.ledger.assign(path, &records, times, &self.rolling);
                members[folder].iter().zip(numbers).for_each(|(index, number)| files[*index] = number);
            }
            spool.add(&files)?;
        }
        self.ledger.read = batch.end();
        Ok(())
    }

    fn advance(&mut self, moment: Moment) -> Result<Option<u64>> {
        if self.due.is_empty() {
            if self.ledger.read == 0 || self.ledger.is_rebuilding() {
                return Ok(None);
            }
            let (now, id, Place { naming, extension, .. }) = (now_ms(), &self.id, &self.place);
            self.due = self.ledger.plan(moment, now, &self.rolling, |number| match naming {
                Naming::Parts => format!("part-{id}-{number}.{extension}"),
                Naming::Times => format!("{now}-{}{number}.{extension}", id.replace('-', "")),
            });
            self.due.reverse();
            self.is_stored &= self.due.is_empty();
        }
        if !self.due.is_empty() {
            self.store()?;
            self.upload_some()?;
            if !self.due.is_empty() {
                return Ok(Some(0));
            }
            self.is_stored = false;
        }
        let discard =
            |path: &str, number| if path == OVERSIZE { &self.oversize_spool } else { &self.spool }.discard(number);
        self.is_stored &= !self.ledger.retire(discard);
        self.store()?;
        Ok(self.ledger.next_deadline(moment, &self.rolling).map(|deadline| deadline.saturating_sub(now_ms()).max(1)))
    }
}
