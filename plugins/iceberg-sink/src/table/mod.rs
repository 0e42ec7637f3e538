//! A table as its metadata describes it.

pub mod evolution;
pub mod partitions;
pub mod stream_types;
pub mod types;
pub mod values;

use std::collections::BTreeMap;

use serde_json::value::RawValue;
use stepwell_sdk::prelude::*;

use partitions::{PartitionField, Transform};
use types::{Field, Type, path_to, read_fields, struct_json};

use crate::unusable;

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Snapshot {
    pub snapshot_id: i64,
    pub manifest_list: String,
    #[serde(default)]
    pub summary: BTreeMap<String, String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
struct Spec {
    spec_id: i32,
    fields: Vec<PartitionField>,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Table {
    pub table_uuid: String,
    location: String,
    pub last_sequence_number: i64,
    pub last_updated_ms: u64,
    pub last_column_id: i32,
    pub current_schema_id: i64,
    pub default_spec_id: i32,
    schemas: Vec<Value>,
    partition_specs: Vec<Spec>,
    #[serde(default)]
    pub properties: BTreeMap<String, String>,
    #[serde(default)]
    refs: BTreeMap<String, Value>,
    #[serde(skip)]
    pub current: Option<Snapshot>,
}

/// What is read first, and without a copy of each snapshot: there may be tens of thousands.
#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
struct Outline<'a> {
    format_version: u8,
    current_snapshot_id: Option<i64>,
    #[serde(borrow)]
    snapshots: Option<Vec<&'a RawValue>>,
}

/// A partition spec, with the transform and the result's type of each field.
pub struct Partitioning {
    pub spec_id: i32,
    pub fields: Vec<(PartitionField, Transform, Type)>,
}

fn damaged(cause: impl std::fmt::Display) -> Failure {
    unusable(format!("its metadata cannot be read ({cause}); check that it is an Iceberg table"))
}

impl Table {
    pub fn parse(metadata: &[u8]) -> Result<Self> {
        let outline: Outline = serde_json::from_slice(metadata).map_err(damaged)?;
        match outline.format_version {
            2 => {}
            1 => {
                let fix = "run ALTER TABLE … SET TBLPROPERTIES ('format-version' = '2')";
                return Err(unusable(format!("it has format version 1, and this sink writes 2; {fix}")));
            }
            other => return Err(unusable(format!("it has format version {other}; use a table with version 2"))),
        }
        let mut table: Self = serde_json::from_slice(metadata).map_err(damaged)?;
        if let Some(id) = outline.current_snapshot_id.filter(|id| *id != -1) {
            let mut snapshots = outline.snapshots.iter().flatten().rev();
            let is_current = |snapshot: &Snapshot| snapshot.snapshot_id == id;
            let current = snapshots.find_map(|each| serde_json::from_str(each.get()).ok().filter(is_current));
            table.current = Some(current.ok_or_else(|| damaged("its current snapshot has no manifest list"))?);
        }
        Ok(table)
    }

    pub fn schema(&self) -> Result<&Value> {
        let current = self.schemas.iter().find(|schema| schema["schema-id"] == self.current_schema_id);
        current.ok_or_else(|| damaged("its current schema is missing"))
    }

    pub fn columns(&self) -> Result<Vec<Field>> {
        read_fields(self.schema()?).ok_or_else(|| damaged("a column has an unknown type"))
    }

    /// The columns of each schema that it has had, the newest first.
    pub fn past_columns(&self) -> impl Iterator<Item = Vec<Field>> {
        self.schemas.iter().rev().filter_map(read_fields)
    }

    pub fn key_ids(&self) -> Result<Vec<i32>> {
        Ok(serde_json::from_value(self.schema()?["identifier-field-ids"].clone()).unwrap_or_default())
    }

    /// Its next schema, with these columns.
    pub fn schema_with(&self, columns: &[Field]) -> Result<Value> {
        let last = self.schemas.iter().filter_map(|schema| schema["schema-id"].as_i64()).max();
        Ok(schema_json(last.unwrap_or_default() + 1, columns, &self.key_ids()?))
    }

    pub fn partitioning(&self, spec_id: i32) -> Result<Partitioning> {
        let spec = self.partition_specs.iter().find(|spec| spec.spec_id == spec_id);
        let (current, mut fields) = (self.columns()?, Vec::new());
        for field in &spec.ok_or_else(|| damaged("a partition spec is missing"))?.fields {
            let type_in = |columns: &[Field]| Some(path_to(columns, field.source_id)?.pop()?.kind.clone());
            // An old spec's column may have been dropped.
            let source = type_in(&current).or_else(|| self.past_columns().find_map(|columns| type_in(&columns)));
            let transform = Transform::named(&field.transform);
            let Some((transform, result)) = transform.and_then(|each| Some((each, each.result_type(&source?)?))) else {
                let cause = format!("its partition `{}` is by {}, which this sink lacks", field.name, field.transform);
                return Err(unusable(format!("{cause}; use another table")));
            };
            fields.push((field.clone(), transform, result));
        }
        Ok(Partitioning { spec_id, fields })
    }

    /// Where its `data` or its `metadata` files go.
    pub fn folder(&self, kind: &str) -> String {
        match self.properties.get(&format!("write.{kind}.path")) {
            Some(path) => path.trim_end_matches('/').to_owned(),
            None => format!("{}/{kind}", self.location.trim_end_matches('/')),
        }
    }

    pub fn setting<T: std::str::FromStr>(&self, name: &str, default: T) -> T {
        self.properties.get(name).and_then(|text| text.trim().to_ascii_lowercase().parse().ok()).unwrap_or(default)
    }

    /// The main branch, moved to a snapshot. It keeps its rules for retention.
    pub fn main_at(&self, snapshot_id: &Value) -> Value {
        let mut main = self.refs.get("main").filter(|main| main.is_object()).cloned().unwrap_or_default();
        main["type"] = "branch".into();
        main["snapshot-id"] = snapshot_id.clone();
        main
    }
}

pub fn schema_json(id: i64, columns: &[Field], key_ids: &[i32]) -> Value {
    let mut schema = struct_json(columns);
    schema["schema-id"] = id.into();
    schema["identifier-field-ids"] = key_ids.into();
    schema
}
