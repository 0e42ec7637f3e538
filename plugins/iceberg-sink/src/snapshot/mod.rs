//! Writes a table's next snapshot: its manifests, their list, and its summary.
//!
//! A manifest is kept as it is unless it lists a file that is removed, or it is small and there are many like it.

pub mod files;
pub mod manifest;
mod schemas;

use std::collections::{BTreeMap, HashSet};
use std::rc::Rc;

use stepwell_sdk::now_ms;
use stepwell_sdk::prelude::*;

use files::{Changes, TableFile};
use manifest::{Manifest, ManifestWriter, Status};
use schemas::{entry, file};

use crate::avro::{Datum, FileWriter};
use crate::table::Table;
use crate::warehouse::Warehouse;

/// Smaller than Iceberg's 8 MiB, since a stream's commits write the last one again and again.
const TARGET_MANIFEST_BYTES: i64 = 2 << 20;
const MANIFESTS_BEFORE_MERGING: usize = 20;

/// The files that a manifest lists, other than as deleted.
pub fn files_in(manifest: &Manifest, warehouse: &Warehouse) -> Result<Vec<Rc<TableFile>>> {
    let (mut files, path) = (Vec::new(), manifest.path().into());
    manifest.read(warehouse, |entry| {
        files.push(TableFile::read(entry.get(entry::FILE), manifest.spec_id(), &path).into());
        Ok(())
    })?;
    Ok(files)
}

/// What goes into one new manifest.
#[derive(Default)]
struct Merge {
    is_data: bool,
    spec_id: i32,
    manifests: Vec<Manifest>,
    added: Vec<Rc<TableFile>>,
}

/// Gives the manifests that are kept, and those to write. `most_small` of one kind are merged.
fn plan(manifests: Vec<Manifest>, changes: &Changes, most_small: usize) -> (Vec<Manifest>, Vec<Merge>) {
    let mut kinds: BTreeMap<_, Merge> = BTreeMap::new();
    for manifest in manifests {
        kinds.entry((manifest.is_data(), manifest.spec_id())).or_default().manifests.push(manifest);
    }
    for file in &changes.added {
        kinds.entry((file.is_data, file.spec_id)).or_default().added.push(file.clone());
    }
    let touched: HashSet<&str> = changes.removed.iter().map(|file| &*file.manifest).collect();
    let is_small = |manifest: &Manifest| manifest.bytes() < TARGET_MANIFEST_BYTES / 2;
    let (mut kept, mut merges) = (Vec::new(), Vec::new());
    for ((is_data, spec_id), Merge { manifests, added, .. }) in kinds {
        let are_many = manifests.iter().filter(|manifest| is_small(manifest)).count() >= most_small;
        let (mut merge, mut bytes) = (Merge { is_data, spec_id, manifests: Vec::new(), added }, 0);
        for manifest in manifests {
            if !touched.contains(manifest.path()) && manifest.has_counts() && !(are_many && is_small(&manifest)) {
                kept.push(manifest);
                continue;
            }
            if bytes > 0 && bytes + manifest.bytes() > TARGET_MANIFEST_BYTES {
                merges.push(std::mem::replace(&mut merge, Merge { is_data, spec_id, ..Merge::default() }));
                bytes = 0;
            }
            bytes += manifest.bytes();
            merge.manifests.push(manifest);
        }
        if !merge.manifests.is_empty() || !merge.added.is_empty() {
            merges.push(merge);
        }
    }
    (kept, merges)
}

pub struct NextSnapshot {
    id: i64,
    changes: Changes,
    kept: Vec<Manifest>,
    merges: Vec<Merge>,
    written: Vec<Manifest>,
}

impl NextSnapshot {
    /// `manifests` are those of the table's current snapshot.
    pub fn new(table: &Table, manifests: Vec<Manifest>, changes: Changes, warehouse: &mut Warehouse) -> Self {
        let most_small = match table.setting("commit.manifest-merge.enabled", true) {
            true => table.setting("commit.manifest.min-count-to-merge", MANIFESTS_BEFORE_MERGING),
            false => usize::MAX,
        };
        let (kept, merges) = plan(manifests, &changes, most_small);
        Self { id: warehouse.unique() as i64 & i64::MAX, changes, kept, merges, written: Vec::new() }
    }

    /// Writes one file. After the last, it gives the snapshot as the metadata will have it.
    pub fn step(&mut self, table: &Table, warehouse: &mut Warehouse) -> Result<Option<Value>> {
        let Some(merge) = self.merges.pop() else { return self.finish(table, warehouse).map(Some) };
        let mut writer = ManifestWriter::new(table, merge.spec_id, merge.is_data, self.id)?;
        for file in &merge.added {
            writer.add(Datum::Record(vec![(entry::FILE, file.to_record())]), Status::Added)?;
        }
        let removed: HashSet<&[u8]> = self.changes.removed.iter().map(|file| file.path.as_bytes()).collect();
        for manifest in &merge.manifests {
            manifest.read(warehouse, |entry| {
                let is_removed = removed.contains(entry.get(entry::FILE).get(file::PATH).bytes());
                writer.add(entry, if is_removed { Status::Deleted } else { Status::Existing })
            })?;
        }
        let path = format!("{}/{}-m{}.avro", table.folder("metadata"), warehouse.uuid(), self.written.len());
        let (manifest, bytes) = writer.finish(&path)?;
        warehouse.put(&path, Content::from_bytes(&bytes))?;
        self.written.push(manifest);
        Ok(None)
    }

    fn finish(&self, table: &Table, warehouse: &mut Warehouse) -> Result<Value> {
        let (parent, sequence) = (table.current.as_ref(), table.last_sequence_number + 1);
        let metadata = [
            ("snapshot-id", self.id.to_string()),
            ("parent-snapshot-id", json!(parent.map(|parent| parent.snapshot_id)).to_string()),
            ("sequence-number", sequence.to_string()),
            ("format-version", "2".into()),
        ];
        let mut list = FileWriter::new(&schemas::manifest_list(), &metadata)?;
        for manifest in self.written.iter().chain(&self.kept) {
            list.add(&manifest.0)?;
        }
        let path = format!("{}/snap-{}-1-{}.avro", table.folder("metadata"), self.id, warehouse.uuid());
        warehouse.put(&path, Content::from_bytes(&list.finish()?))?;
        let mut snapshot = json!({
            "snapshot-id": self.id,
            "sequence-number": sequence,
            "timestamp-ms": now_ms().max(table.last_updated_ms),
            "manifest-list": path,
            "schema-id": table.current_schema_id,
            "summary": summary(&self.changes, parent.map(|parent| &parent.summary)),
        });
        if let Some(parent) = parent {
            snapshot["parent-snapshot-id"] = parent.snapshot_id.into();
        }
        Ok(snapshot)
    }
}

/// Engines plan by its totals, and some answer `count(*)` from them.
fn summary(changes: &Changes, parent: Option<&BTreeMap<String, String>>) -> BTreeMap<String, String> {
    type Measure = fn(&TableFile) -> i64;
    let measures: [(&str, &str, Measure); 6] = [
        ("data-files", "deleted", |file| file.is_data.into()),
        ("records", "deleted", |file| if file.is_data { file.rows } else { 0 }),
        ("delete-files", "removed", |file| (!file.is_data).into()),
        ("position-deletes", "removed", |file| if file.is_data { 0 } else { file.rows }),
        ("equality-deletes", "removed", |_| 0),
        ("files-size", "removed", |file| file.bytes),
    ];
    let deletes = !changes.removed.is_empty() || changes.added.iter().any(|file| !file.is_data);
    let operation = match (deletes, changes.added.iter().any(|file| file.is_data)) {
        (false, _) => "append",
        (true, false) => "delete",
        (true, true) => "overwrite",
    };
    let mut summary = BTreeMap::from([("operation".to_owned(), operation.to_owned())]);
    for (name, taken, measure) in measures {
        let [added, removed] =
            [&changes.added, &changes.removed].map(|files| files.iter().map(|file| measure(file)).sum::<i64>());
        for (verb, count) in [("added", added), (taken, removed)] {
            if count > 0 {
                summary.insert(format!("{verb}-{name}"), count.to_string());
            }
        }
        let total = format!("total-{name}");
        if let Some(before) = parent.map_or(Some(0), |parent| parent.get(&total)?.parse::<i64>().ok()) {
            summary.insert(total, (before + added - removed).to_string());
        }
    }
    summary
}

#[cfg(test)]
mod tests {
    use super::schemas::list;
    use super::*;

    fn manifest(path: usize, bytes: i64) -> Manifest {
        let counts = list::FILES.into_iter().chain(list::ROWS).map(|id| (id, Datum::Long(1)));
        let own = [(list::PATH, Datum::text(&path.to_string())), (list::BYTES, Datum::Long(bytes))];
        Manifest(Datum::Record(counts.chain(own).collect()))
    }

    #[test]
    fn manifests_grow_with_the_table_and_not_with_its_commits() {
        const FILE_BYTES: i64 = 5000;
        let added = vec![TableFile { is_data: true, ..TableFile::default() }.into()];
        let (changes, mut manifests) = (Changes { added, removed: Vec::new() }, Vec::new());
        for commit in 1..3000 {
            let (kept, merges) = plan(manifests, &changes, MANIFESTS_BEFORE_MERGING);
            let bytes = |merge: &Merge| {
                merge.manifests.iter().map(Manifest::bytes).sum::<i64>() + FILE_BYTES * merge.added.len() as i64
            };
            manifests = merges.iter().map(|merge| manifest(0, bytes(merge))).chain(kept).collect();
            assert_eq!(manifests.iter().map(Manifest::bytes).sum::<i64>(), commit * FILE_BYTES);
            assert!(manifests.len() as i64 <= 20 + commit * FILE_BYTES / (TARGET_MANIFEST_BYTES / 2));
        }
    }

    #[test]
    fn only_a_manifest_that_loses_a_file_is_written_again() {
        let removed = vec![TableFile { manifest: "1".into(), ..TableFile::default() }.into()];
        let manifests = (0..3).map(|path| manifest(path, 9 << 20)).collect();
        let (kept, merges) = plan(manifests, &Changes { added: Vec::new(), removed }, 2);
        assert_eq!(kept.iter().map(Manifest::path).collect::<Vec<_>>(), ["0", "2"]);
        assert_eq!(merges.iter().flat_map(|merge| &merge.manifests).map(Manifest::path).collect::<Vec<_>>(), ["1"]);
    }
}
