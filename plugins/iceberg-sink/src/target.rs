//! The table that a stream goes to: found or created, and made to fit.

use stepwell_sdk::Problem;
use stepwell_sdk::prelude::*;

use crate::catalog::{Catalog, NewTable, Update};
use crate::layout::Layout;
use crate::snapshot::manifest::Manifest;
use crate::table::Table;
use crate::table::evolution::{Evolution, add_names};
use crate::table::partitions::{Term, spec_of};
use crate::table::stream_types::Row;
use crate::table::types::Field;
use crate::warehouse::Warehouse;
use crate::{conflict, misfit, unusable};

const TRIES: usize = 10;

pub struct Target {
    /// The instance's.
    pub id: String,
    /// With its database.
    pub name: String,
    pub catalog: Box<dyn Catalog>,
    pub warehouse: Warehouse,
    pub row: Row,
    /// The primary key of a change stream.
    pub key: Option<Vec<String>>,
    pub partition_by: Vec<Term>,
}

impl Target {
    pub fn new_table(&self) -> Result<NewTable, Problem> {
        let mut evolution = Evolution { last_column_id: 0, key_ids: Vec::new(), former_names: Vec::new() };
        let mut columns = self.row.fields.clone();
        evolution.number(&mut columns);
        let is_in_key = |column: &&Field| self.key.iter().flatten().any(|name| *name == column.name);
        Ok(NewTable {
            key_ids: columns.iter().filter(is_in_key).map(|column| column.id).collect(),
            spec: spec_of(&self.partition_by, &columns)?,
            last_column_id: evolution.last_column_id,
            columns,
        })
    }

    pub fn load(&mut self) -> Result<Option<Table>> {
        self.catalog.load(&self.warehouse)
    }

    /// The table's property that holds the offset after this instance's last committed record. Unlike a snapshot's
    /// summary, it does not expire.
    pub fn offset_property(&self) -> String {
        format!("stepwell.offset.{}", self.id)
    }

    pub fn committed_offset(&self, table: &Table) -> Result<u64> {
        let property = self.offset_property();
        let offset = table.properties.get(&property).map_or(Ok(0), |text| text.parse());
        offset.map_err(|_| unusable(format!("its property {property} is no number; reset the connection's state")))
    }

    /// Gives the columns that the stream fills, and the update that the table needs first, if any.
    fn fit(&self, table: &Table) -> Result<(Vec<Field>, Option<Update>)> {
        for kind in ["data", "metadata"] {
            self.warehouse.key(&format!("{}/", table.folder(kind)))?;
        }
        let mut former_names = Vec::new();
        for columns in table.past_columns() {
            add_names(&columns, &mut former_names);
        }
        let mut evolution = Evolution { last_column_id: table.last_column_id, key_ids: table.key_ids()?, former_names };
        let mut columns = table.columns()?;
        let written = evolution.fit(&mut columns, &self.row.fields, "").map_err(misfit)?;
        if columns == table.columns()? {
            return Ok((written, None));
        }
        let schema = table.schema_with(&columns)?;
        Ok((written, Some(Update::Schema { schema, columns, last_column_id: evolution.last_column_id })))
    }

    /// Creates or widens the table, if it needs that.
    pub fn prepare(&mut self) -> Result<(Table, Layout)> {
        for _ in 0..TRIES {
            let Some(table) = self.load()? else {
                let table = self.new_table().map_err(misfit)?;
                self.catalog.create(&table, &mut self.warehouse)?;
                continue;
            };
            match self.fit(&table)? {
                (_, Some(update)) => drop(self.catalog.commit(&table, &update, &mut self.warehouse)?),
                (written, None) => return Layout::new(&table, &written, self).map(|layout| (table, layout)),
            }
        }
        Err(conflict())
    }

    /// It changes nothing, so it cannot tell whether the sink may write.
    pub fn check(&mut self) -> Vec<Problem> {
        let problem = |property: &str, failure: Failure, usual_fix: &str| {
            let (cause, fix) = failure.message.rsplit_once("; ").unwrap_or((&failure.message, usual_fix));
            Problem::new(property, cause, fix)
        };
        let mut problems = Vec::new();
        if let Err(failure) = self.warehouse.check_listing() {
            let actions = "s3:ListBucket, s3:GetObject, s3:PutObject and s3:DeleteObject";
            let fix = format!("check that the bucket exists, and allow the role {actions} on it");
            problems.push(Problem { fix, ..problem("warehouse", failure, "") });
        }
        if let Err(failure) = self.check_table() {
            problems.push(problem("", self.named(failure), "check the catalog's address and the role"));
        }
        problems
    }

    fn check_table(&mut self) -> Result<()> {
        let Some(table) = self.load()? else { return self.catalog.has_database().map(drop) };
        self.fit(&table)?;
        table.partitioning(table.default_spec_id)?;
        Manifest::all_of(&table, &self.warehouse).map(drop)
    }

    /// Says which table a failure is about.
    pub fn named(&self, failure: Failure) -> Failure {
        Failure { message: format!("table {}: {}", self.name, failure.message), ..failure }
    }
}
