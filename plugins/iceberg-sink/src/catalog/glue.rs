//! AWS Glue, which holds only the path of the metadata. The sink writes that file, and swaps the path on condition
//! that Glue's version of the table is still the one that it has read.

use std::io::Read;

use stepwell_sdk::aws::JsonService;
use stepwell_sdk::prelude::*;
use stepwell_sdk::{Problem, Writer, now_ms};

use super::{Catalog, NewTable, Update, metadata_file};
use crate::table::Table;
use crate::table::types::{Field, Type};
use crate::unusable;
use crate::warehouse::{Warehouse, check_size};

const GLUE: JsonService = JsonService { name: "glue", target_prefix: "AWSGlue", version: "1.1" };
const NOT_FOUND: &str = "EntityNotFoundException";
const EXISTS: &str = "AlreadyExistsException";
const CONFLICT: &str = "ConcurrentModificationException";
/// An update drops what it does not repeat.
const KEPT: [&str; 8] =
    ["Name", "Description", "Owner", "Retention", "StorageDescriptor", "PartitionKeys", "TableType", "Parameters"];
const LARGE_METADATA_BYTES: usize = 16 << 20;

pub struct Glue {
    database: String,
    table: String,
    /// As they were loaded last: Glue's table, and the metadata that it points to.
    entry: Value,
    metadata: Vec<u8>,
    has_warned: bool,
}

/// Absent if it fails with the `expected` code.
fn call(action: &str, input: Value, expected: &str) -> Result<Option<Value>> {
    match GLUE.call(action, &input) {
        Err(failure) if failure.code == expected => Ok(None),
        Err(failure) if failure.code == "AccessDeniedException" => {
            Err(failure.with_fix(&format!("allow the role glue:{action} on the catalog, the database and the table")))
        }
        answer => answer.map(Some),
    }
}

/// For people and crawlers. Engines read the metadata.
fn hive_type(kind: &Type) -> String {
    let child = |field: &Field| match kind {
        Type::Struct(_) => format!("{}:{}", field.name, hive_type(&field.kind)),
        _ => hive_type(&field.kind),
    };
    let children = kind.children().iter().map(child).collect::<Vec<_>>().join(",");
    match kind {
        Type::Long => "bigint".into(),
        Type::Time | Type::Uuid => "string".into(),
        Type::Timestamptz => "timestamp".into(),
        Type::Fixed(_) => "binary".into(),
        Type::List(_) => format!("array<{children}>"),
        Type::Struct(_) | Type::Map(_) => format!("{kind}<{children}>"),
        _ => kind.to_string().replace(' ', ""),
    }
}

fn glue_columns(columns: &[Field]) -> Value {
    let column = |field: &Field| {
        let parameters = json!({
            "iceberg.field.id": field.id.to_string(),
            "iceberg.field.optional": (!field.is_required).to_string(),
            "iceberg.field.current": "true",
        });
        let mut column = json!({ "Name": field.name, "Type": hive_type(&field.kind), "Parameters": parameters });
        if let Some(doc) = &field.doc {
            column["Comment"] = format!("{doc:.255}").into();
        }
        column
    };
    columns.iter().map(column).collect()
}

impl Glue {
    pub fn new(database: &str, table: &str) -> Result<Self, Problem> {
        let is_plain = |each: char| matches!(each, 'a'..='z' | '0'..='9' | '_' | '-');
        for (property, name) in [("catalog-database", database), ("catalog-table", table)] {
            if !(1..=255).contains(&name.len()) || !name.chars().all(is_plain) {
                let cause = format!("`{name:.100}` cannot be a name in Glue");
                return Err(Problem::new(property, cause, "use up to 255 small letters, digits and underscores"));
            }
        }
        let (database, table) = (database.to_owned(), table.to_owned());
        Ok(Self { database, table, entry: Value::Null, metadata: Vec::new(), has_warned: false })
    }

    fn get_database(&self) -> Result<Option<Value>> {
        call("GetDatabase", json!({ "Name": self.database }), NOT_FOUND)
    }

    fn metadata_path(&self) -> Result<&str> {
        let parameters = &self.entry["Parameters"];
        let is_iceberg = parameters["table_type"].as_str().is_some_and(|kind| kind.eq_ignore_ascii_case("iceberg"));
        let path = parameters["metadata_location"].as_str().filter(|_| is_iceberg);
        path.ok_or_else(|| unusable("it is in Glue, and is no Iceberg table; set `catalog-table` to another"))
    }
}

impl Catalog for Glue {
    fn load(&mut self, warehouse: &Warehouse) -> Result<Option<Table>> {
        let input = json!({ "DatabaseName": self.database, "Name": self.table });
        let Some(mut answer) = call("GetTable", input, NOT_FOUND)? else { return Ok(None) };
        // The old one goes first, to make room.
        (self.entry, self.metadata) = (answer["Table"].take(), Vec::new());
        self.metadata = warehouse.read(self.metadata_path()?)?;
        if self.metadata.starts_with(b"\x1f\x8b") {
            let packed = std::mem::take(&mut self.metadata);
            flate2::bufread::GzDecoder::new(&packed[..]).take(65 << 20).read_to_end(&mut self.metadata)?;
            check_size(self.metadata.len() as u64, "the table's metadata")?;
        }
        if self.metadata.len() > LARGE_METADATA_BYTES && !std::mem::replace(&mut self.has_warned, true) {
            log::warn("the table's metadata has passed 16 MiB, and the sink stops at 64; expire its old snapshots");
        }
        Table::parse(&self.metadata).map(Some)
    }

    fn create(&mut self, table: &NewTable, warehouse: &mut Warehouse) -> Result<()> {
        let database = self.get_database()?;
        if database.is_none() {
            call("CreateDatabase", json!({ "DatabaseInput": { "Name": self.database } }), EXISTS)?;
        }
        let own = database.as_ref().and_then(|database| database["Database"]["LocationUri"].as_str());
        let own = own.map(|folder| format!("{}/{}", folder.trim_end_matches('/'), self.table));
        let location = own.filter(|location| warehouse.key(location).is_ok());
        let location = location.unwrap_or_else(|| format!("{}{}.db/{}", warehouse.root(), self.database, self.table));
        let path = format!("{location}/metadata/00000-{}.metadata.json", warehouse.uuid());
        let metadata = metadata_file::first(table, &warehouse.uuid(), &location, now_ms());
        warehouse.put(&path, Content::from_bytes(metadata.to_string().as_bytes()))?;
        let entry = json!({
            "Name": self.table,
            "TableType": "EXTERNAL_TABLE",
            "Parameters": { "table_type": "ICEBERG", "metadata_location": path },
            "StorageDescriptor": { "Location": location, "Columns": glue_columns(&table.columns) },
        });
        call("CreateTable", json!({ "DatabaseName": self.database, "TableInput": entry }), EXISTS).map(drop)
    }

    fn commit(&mut self, table: &Table, update: &Update, warehouse: &mut Warehouse) -> Result<bool> {
        let no_version = || unusable("Glue gives it no `VersionId`, so two writers could undo each other; use REST");
        let (previous, version_id) = (self.metadata_path()?, self.entry["VersionId"].as_str().ok_or_else(no_version)?);
        let version = previous.rsplit('/').next().and_then(|name| name.split('-').next()?.parse::<u32>().ok());
        let name = format!("{:05}-{}", version.unwrap_or_default().saturating_add(1), warehouse.uuid());
        let path = format!("{}/{name}.metadata.json", table.folder("metadata"));
        let mut file = Writer::new()?;
        let forgotten = metadata_file::write_next(&self.metadata, previous, table, update, now_ms(), &mut file)?;
        warehouse.put(&path, file.finish()?)?;

        let mut entry: Value = KEPT.iter().filter_map(|key| Some((*key, self.entry.get(key)?.clone()))).collect();
        entry["Parameters"]["metadata_location"] = path.into();
        entry["Parameters"]["previous_metadata_location"] = previous.into();
        if let Update::Schema { columns, .. } = update {
            entry["StorageDescriptor"]["Columns"] = glue_columns(columns);
        }
        // Glue would otherwise keep every version, up to a quota.
        let input =
            json!({ "DatabaseName": self.database, "TableInput": entry, "VersionId": version_id, "SkipArchive": true });
        let is_made = call("UpdateTable", input, CONFLICT)?.is_some();
        if is_made && table.setting("write.metadata.delete-after-commit.enabled", false) {
            warehouse.remove(&forgotten);
        }
        Ok(is_made)
    }

    fn has_database(&mut self) -> Result<bool> {
        Ok(self.get_database()?.is_some())
    }
}
