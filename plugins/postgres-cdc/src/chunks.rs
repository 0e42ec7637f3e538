//! Takes a snapshot, and reads a table's rows under it in the order of a unique key.

use cdc::{Bound, PartId, Row, Table};
use postgres_wire::{Frame, quoted_text, unreadable};
use serde::Deserialize;
use stepwell_sdk::{Failure, Result, log};

use crate::catalog::{name_list, oid_of};
use crate::database::Session;
use crate::pgoutput::Reader;
use crate::server::{Server, select};
use crate::slot::RESET;
use crate::values::Writer;
use crate::visibility::Snapshot;

pub const TOO_LARGE: &str = "it has over 32 MiB; leave its large column out of the stream, or make it smaller";

/// The transactions that were writing to the tables when the snapshot was first asked for.
///
/// One of them may have written before its table was published, or be in the log already and not yet visible. The log
/// will not give those changes, so the snapshot waits until it sees them.
pub struct Writers {
    oids: Vec<u32>,
    transactions: Vec<String>,
    tries: u32,
}

/// The query that is being answered.
pub struct Chunk {
    table: usize,
    /// The columns that it is ordered by, which come first.
    order: Vec<String>,
    /// By column: its field.
    fields: Vec<(usize, Writer)>,
    last: Option<Frame>,
}

pub fn changed_meanwhile(table: &Table) -> Failure {
    let cause = format!("the key of {} has changed while it was being read", table.full_name());
    Failure::permanent("DatabaseNotReady", format!("{cause}; {RESET}"))
}

impl Session {
    fn have_writers_ended(&mut self, oids: Vec<u32>) -> Result<bool> {
        #[derive(Deserialize)]
        struct Lock {
            transaction: String,
            pid: Option<u32>,
        }
        let listed = oids.iter().map(u32::to_string).collect::<Vec<_>>().join(", ");
        let query = format!(
            "SELECT DISTINCT virtualtransaction AS transaction, pid FROM pg_locks
             WHERE granted AND relation IN ({listed}) AND mode IN ('RowExclusiveLock', 'AccessExclusiveLock')
               AND database = (SELECT oid FROM pg_database WHERE datname = current_database())"
        );
        let mut locks: Vec<Lock> = select(&mut self.client, &query)?;
        let mut writers = self.writers.take().filter(|writers| writers.oids == oids).unwrap_or_else(|| Writers {
            oids,
            transactions: locks.iter().map(|lock| lock.transaction.clone()).collect(),
            tries: 0,
        });
        locks.retain(|lock| writers.transactions.contains(&lock.transaction));
        let Some(first) = locks.first() else { return Ok(true) };
        writers.tries += 1;
        if writers.tries % 300 == 25 {
            let which =
                first.pid.map_or("a prepared transaction".into(), |pid| format!("the transaction of process {pid}"));
            log::warn(format!("the snapshot waits for {which}, which has written to its tables; commit it, or end it"));
        }
        self.writers = Some(writers);
        Ok(false)
    }

    pub fn begin_snapshot(&mut self, server: &Server, tables: &[Table], parts: &[PartId]) -> Result<Option<Snapshot>> {
        if !self.have_writers_ended(parts.iter().filter_map(oid_of).collect())? {
            return Ok(None);
        }
        let names_of = |session: &Self| -> Option<Vec<String>> {
            parts.iter().map(|part| Some(format!("ONLY {}", session.leaf(tables, part)?.1.name))).collect()
        };
        let Some(names) = names_of(self) else { return Ok(None) };
        // Without the lock, a TRUNCATE after the snapshot would make a table look empty to it.
        let begin = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL enable_sort = off";
        self.client.execute(&format!("{begin}; LOCK TABLE {} IN ACCESS SHARE MODE", names.join(", ")))?;
        let snapshot = Snapshot::take(&mut self.client)?;
        self.load(server, tables)?;
        if names_of(self) != Some(names) {
            return self.client.execute("ROLLBACK").map(|_| None);
        }
        snapshot.wait_until_durable(&mut self.client, server)?;
        Ok(Some(snapshot))
    }

    pub fn request_chunk(
        &mut self,
        tables: &[Table],
        part: &PartId,
        after: Option<&Bound>,
        rows: u32,
    ) -> Result<Chunk> {
        let (index, leaf) = self.leaf(tables, part).ok_or_else(|| unreadable("a locked table is gone"))?;
        let (table, tree) = (&tables[index], &self.trees[index]);
        let order: Vec<String> = match after {
            Some(bound) => bound.iter().map(|(column, _)| column.clone()).collect(),
            None => tree.order(table, leaf).ok_or_else(|| changed_meanwhile(table))?.columns.clone(),
        };
        let mut columns = tree.taken_columns(table);
        columns.sort_by_key(|(column, _)| order.iter().position(|name| *name == column.name).unwrap_or(usize::MAX));
        if !columns.iter().map(|(column, _)| &column.name).take(order.len()).eq(&order) {
            return Err(changed_meanwhile(table));
        }
        let (selected, key) = (name_list(columns.iter().map(|(column, _)| &column.name)), name_list(&order));
        let values: Vec<_> = after.into_iter().flatten().map(|(_, value)| quoted_text(value)).collect();
        let filter = if after.is_some() { format!("WHERE ({key}) > ({})", values.join(", ")) } else { String::new() };
        let query = format!("SELECT {selected} FROM ONLY {} {filter} ORDER BY {key} LIMIT {rows}", leaf.name);

        let mut fields = Vec::new();
        for (oid, field) in columns.iter().map(|(column, field)| (column.type_oid, *field)).collect::<Vec<_>>() {
            fields.push((field, self.writer(oid, &table.fields[field])?));
        }
        self.client.send_query(&query)?;
        Ok(Chunk { table: index, order, fields, last: None })
    }
}

/// Gives each field its value, from a `DataRow` that has these columns next.
pub fn fill(row: &mut Row, fields: &[(usize, Writer)], mut values: Reader, is_cut_short: bool) -> Result<()> {
    for (field, writer) in fields {
        match values.value() {
            Some(Some(value)) => writer.fill(row, *field, value),
            Some(None) => {}
            None if is_cut_short => {
                row.refuse(TOO_LARGE.into());
                break;
            }
            None => return Err(unreadable("a row does not fit its columns")),
        }
    }
    Ok(())
}

pub fn values_of(frame: &Frame) -> Reader<'_> {
    Reader(frame.bytes.get(2..).unwrap_or_default())
}

impl Chunk {
    pub fn read_row(&mut self, session: &mut Session, tables: &[Table], row: &mut Row) -> Result<bool> {
        let Some(frame) = session.client.next_row()? else { return Ok(false) };
        row.start(&tables[self.table]);
        fill(row, &self.fields, values_of(&frame), frame.is_cut_short)?;
        self.last = Some(frame);
        Ok(true)
    }

    pub fn last_bound(&self) -> Option<Bound> {
        let mut values = values_of(self.last.as_ref()?);
        self.order.iter().map(|name| Some((name.clone(), String::from_utf8(values.value()??.to_vec()).ok()?))).collect()
    }
}
