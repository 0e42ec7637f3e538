//! How a stream's records become a table's files, under one schema and one partition spec.

use stepwell_sdk::Problem;
use stepwell_sdk::prelude::*;
use stepwell_sdk::sink::Batch;

use crate::avro::Datum;
use crate::snapshot::files::ColumnStatistics;
use crate::table::types::{Field, Type, path_to, struct_json};
use crate::table::values::{Bounds, from_statistic, from_text, to_bound};
use crate::table::{Partitioning, Table};
use crate::target::Target;
use crate::upsert::keys::{Key, KeyColumns, decode};
use crate::{misfit, unusable};

/// As Iceberg's own writers do, to keep a wide table's manifests small.
const COLUMNS_WITH_STATISTICS: usize = 100;

/// The field of the stream that a partition is computed from.
struct Source {
    /// As `group-by` takes it.
    path: String,
    kind: Type,
    column_kind: Type,
}

pub struct Layout {
    pub table_uuid: String,
    schema_id: i64,
    pub folder: String,
    /// For a spool.
    pub format: String,
    pub partitioning: Partitioning,
    /// Absent where the stream lacks the column.
    sources: Vec<Option<Source>>,
    /// Those outside lists and maps, which are the ones that readers prune by.
    leaves: Vec<(i32, Type)>,
    /// For a change stream.
    pub key: Option<KeyColumns>,
    /// The paths of `op`, of the key in `before`, and of the key in `after`.
    change_paths: Vec<String>,
}

/// Of one record: the key that it deletes, and the key whose row it sets.
pub type KeyChange = (Option<Key>, Option<Key>);

/// A partition's values as a record, and in a form that can be compared.
pub type Partition = (Datum, Vec<Option<Vec<u8>>>);

/// A column's part of a row group, as the host reads it from the footer.
#[derive(Deserialize)]
struct Chunk {
    id: Option<i32>,
    bytes: i64,
    values: i64,
    nulls: Option<i64>,
    nans: Option<i64>,
    min: Option<String>,
    max: Option<String>,
}

fn add_leaves(fields: &[Field], leaves: &mut Vec<(i32, Type)>) {
    for field in fields {
        match &field.kind {
            Type::Struct(inner) => add_leaves(inner, leaves),
            kind if kind.is_nested() || leaves.len() == COLUMNS_WITH_STATISTICS => {}
            kind => leaves.push((field.id, kind.clone())),
        }
    }
}

fn source_of(id: i32, written: &[Field], target: &Target) -> Option<Source> {
    let columns = path_to(written, id)?;
    let (mut fields, mut kind) = (&target.row.fields[..], None);
    let mut path = if target.key.is_some() { vec!["after"] } else { Vec::new() };
    for column in &columns {
        let field = fields.iter().find(|field| column.source.as_ref() == Some(&field.name))?;
        (fields, kind) = (field.kind.children(), Some(field.kind.clone()));
        path.push(&field.name);
    }
    Some(Source { path: json!(path).to_string(), kind: kind?, column_kind: columns.last()?.kind.clone() })
}

impl Layout {
    /// `written` are the table's columns that the stream fills.
    pub fn new(table: &Table, written: &[Field], target: &Target) -> Result<Self> {
        let codec = table.setting("write.parquet.compression-codec", String::new());
        let codec = if ["uncompressed", "snappy", "gzip"].contains(&codec.as_str()) { &codec } else { "zstd" };
        let schema = struct_json(written).to_string();
        let mut format = json!({ "format": "parquet", "parquet.compression": codec, "parquet.iceberg.schema": schema });
        let (mut key, mut change_paths) = (None, vec!["op".to_owned()]);
        if let Some(names) = &target.key {
            format["parquet.iceberg.row"] = "after".into();
            let column = |name| written.iter().find(|column| column.source.as_ref() == Some(name));
            let columns: Option<Vec<_>> = names.iter().map(column).collect();
            let no_key = || misfit(Problem::new("", "a field of the primary key is left out", "add it"));
            key = Some(KeyColumns::new(&columns.ok_or_else(no_key)?, &target.id));
            for side in ["before", "after"] {
                change_paths.extend(names.iter().map(|name| json!([side, name]).to_string()));
            }
        }
        let (partitioning, mut leaves) = (table.partitioning(table.default_spec_id)?, Vec::new());
        add_leaves(written, &mut leaves);
        Ok(Self {
            table_uuid: table.table_uuid.clone(),
            schema_id: table.current_schema_id,
            folder: table.folder("data"),
            format: format.to_string(),
            sources: partitioning
                .fields
                .iter()
                .map(|(field, ..)| source_of(field.source_id, written, target))
                .collect(),
            partitioning,
            leaves,
            key,
            change_paths,
        })
    }

    pub fn is_current(&self, table: &Table) -> bool {
        (self.schema_id, self.partitioning.spec_id) == (table.current_schema_id, table.default_spec_id)
    }

    /// For each record of a change stream. Empty for an append stream.
    pub fn key_changes(&self, batch: &Batch) -> Result<Vec<KeyChange>> {
        let Some(columns) = &self.key else { return Ok(Vec::new()) };
        let groups = batch.group_by(&self.change_paths)?;
        let change = |values: &Vec<Option<String>>| {
            let key = |first: usize| columns.hash(values[first..].iter().map(Option::as_deref));
            match values[0].as_deref() {
                Some("d") => (key(1), None),
                Some("u") => (key(1), key(1 + columns.count())),
                _ => (None, key(1 + columns.count())),
            }
        };
        let changes: Vec<KeyChange> = groups.values.iter().map(change).collect();
        Ok(groups.of_record.iter().map(|group| changes[*group as usize]).collect())
    }

    /// Gives partitions, which may repeat, and for each record the index of its own.
    pub fn partitions(&self, batch: &Batch) -> Result<(Vec<Partition>, Vec<u32>)> {
        let mut paths: Vec<String> = self.sources.iter().flatten().map(|source| source.path.clone()).collect();
        paths.sort();
        paths.dedup();
        let groups = batch.group_by(&paths)?;
        let mut partitions = Vec::with_capacity(groups.values.len());
        for texts in &groups.values {
            let (mut values, mut bounds) = (Vec::new(), Vec::new());
            for ((field, transform, kind), source) in self.partitioning.fields.iter().zip(&self.sources) {
                let mut value = Datum::Null;
                if let Some(source) = source
                    && let Some(text) = paths.binary_search(&source.path).ok().and_then(|place| texts[place].as_ref())
                {
                    let applied =
                        from_text(&source.kind, text).and_then(|read| transform.apply(&source.column_kind, read));
                    let no_value =
                        || unusable(format!("`{text:.60}` gives no `{}`; change its partitions", field.name));
                    value = applied.ok_or_else(no_value)?;
                }
                bounds.push(to_bound(kind, &value));
                values.push((field.field_id, value));
            }
            partitions.push((Datum::Record(values), bounds));
        }
        Ok((partitions, groups.of_record))
    }

    /// Of a file that the spool has encoded.
    pub fn statistics(&self, path: &str, file: &Content) -> Result<Vec<ColumnStatistics>> {
        let decoder = decode(r#"{"parquet.read": "statistics"}"#, path, file.slice(0, None)?)?;
        let mut chunks = Vec::new();
        while let groups @ [_, ..] = &decoder.read(64)?[..] {
            for group in groups {
                chunks.extend(serde_json::from_str::<Vec<Chunk>>(group)?);
            }
        }
        let of_leaf = |(id, kind): &(i32, Type)| {
            merged(*id, kind, &chunks.iter().filter(|chunk| chunk.id == Some(*id)).collect::<Vec<_>>())
        };
        Ok(self.leaves.iter().map(of_leaf).collect())
    }
}

fn merged(id: i32, kind: &Type, chunks: &[&Chunk]) -> ColumnStatistics {
    let mut bounds = Bounds::default();
    for chunk in chunks.iter().filter(|chunk| chunk.nulls != Some(chunk.values)) {
        let [Some(min), Some(max)] = [&chunk.min, &chunk.max].map(|text| from_statistic(kind, text.as_ref()?)) else {
            // Bounds that leave a row group out would hide its rows.
            bounds = Bounds::default();
            break;
        };
        bounds.add(kind, &min);
        bounds.add(kind, &max);
    }
    ColumnStatistics {
        id,
        bytes: Some(chunks.iter().map(|chunk| chunk.bytes).sum()),
        values: Some(chunks.iter().map(|chunk| chunk.values).sum()),
        nulls: chunks.iter().map(|chunk| chunk.nulls).sum(),
        nans: chunks.iter().map(|chunk| chunk.nans).sum(),
        bounds: bounds.to_bytes(kind),
    }
}
