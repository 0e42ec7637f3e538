//! A consistent read of tables, in chunks.

mod in_flight;
mod order;
mod start;

use std::collections::BTreeMap;

use cdc::{Bound, Row, Table};
use mysql_wire::Client;
pub use order::{Order, unique_key};
pub use start::{Starter, shape_of_now};
use stepwell_sdk::Result;

use crate::gtid::GtidSet;
use crate::schema::Described;
use crate::server::quoted_table;
use crate::value::{Selected, Target, flaw};

/// Its transaction ends with it.
pub struct Snapshot {
    client: Client,
    /// Exactly the transactions whose changes it reads.
    pub seen: GtidSet,
    /// By the id of each mapping.
    pub described: BTreeMap<String, Described>,
    chunk: Option<Chunk>,
    /// What [`Order::expressions`] gave for the last row.
    last_key: Vec<Vec<u8>>,
}

struct Chunk {
    table: Table,
    columns: Vec<Selected>,
    order: Order,
    has_started: bool,
}

impl Snapshot {
    pub fn request_chunk(&mut self, table: &Table, after: Option<&Bound>, rows: u32) -> Result<()> {
        let order = Order::new(table, &self.described[&table.id])?;
        let clauses = format!("{} LIMIT {rows}", order.clauses(after)?);
        self.request(table, order, &clauses)
    }

    fn request(&mut self, table: &Table, order: Order, clauses: &str) -> Result<()> {
        let (described, mut columns) = (&self.described[&table.id], Vec::new());
        for (column, field) in described.shape.columns.iter().zip(described.shape.fields_in(table)) {
            if let Some(field) = field {
                columns.push(Selected::new(column, Target::new(column.kind, field, &table.fields[field])));
            }
        }
        let selected: Vec<_> = columns.iter().map(|each| each.expression.clone()).chain(order.expressions()).collect();
        let (selected, name) = (selected.join(", "), quoted_table(table));
        // Going back to the savepoint frees the table's metadata lock, which an ALTER and then writers would wait for.
        self.client.send_query(&format!("SELECT {selected} FROM {name} {clauses}; ROLLBACK TO unlocked"))?;
        self.last_key.resize(order.expressions().count(), Vec::new());
        self.chunk = Some(Chunk { table: table.clone(), columns, order, has_started: false });
        Ok(())
    }

    pub fn read_row(&mut self, row: &mut Row) -> Result<bool> {
        let Some(chunk) = &mut self.chunk else { return Ok(false) };
        if !std::mem::replace(&mut chunk.has_started, true) {
            self.client.read_head()?;
        }
        let Some(mut cells) = self.client.next_row()? else {
            self.client.read_answer()?;
            return Ok(false);
        };
        row.start(&chunk.table);
        for (column, cell) in chunk.columns.iter().zip(&mut cells) {
            if let Some(bytes) = cell
                && row.write(column.target.field, |out| column.push(out, bytes)).is_none()
            {
                row.write(column.target.field, |_| {});
                row.refuse(flaw(&column.name));
            }
        }
        for (kept, cell) in self.last_key.iter_mut().zip(cells) {
            kept.clear();
            kept.extend_from_slice(cell.unwrap_or_default());
        }
        Ok(true)
    }

    pub fn last_bound(&self) -> Option<Bound> {
        Some(self.chunk.as_ref()?.order.bound(&self.last_key))
    }
}
