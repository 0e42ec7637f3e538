//! The end of a query: its changes as a stream's records.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, RecordBatch, StringArray, StructArray, UInt32Array};
use arrow::compute::{cast, take};
use arrow::datatypes::{DataType, FieldRef, SchemaRef};
use indexmap::IndexMap;
use stepwell_config::streams::Column;
use xxhash_rust::xxh3::xxh3_64;

use super::Chunk;
use crate::codec::Codec;
use crate::kept::Packed;
use crate::problem::problem;
use crate::state::{Bag, Entry, Keyed};
use crate::{Result, budget};

/// Of rows in the types that the engine has for these fields.
pub fn stored_batch(fields: &[Column], columns: &[ArrayRef]) -> Result<RecordBatch> {
    let schema = stepwell_streams::schema_of(fields);
    let stored = |(field, column): (&FieldRef, &ArrayRef)| {
        let has_null = || {
            problem(
                format!("`{}` is NOT NULL, or has a part that is, and a row has null there", field.name()),
                "filter such rows out, or use COALESCE",
            )
        };
        cast(column, field.data_type())
            .ok()
            .filter(|column| field.is_nullable() || column.null_count() == 0)
            .ok_or_else(has_null)
    };
    Ok(RecordBatch::try_new(schema.clone(), schema.fields().iter().zip(columns).map(stored).collect::<Result<_>>()?)?)
}

/// For a result whose rows the stream's key may not tell apart. Of a key's rows, the last that stands is shown.
pub struct Standing {
    pub rows: Codec,
    /// The columns that are the same when a row is taken back, as the time of day would not be.
    pub steady: Vec<usize>,
    pub identities: Codec,
    /// A digest of how this query computes its rows. It cannot find an earlier query's by their values.
    pub form: u32,
    /// An entry is a row after the hash of its steady columns, with its form in `matches`.
    pub state: Keyed<Bag>,
}

pub struct Changes {
    pub key: Vec<usize>,
    pub keys: Codec,
    pub standing: Option<Standing>,
    /// Of `op`, `before` and `after`.
    pub envelope: SchemaRef,
}

/// Rows, and for each change the indexes of its old and its new one.
type Pairs = (Vec<ArrayRef>, Vec<[Option<u32>; 2]>);

fn picked(chunk: &Chunk, indexes: &[usize]) -> Vec<ArrayRef> {
    indexes.iter().map(|index| chunk.columns[*index].clone()).collect()
}

/// Numbers the old and new rows in order.
fn numbered<T>(changes: impl Iterator<Item = [Option<T>; 2]>) -> (Vec<T>, Vec<[Option<u32>; 2]>) {
    let mut rows = Vec::new();
    let mut number = |row| {
        rows.push(row);
        rows.len() as u32 - 1
    };
    let pairs = changes
        .filter(|pair| pair.iter().any(Option::is_some))
        .map(|pair| pair.map(|row| row.map(&mut number)))
        .collect();
    (rows, pairs)
}

impl Standing {
    /// The first rows that stand.
    pub fn table(&self, limit: usize) -> Result<Vec<ArrayRef>> {
        self.rows.decode(
            self.state
                .values()
                .flat_map(|(_, bag)| bag.entries())
                .take(limit)
                .map(|entry| &entry.row[size_of::<u64>()..]),
        )
    }
}

impl Changes {
    /// One change for each key that the chunk has changed.
    pub fn pairs(&mut self, chunk: &Chunk, now_ms: i64) -> Result<Pairs> {
        let keys = self.keys.encode(&picked(chunk, &self.key))?;
        let Some(Standing { rows: codec, steady, identities, form, state }) = &mut self.standing else {
            let mut by_key: IndexMap<&[u8], [Option<u32>; 2], foldhash::fast::RandomState> = IndexMap::default();
            for row in 0..chunk.count {
                let (own, is_retracted) = (Some(row as u32), chunk.is_retracted(row));
                by_key.entry(keys.row(row)).or_insert([own.filter(|_| is_retracted), None])[1] =
                    own.filter(|_| !is_retracted);
            }
            let (rows, pairs) = numbered(by_key.into_values());
            return Ok((chunk.repeat(rows, usize::MAX)?.columns, pairs));
        };
        let (rows, identities, mut before) =
            (codec.encode(&chunk.columns)?, identities.encode(&picked(chunk, steady))?, Vec::new());
        let shown = |bag: &Bag| bag.entries().last().map(|entry| entry.row.clone());
        for row in 0..chunk.count {
            budget::check()?;
            let (slot, identity) = (state.slot(keys.row(row)), xxh3_64(identities.row(row)).to_le_bytes());
            before.extend((!state.is_fresh(slot)).then(|| (slot, shown(&state[slot].value))));
            let bag = state.change(slot);
            if !chunk.is_retracted(row) {
                bag.push(Entry { row: [&identity, rows.row(row)].concat()[..].into(), time: now_ms, matches: *form });
                continue;
            }
            let same = bag.entries().iter().rev().find(|entry| entry.row.starts_with(&identity));
            let of_earlier_query = || bag.entries().iter().find(|entry| entry.matches != *form);
            if let Some(taken_back) = same.or_else(of_earlier_query).map(|entry| entry.row.clone()) {
                bag.remove_row(&taken_back);
            }
        }
        let change = |(slot, old): (u32, Option<Packed>)| {
            let new = shown(&state[slot].value);
            new.is_none().then(|| state.remove(slot));
            (old != new).then_some([old, new])
        };
        let (rows, pairs) = numbered(before.into_iter().filter_map(change));
        Ok((codec.decode(rows.iter().map(|row| &row[size_of::<u64>()..]))?, pairs))
    }

    pub fn envelopes(&mut self, fields: &[Column], chunk: &Chunk, now_ms: i64) -> Result<RecordBatch> {
        let (columns, pairs) = self.pairs(chunk, now_ms)?;
        let rows = stored_batch(fields, &columns)?;
        let op =
            |pair: &[Option<u32>; 2]| if pair[0].is_none() { "c" } else { ["u", "d"][usize::from(pair[1].is_none())] };
        let mut parts: Vec<ArrayRef> = vec![Arc::new(StringArray::from_iter_values(pairs.iter().map(op)))];
        for (side, field) in self.envelope.fields()[1..].iter().enumerate() {
            let DataType::Struct(inner) = field.data_type() else { continue };
            let indexes: UInt32Array = pairs.iter().map(|pair| pair[side]).collect();
            let columns = rows.columns().iter().map(|column| take(column, &indexes, None)).collect::<Result<_, _>>()?;
            parts.push(Arc::new(StructArray::try_new(inner.clone(), columns, indexes.nulls().cloned())?));
        }
        Ok(RecordBatch::try_new(self.envelope.clone(), parts)?)
    }
}
