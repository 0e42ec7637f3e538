//! Which records go in which file, and when a file is due. It calls no host.
//!
//! A file's key and range of offsets are stored before its upload. A restart reads the stream again from the start of
//! the oldest file that is not finished, and puts the same records under the same keys.
//!
//! Compaction is the same thing: the file stays open after its upload, and is written again when it has grown. A reader
//! sees the shorter object or the longer one, never both.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use stepwell_sdk::sink::{Moment, NO_FILE};

/// Past any of these, every file is finished. They bound memory, scratch space, and what a restart reads again.
const MOST_FOLDERS: usize = 20_000;
const MOST_SPOOLED_BYTES: u64 = 2 << 30;
const LONGEST_COMPACTION_MS: u64 = 86_400_000;

pub struct Rolling {
    pub bytes: u64,
    pub interval_ms: u64,
    pub compacted_bytes: Option<u64>,
}

impl Rolling {
    fn limit(&self) -> u64 {
        self.compacted_bytes.unwrap_or(self.bytes)
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct File {
    /// Empty until it is first due.
    pub name: String,
    /// It has its folder's records from `start` to before `end`, and its object those before `written_end`.
    start: u64,
    end: u64,
    written_end: u64,
    is_finished: bool,
    opened_ms: u64,
    /// In the spool, from 1.
    #[serde(skip)]
    pub number: u32,
    #[serde(skip)]
    pub size: u64,
    #[serde(skip)]
    written_size: u64,
    /// When its oldest unwritten record was stored, and when it was read.
    #[serde(skip)]
    waiting_since: Option<(u64, u64)>,
}

impl File {
    fn is_written(&self) -> bool {
        self.written_end >= self.end
    }

    pub fn mark_written(&mut self) {
        (self.written_end, self.written_size, self.waiting_since) = (self.end, self.size, None);
    }

    /// For one whose upload may yet arrive. It grows no more, or that upload would put a shorter object back.
    pub fn mark_in_doubt(&mut self) {
        self.is_finished = true;
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Folder {
    /// Its records before this offset are in finished objects.
    done: u64,
    pub files: Vec<File>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Ledger {
    /// How many files have been given a name.
    pub named: u64,
    pub folders: BTreeMap<String, Folder>,
    /// The offset after the last record taken.
    #[serde(skip)]
    pub read: u64,
    #[serde(skip)]
    numbered: u32,
    #[serde(skip)]
    spooled: u64,
}

impl Ledger {
    fn files(&self) -> impl Iterator<Item = &File> {
        self.folders.values().flat_map(|folder| &folder.files)
    }

    /// For one that was stored. Whoever stored it may only be frozen, with an upload ready.
    pub fn taken_over(mut self) -> Self {
        let files = self.folders.values_mut().flat_map(|folder| &mut folder.files);
        files.filter(|file| !file.is_written()).for_each(File::mark_in_doubt);
        self
    }

    /// Gives the number of the file for each of a folder's records, which come as an offset and a size.
    pub fn assign(&mut self, folder: String, records: &[(u64, u32)], times: (u64, u64), rolling: &Rolling) -> Vec<u32> {
        let Folder { done, files } = self.folders.entry(folder).or_default();
        let number_of = |&(offset, size): &(u64, u32)| {
            if offset < *done {
                return NO_FILE;
            }
            let mut index = files.partition_point(|file| file.end <= offset);
            if index == files.len() {
                match files.last_mut() {
                    Some(last) if !last.is_finished && last.size + u64::from(size) <= rolling.limit() => index -= 1,
                    last => {
                        last.into_iter().for_each(|last| last.is_finished = true);
                        // Most folders never have a second.
                        files.reserve_exact(1);
                        files.push(File { start: offset, written_end: offset, opened_ms: times.1, ..File::default() });
                    }
                }
            }
            let file = &mut files[index];
            if file.number == 0 {
                self.numbered = self.numbered % (NO_FILE - 1) + 1;
                file.number = self.numbered;
            }
            (file.end, file.size) = (file.end.max(offset + 1), file.size + u64::from(size));
            if offset < file.written_end {
                file.written_size = file.size;
            } else {
                file.waiting_since.get_or_insert(times);
            }
            self.spooled += u64::from(size);
            file.number
        };
        records.iter().map(number_of).collect()
    }

    /// After a restart, until each stored file has all its records again.
    pub fn is_rebuilding(&self) -> bool {
        self.files().any(|file| file.end > self.read)
    }

    /// When the open files are next written, and when they are next finished.
    fn deadlines(&self, moment: Moment, rolling: &Rolling) -> [Option<u64>; 2] {
        // A backlog's records are all overdue, and would make a file of each batch.
        let since = |(stored, read): (u64, u64)| if moment == Moment::Behind { read } else { stored.min(read) };
        let waiting = self.files().filter_map(|file| file.waiting_since).map(since).min();
        let opened = self.files().map(|file| file.opened_ms).min().filter(|_| rolling.compacted_bytes.is_some());
        [
            waiting.map(|since| since.saturating_add(rolling.interval_ms)),
            opened.map(|opened| opened + LONGEST_COMPACTION_MS),
        ]
    }

    pub fn next_deadline(&self, moment: Moment, rolling: &Rolling) -> Option<u64> {
        self.deadlines(moment, rolling).into_iter().flatten().min()
    }

    /// Names the files that are due for upload, and gives each one's folder and index.
    pub fn plan(
        &mut self,
        moment: Moment,
        now: u64,
        rolling: &Rolling,
        name: impl Fn(u64) -> String,
    ) -> Vec<(String, usize)> {
        let [is_time, is_old] =
            self.deadlines(moment, rolling).map(|deadline| deadline.is_some_and(|deadline| deadline <= now));
        let is_crowded =
            self.folders.len() > MOST_FOLDERS || self.spooled > MOST_SPOOLED_BYTES.max(2 * rolling.limit());
        let finishes_all =
            moment == Moment::Closing || is_old || is_crowded || (is_time && rolling.compacted_bytes.is_none());
        let mut due = Vec::new();
        for (path, folder) in &mut self.folders {
            for (index, file) in folder.files.iter_mut().enumerate() {
                file.is_finished |= finishes_all || file.size >= rolling.limit();
                if !file.is_written() && (file.is_finished || is_time || file.size - file.written_size >= rolling.bytes)
                {
                    if file.name.is_empty() {
                        file.name = name(self.named);
                        self.named += 1;
                    }
                    due.push((path.clone(), index));
                }
            }
        }
        due
    }

    /// Forgets the files that are finished and written. Says whether there were any.
    pub fn retire(&mut self, mut discard: impl FnMut(&str, u32)) -> bool {
        let mut has_retired = false;
        for (path, folder) in &mut self.folders {
            let count = folder.files.iter().take_while(|file| file.is_finished && file.is_written()).count();
            for file in folder.files.drain(..count) {
                discard(path, file.number);
                (folder.done, has_retired) = (file.end, true);
            }
        }
        let position = self.offsets().0;
        self.folders.retain(|_, folder| !folder.files.is_empty() || folder.done > position);
        if self.files().next().is_none() {
            self.spooled = 0;
        }
        has_retired
    }

    /// Where a restart must read from, and before where all has been delivered.
    pub fn offsets(&self) -> (u64, u64) {
        let unwritten = self.files().filter(|file| !file.is_written()).map(|file| file.written_end);
        (self.files().map(|file| file.start).fold(self.read, u64::min), unwritten.fold(self.read, u64::min))
    }

    /// What a restart needs. A file with no name has no object, and may be cut anew.
    pub fn to_store(&self) -> Self {
        let named = |(path, folder): (&String, &Folder)| {
            let files: Vec<File> = folder.files.iter().filter(|file| !file.name.is_empty()).cloned().collect();
            (!files.is_empty() || folder.done > 0).then(|| (path.clone(), Folder { done: folder.done, files }))
        };
        Self { named: self.named, folders: self.folders.iter().filter_map(named).collect(), ..Self::default() }
    }
}

#[cfg(test)]
mod tests;
