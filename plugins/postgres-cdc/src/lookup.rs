//! Asks the server about one row of the log: for the values that are left out, and where its key stands.

use cdc::{Bound, FieldKind, Key, PartId, Row, Table};
use postgres_wire::{has_sqlstate, quoted_name, quoted_text, unreadable};
use stepwell_sdk::{Failure, Result, log};

use crate::catalog::name_list;
use crate::chunks::{changed_meanwhile, fill, values_of};
use crate::database::Session;
use crate::server::pause;
use crate::types;
use crate::visibility::{SNAPSHOT, Snapshot, Transaction};

/// A commit is in the log before it is visible, and for long if it waits for a synchronous standby.
const TRIES: u32 = 3_000;
const TRY_MS: u32 = 10;
/// The table or a column is no longer there.
const GONE: [&str; 2] = ["42P01", "42703"];

/// A column of a stream's key, and a row's value.
struct KeyValue {
    column: String,
    /// As PostgreSQL writes it.
    text: String,
    is_integer: bool,
    /// Gives a value the column's type and collation.
    cast: String,
}

impl Session {
    fn key_values(&mut self, table: &Table, index: usize, key: Key) -> Result<Vec<KeyValue>> {
        let (texts, mut values) = (key.texts(), Vec::new());
        for (column, place) in self.trees[index].key_columns(table) {
            let kind = self.types.get(&mut self.client, column.type_oid)?;
            let writer = crate::values::Writer::new(&kind, &table.fields[table.key[place]].kind);
            let collate = column.collation.as_ref().map(|name| format!(" COLLATE {name}")).unwrap_or_default();
            values.push(KeyValue {
                column: column.name.clone(),
                text: writer.read_back(texts.get(place).map_or("", |text| text)),
                is_integer: matches!(kind.oid, types::SMALLINT | types::INTEGER | types::BIGINT),
                cast: format!("::{}{collate}", column.sql_type),
            });
        }
        Ok(values)
    }

    pub fn bounds_below(&mut self, tables: &[Table], part: &PartId, key: Key, bounds: &[&Bound]) -> Result<usize> {
        let index = tables.iter().position(|table| table.id == part.mapping).unwrap_or_default();
        let all = self.key_values(&tables[index], index, key)?;
        let order = bounds.first().into_iter().copied().flatten();
        let own: Option<Vec<_>> = order.map(|(name, _)| all.iter().find(|value| value.column == *name)).collect();
        let own = own.ok_or_else(|| changed_meanwhile(&tables[index]))?;

        let number = |text: &String| text.parse::<i64>().ok();
        if let Some(key) =
            own.iter().map(|value| number(&value.text).filter(|_| value.is_integer)).collect::<Option<Vec<_>>>()
        {
            let is_below = |bound: &&Bound| bound.iter().filter_map(|(_, text)| number(text)).lt(key.iter().copied());
            return Ok(bounds.partition_point(is_below));
        }
        let row_of = |texts: &mut dyn Iterator<Item = &String>| {
            let values: Vec<_> = texts.zip(&own).map(|(text, value)| quoted_text(text) + &value.cast).collect();
            format!("({})", values.join(", "))
        };
        let key = row_of(&mut own.iter().map(|value| &value.text));
        let tests = bounds.iter().map(|bound| format!("{} < {key}", row_of(&mut bound.iter().map(|(_, text)| text))));
        let query =
            format!("SELECT FROM unnest(ARRAY[{}]) is_below WHERE is_below", tests.collect::<Vec<_>>().join(", "));
        Ok(self.client.execute(&query)?.rows.len())
    }

    /// The values are the row's present ones. If it has changed since, a later event says so, and the stream ends right.
    pub fn complete(
        &mut self,
        tables: &[Table],
        part: &PartId,
        row: &mut Row,
        transaction: &Transaction,
    ) -> Result<()> {
        let index = tables.iter().position(|table| table.id == part.mapping).unwrap_or_default();
        let table = &tables[index];
        let is_found = match self.look_up(tables, part, row, transaction) {
            Err(failure) if GONE.iter().any(|state| has_sqlstate(&failure, state)) => false,
            found => found?,
        };
        if is_found {
            return Ok(());
        }
        for field in row.left_out().to_vec().into_iter().filter(|field| !table.fields[*field].is_nullable) {
            let columns = self.trees[index].taken_columns(table);
            let is_json = columns
                .iter()
                .any(|(column, own)| *own == field && matches!(column.type_oid, types::JSON | types::JSONB));
            let empty = match table.fields[field].kind {
                FieldKind::Text if is_json => "\"null\"",
                FieldKind::Text | FieldKind::Bytes => "\"\"",
                FieldKind::Number => "0",
                FieldKind::Array(_) => "[]",
                _ => "{}",
            };
            row.write(field, |out| out.push_str(empty));
        }
        if !std::mem::replace(&mut self.has_missed_a_row, true) {
            let name = &self.trees[index].root().name;
            log::warn(format!(
                "an update of {name} lacks a value that the log leaves out, since its row is gone by now; to have \
                 every version whole, run `ALTER TABLE {name} REPLICA IDENTITY FULL`"
            ));
        }
        Ok(())
    }

    fn look_up(&mut self, tables: &[Table], part: &PartId, row: &mut Row, transaction: &Transaction) -> Result<bool> {
        let Some((index, leaf)) = self.leaf(tables, part).filter(|_| !row.is_refused()) else { return Ok(false) };
        let (table, from, mut key) = (&tables[index], leaf.name.clone(), String::new());
        let mut columns = self.trees[index].taken_columns(table);
        columns.retain(|(_, field)| row.left_out().contains(field));
        let selected = name_list(columns.iter().map(|(column, _)| &column.name));
        let mut fields = Vec::new();
        for (oid, field) in columns.iter().map(|(column, field)| (column.type_oid, *field)).collect::<Vec<_>>() {
            fields.push((field, self.writer(oid, &table.fields[field])?));
        }
        row.write_key(table, &mut key);
        let equal = |value: &KeyValue| format!("{} = {}", quoted_name(&value.column), quoted_text(&value.text));
        let filter = self.key_values(table, index, Key(&key))?.iter().map(equal).collect::<Vec<_>>().join(" AND ");
        let query = format!(
            "SELECT row_to_json(snapshot), found IS DISTINCT FROM NULL, found.* FROM ({SNAPSHOT}) snapshot
             LEFT JOIN (SELECT {selected} FROM ONLY {from} WHERE {filter}) found ON true"
        );
        for _ in 0..TRIES {
            self.client.send_query(&query)?;
            let frame = self.client.next_row()?.ok_or_else(|| unreadable("a query has given no row"))?;
            while self.client.next_row()?.is_some() {}
            let mut values = values_of(&frame);
            let snapshot = values.value().flatten().unwrap_or_default();
            if serde_json::from_slice::<Snapshot>(snapshot).map_err(unreadable)?.sees(transaction) {
                let is_found = values.value().flatten() == Some(b"t");
                return fill(row, &fields, values, frame.is_cut_short).map(|()| is_found);
            }
            pause(&mut self.client, TRY_MS)?;
        }
        let cause = format!("the transaction {} is in the log, and is not visible yet", transaction.id);
        Err(Failure::retryable("Timeout", format!("{cause}; check the server's synchronous standbys")))
    }
}
