//! Reads and writes manifests.
//!
//! A new entry has no sequence number, and takes that of its manifest in the list. An entry that moves to another
//! manifest must carry its old numbers, since they decide which deletes apply to it.

use serde_json::json;
use stepwell_sdk::Result;

use super::schemas::{self, entry, file, list};
use crate::avro::{Datum, FileWriter, read_file};
use crate::table::values::Bounds;
use crate::table::{Partitioning, Table};
use crate::warehouse::Warehouse;

#[derive(Clone, Copy, PartialEq)]
pub enum Status {
    Existing,
    Added,
    Deleted,
}

/// A manifest as the list has it.
#[derive(Clone)]
pub struct Manifest(pub Datum);

impl Manifest {
    /// Those of the table's current snapshot.
    pub fn all_of(table: &Table, warehouse: &Warehouse) -> Result<Vec<Self>> {
        let mut manifests = Vec::new();
        if let Some(current) = &table.current {
            read_file(&current.manifest_list, &warehouse.read(&current.manifest_list)?, |record| {
                manifests.push(Self(record));
                Ok(())
            })?;
        }
        manifests.retain(|manifest| !manifest.has_counts() || manifest.live_files() > 0);
        Ok(manifests)
    }

    pub fn path(&self) -> &str {
        self.0.get(list::PATH).as_text().unwrap_or_default()
    }

    pub fn bytes(&self) -> i64 {
        self.0.get(list::BYTES).long()
    }

    pub fn spec_id(&self) -> i32 {
        self.0.get(list::SPEC_ID).long() as i32
    }

    pub fn is_data(&self) -> bool {
        self.0.get(list::CONTENT).long() == 0
    }

    /// Format version 1 may leave them out.
    pub fn has_counts(&self) -> bool {
        list::FILES.iter().chain(&list::ROWS).all(|id| *self.0.get(*id) != Datum::Null)
    }

    pub fn live_files(&self) -> i64 {
        [Status::Existing, Status::Added].map(|status| self.0.get(list::FILES[status as usize]).long()).iter().sum()
    }

    /// Gives each entry that is not deleted, with what it inherits filled in.
    pub fn read(&self, warehouse: &Warehouse, mut each: impl FnMut(Datum) -> Result<()>) -> Result<()> {
        read_file(self.path(), &warehouse.read(self.path())?, |mut entry| {
            if entry.get(entry::STATUS).long() == Status::Deleted as i64 {
                return Ok(());
            }
            for (own, inherited) in [
                (entry::SNAPSHOT_ID, list::SNAPSHOT_ID),
                (entry::SEQUENCE, list::SEQUENCE),
                (entry::FILE_SEQUENCE, list::SEQUENCE),
            ] {
                if *entry.get(own) == Datum::Null {
                    entry.set(own, Datum::Long(self.0.get(inherited).long()));
                }
            }
            each(entry)
        })
    }
}

#[derive(Clone, Default)]
struct Summary {
    has_null: bool,
    has_nan: bool,
    bounds: Bounds,
}

pub struct ManifestWriter {
    file: FileWriter,
    partitioning: Partitioning,
    is_data: bool,
    snapshot_id: i64,
    sequence: i64,
    min_sequence: i64,
    /// By status.
    files: [i64; 3],
    rows: [i64; 3],
    summaries: Vec<Summary>,
}

impl ManifestWriter {
    /// For the table's next snapshot.
    pub fn new(table: &Table, spec_id: i32, is_data: bool, snapshot_id: i64) -> Result<Self> {
        let (partitioning, sequence) = (table.partitioning(spec_id)?, table.last_sequence_number + 1);
        let spec: Vec<_> = partitioning.fields.iter().map(|(field, ..)| field).collect();
        let metadata = [
            ("schema", table.schema()?.to_string()),
            ("schema-id", table.current_schema_id.to_string()),
            ("partition-spec", json!(spec).to_string()),
            ("partition-spec-id", spec_id.to_string()),
            ("format-version", "2".into()),
            ("content", if is_data { "data" } else { "deletes" }.into()),
        ];
        Ok(Self {
            file: FileWriter::new(&schemas::manifest(&partitioning), &metadata)?,
            summaries: vec![Summary::default(); spec.len()],
            min_sequence: sequence,
            files: [0; 3],
            rows: [0; 3],
            partitioning,
            is_data,
            snapshot_id,
            sequence,
        })
    }

    pub fn add(&mut self, mut entry: Datum, status: Status) -> Result<()> {
        entry.set(entry::STATUS, Datum::Long(status as i64));
        if status == Status::Existing {
            self.min_sequence = self.min_sequence.min(entry.get(entry::SEQUENCE).long());
        } else {
            entry.set(entry::SNAPSHOT_ID, Datum::Long(self.snapshot_id));
        }
        let record = entry.get(entry::FILE);
        self.files[status as usize] += 1;
        self.rows[status as usize] += record.get(file::ROWS).long();
        for ((field, _, kind), summary) in self.partitioning.fields.iter().zip(&mut self.summaries) {
            match record.get(file::PARTITION).get(field.field_id) {
                Datum::Null => summary.has_null = true,
                Datum::Real(real) if real.is_nan() => summary.has_nan = true,
                value => summary.bounds.add(kind, value),
            }
        }
        self.file.add(&entry)
    }

    /// Gives its bytes too.
    pub fn finish(self, path: &str) -> Result<(Manifest, Vec<u8>)> {
        let bytes = self.file.finish()?;
        let summaries = self.partitioning.fields.iter().zip(self.summaries).map(|((.., kind), summary)| {
            let [lower, upper] = summary.bounds.to_bytes(kind).map(|bound| bound.map_or(Datum::Null, Datum::Bytes));
            Datum::Record(vec![
                (list::HAS_NULL, Datum::Long(summary.has_null.into())),
                (list::HAS_NAN, Datum::Long(summary.has_nan.into())),
                (list::LOWER_BOUND, lower),
                (list::UPPER_BOUND, upper),
            ])
        });
        let mut fields = vec![(list::PATH, Datum::text(path)), (list::PARTITIONS, Datum::List(summaries.collect()))];
        let numbers = [
            (list::BYTES, bytes.len() as i64),
            (list::SPEC_ID, self.partitioning.spec_id.into()),
            (list::CONTENT, (!self.is_data).into()),
            (list::SEQUENCE, self.sequence),
            (list::MIN_SEQUENCE, self.min_sequence),
            (list::SNAPSHOT_ID, self.snapshot_id),
        ];
        let counts = list::FILES.into_iter().zip(self.files).chain(list::ROWS.into_iter().zip(self.rows));
        fields.extend(numbers.into_iter().chain(counts).map(|(id, number)| (id, Datum::Long(number))));
        Ok((Manifest(Datum::Record(fields)), bytes))
    }
}
