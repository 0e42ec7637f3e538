//! The catalog, which knows a table's current metadata and swaps it for the next.

mod glue;
mod metadata_file;
mod rest;

use stepwell_sdk::prelude::*;

pub use glue::Glue;
pub use rest::Rest;

use crate::table::Table;
use crate::table::partitions::PartitionField;
use crate::table::types::Field;
use crate::warehouse::Warehouse;

pub struct NewTable {
    pub columns: Vec<Field>,
    pub last_column_id: i32,
    pub key_ids: Vec<i32>,
    pub spec: Vec<PartitionField>,
}

impl NewTable {
    fn properties() -> Value {
        json!({
            "write.parquet.compression-codec": "zstd",
            // Each commit writes all of the metadata again, so the old files would soon outweigh the data.
            "write.metadata.delete-after-commit.enabled": "true",
        })
    }
}

pub enum Update {
    Schema {
        schema: Value,
        columns: Vec<Field>,
        last_column_id: i32,
    },
    /// It becomes the head of the main branch, and the table's property is set with it.
    Snapshot {
        snapshot: Value,
        property: String,
        value: String,
    },
}

pub trait Catalog {
    /// Absent if there is no such table, or no such database.
    fn load(&mut self, warehouse: &Warehouse) -> Result<Option<Table>>;

    /// Creates the database too. It is no failure if another writer is first.
    fn create(&mut self, table: &NewTable, warehouse: &mut Warehouse) -> Result<()>;

    /// `table` is the one that was loaded last. False if it has changed since, and the update was refused. After a
    /// failure, the update may or may not have been made, or may be made yet.
    fn commit(&mut self, table: &Table, update: &Update, warehouse: &mut Warehouse) -> Result<bool>;

    fn has_database(&mut self) -> Result<bool>;
}
