//! The Avro schemas of format version 2's manifests and manifest lists, and the ids of their fields.

use serde_json::{Value, json};

use crate::table::Partitioning;
use crate::table::types::Type;

/// Of a manifest's entry.
pub mod entry {
    pub const STATUS: i32 = 0;
    pub const SNAPSHOT_ID: i32 = 1;
    pub const FILE: i32 = 2;
    pub const SEQUENCE: i32 = 3;
    pub const FILE_SEQUENCE: i32 = 4;
}

/// Of an entry's data file or delete file. A map has its own id, and those of its key and its value.
pub mod file {
    pub const CONTENT: i32 = 134;
    pub const PATH: i32 = 100;
    pub const FORMAT: i32 = 101;
    pub const PARTITION: i32 = 102;
    pub const ROWS: i32 = 103;
    pub const BYTES: i32 = 104;
    pub const COLUMN_BYTES: [i32; 3] = [108, 117, 118];
    pub const VALUES: [i32; 3] = [109, 119, 120];
    pub const NULLS: [i32; 3] = [110, 121, 122];
    pub const NANS: [i32; 3] = [137, 138, 139];
    pub const LOWER_BOUNDS: [i32; 3] = [125, 126, 127];
    pub const UPPER_BOUNDS: [i32; 3] = [128, 129, 130];
    pub const REFERENCED_FILE: i32 = 143;
}

/// Of a manifest in the list. Counts are in the order of an entry's statuses: existing, added, deleted.
pub mod list {
    pub const PATH: i32 = 500;
    pub const BYTES: i32 = 501;
    pub const SPEC_ID: i32 = 502;
    pub const CONTENT: i32 = 517;
    pub const SEQUENCE: i32 = 515;
    pub const MIN_SEQUENCE: i32 = 516;
    pub const SNAPSHOT_ID: i32 = 503;
    pub const FILES: [i32; 3] = [505, 504, 506];
    pub const ROWS: [i32; 3] = [513, 512, 514];
    pub const PARTITIONS: i32 = 507;
    pub const HAS_NULL: i32 = 509;
    pub const HAS_NAN: i32 = 518;
    pub const LOWER_BOUND: i32 = 510;
    pub const UPPER_BOUND: i32 = 511;
}

fn required(id: i32, name: &str, kind: impl Into<Value>) -> Value {
    json!({ "name": name, "type": kind.into(), "field-id": id })
}

fn optional(id: i32, name: &str, kind: impl Into<Value>) -> Value {
    json!({ "name": name, "type": ["null", kind.into()], "default": null, "field-id": id })
}

fn record(name: &str, fields: Vec<Value>) -> Value {
    json!({ "type": "record", "name": name, "fields": fields })
}

fn array(element_id: i32, items: impl Into<Value>) -> Value {
    json!({ "type": "array", "items": items.into(), "element-id": element_id })
}

fn map([id, key, value]: [i32; 3], name: &str, kind: &str) -> Value {
    let pair = record(&format!("k{key}_v{value}"), vec![required(key, "key", "int"), required(value, "value", kind)]);
    optional(id, name, json!({ "type": "array", "items": pair, "logicalType": "map" }))
}

/// Spelt as Iceberg's own writers do.
fn avro_name(name: &str) -> String {
    let spelt = |(index, each): (usize, char)| match each {
        '0'..='9' if index == 0 => format!("_{each}"),
        _ if each.is_ascii_alphanumeric() || each == '_' => each.to_string(),
        _ => format!("_x{:X}", u32::from(each)),
    };
    name.chars().enumerate().map(spelt).collect()
}

fn avro_type(kind: &Type, id: i32) -> Value {
    let name = format!("fixed_{id}");
    match kind {
        Type::Binary => "bytes".into(),
        Type::Date => json!({ "type": "int", "logicalType": "date" }),
        Type::Time => json!({ "type": "long", "logicalType": "time-micros" }),
        Type::Timestamp | Type::Timestamptz => {
            json!({ "type": "long", "logicalType": "timestamp-micros", "adjust-to-utc": *kind == Type::Timestamptz })
        }
        Type::Decimal { precision, scale } => {
            let size = 10u128.pow((*precision).into()).ilog2().saturating_add(2).div_ceil(8);
            json!({
                "type": "fixed", "name": name, "size": size,
                "logicalType": "decimal", "precision": precision, "scale": scale,
            })
        }
        Type::Uuid => json!({ "type": "fixed", "name": name, "size": 16, "logicalType": "uuid" }),
        Type::Fixed(size) => json!({ "type": "fixed", "name": name, "size": size }),
        _ => kind.to_string().into(),
    }
}

pub fn manifest(partitioning: &Partitioning) -> Value {
    let partition = partitioning.fields.iter();
    let partition = partition
        .map(|(field, _, kind)| optional(field.field_id, &avro_name(&field.name), avro_type(kind, field.field_id)));
    let file = vec![
        required(file::CONTENT, "content", "int"),
        required(file::PATH, "file_path", "string"),
        required(file::FORMAT, "file_format", "string"),
        required(file::PARTITION, "partition", record("r102", partition.collect())),
        required(file::ROWS, "record_count", "long"),
        required(file::BYTES, "file_size_in_bytes", "long"),
        map(file::COLUMN_BYTES, "column_sizes", "long"),
        map(file::VALUES, "value_counts", "long"),
        map(file::NULLS, "null_value_counts", "long"),
        map(file::NANS, "nan_value_counts", "long"),
        map(file::LOWER_BOUNDS, "lower_bounds", "bytes"),
        map(file::UPPER_BOUNDS, "upper_bounds", "bytes"),
        optional(131, "key_metadata", "bytes"),
        optional(132, "split_offsets", array(133, "long")),
        optional(135, "equality_ids", array(136, "int")),
        optional(140, "sort_order_id", "int"),
        optional(file::REFERENCED_FILE, "referenced_data_file", "string"),
    ];
    let entry = vec![
        required(entry::STATUS, "status", "int"),
        optional(entry::SNAPSHOT_ID, "snapshot_id", "long"),
        optional(entry::SEQUENCE, "sequence_number", "long"),
        optional(entry::FILE_SEQUENCE, "file_sequence_number", "long"),
        required(entry::FILE, "data_file", record("r2", file)),
    ];
    record("manifest_entry", entry)
}

pub fn manifest_list() -> Value {
    let summary = vec![
        required(list::HAS_NULL, "contains_null", "boolean"),
        optional(list::HAS_NAN, "contains_nan", "boolean"),
        optional(list::LOWER_BOUND, "lower_bound", "bytes"),
        optional(list::UPPER_BOUND, "upper_bound", "bytes"),
    ];
    let manifest = vec![
        required(list::PATH, "manifest_path", "string"),
        required(list::BYTES, "manifest_length", "long"),
        required(list::SPEC_ID, "partition_spec_id", "int"),
        required(list::CONTENT, "content", "int"),
        required(list::SEQUENCE, "sequence_number", "long"),
        required(list::MIN_SEQUENCE, "min_sequence_number", "long"),
        required(list::SNAPSHOT_ID, "added_snapshot_id", "long"),
        required(list::FILES[1], "added_files_count", "int"),
        required(list::FILES[0], "existing_files_count", "int"),
        required(list::FILES[2], "deleted_files_count", "int"),
        required(list::ROWS[1], "added_rows_count", "long"),
        required(list::ROWS[0], "existing_rows_count", "long"),
        required(list::ROWS[2], "deleted_rows_count", "long"),
        optional(list::PARTITIONS, "partitions", array(508, record("r508", summary))),
        optional(519, "key_metadata", "bytes"),
    ];
    record("manifest_file", manifest)
}
