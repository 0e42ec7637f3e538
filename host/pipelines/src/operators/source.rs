//! Where a stream's records come in, get their watermarks, and become changes by key.

use arrow::array::new_empty_array;
use arrow::compute::cast;
use arrow::datatypes::DataType;

use super::{Chunk, Context, Formula, Operator, milliseconds};
use crate::Result;
use crate::codec::Codec;
use crate::kept::Packed;
use crate::state::{Durable, Keyed};

pub struct Scan {
    pub input: usize,
    /// Each column's index in the stream, and its type here.
    pub columns: Vec<(usize, DataType)>,
}

impl Operator for Scan {
    fn process(&mut self, _: Vec<Chunk>, context: &mut Context) -> Result<Chunk> {
        let batch = context.input.filter(|(input, _)| *input == self.input).map(|(_, batch)| batch);
        let column = |(index, data_type): &(usize, DataType)| {
            batch.map_or_else(|| Ok(new_empty_array(data_type)), |batch| cast(batch.column(*index), data_type))
        };
        let columns = self.columns.iter().map(column).collect::<Result<_, _>>()?;
        Ok(Chunk::new(
            columns,
            batch.map_or(0, |batch| batch.num_rows()),
            if context.is_last { i64::MAX } else { i64::MIN },
        ))
    }
}

pub struct Watermarks {
    pub input: usize,
    /// The time, and its watermark.
    pub formulas: Vec<Formula>,
    /// With no key, and no label: on its own it is not worth keeping.
    pub state: Keyed<Packed>,
}

impl Operator for Watermarks {
    fn process(&mut self, mut inputs: Vec<Chunk>, context: &mut Context) -> Result<Chunk> {
        let (chunk, current) = (inputs.remove(0), &mut self.state.watermark);
        let values = chunk.evaluate(&self.formulas)?;
        milliseconds(&values[0])?;
        let marks = milliseconds(&values[1])?.iter().map(|own| std::mem::replace(current, *own.max(current))).collect();
        context.input_watermarks[self.input] = *current;
        Ok(Chunk { marks: Some(marks), watermark: chunk.watermark.max(*current), ..chunk })
    }

    fn states(&mut self) -> Vec<&mut dyn Durable> {
        vec![&mut self.state]
    }
}

/// Keeps each key's row, to take it back when the next comes.
pub struct Upsert {
    /// Whether it is a deletion, the key, and the key that it had.
    pub formulas: Vec<Formula>,
    pub keys: Codec,
    pub rows: Codec,
    pub state: Keyed<Packed>,
}

impl Operator for Upsert {
    fn process(&mut self, mut inputs: Vec<Chunk>, _: &mut Context) -> Result<Chunk> {
        let chunk = inputs.remove(0);
        let (is_deletion, told) = (chunk.test(&self.formulas[0])?, chunk.evaluate(&self.formulas[1..])?);
        let (keys, old_keys) = told.split_at(told.len() / 2);
        let (keys, old_keys, rows) =
            (self.keys.encode(keys)?, self.keys.encode(old_keys)?, self.rows.encode(&chunk.columns)?);
        let mut changes: Vec<(Packed, bool, usize)> = Vec::new();
        for row in 0..chunk.count {
            for key in [old_keys.row(row), keys.row(row)] {
                changes.extend(self.state.find(key).map(|slot| (self.state.remove(slot).1, true, row)));
            }
            if !is_deletion.value(row) {
                let slot = self.state.slot(keys.row(row));
                *self.state.change(slot) = rows.row(row).into();
                changes.push((rows.row(row).into(), false, row));
            }
        }
        let marks = chunk.marks.as_ref().map(|marks| changes.iter().map(|change| marks[change.2]).collect());
        let made =
            Chunk::new(self.rows.decode(changes.iter().map(|change| &*change.0))?, changes.len(), chunk.watermark);
        Ok(Chunk { marks, ..made }.with_retracts(changes.iter().map(|change| change.1).collect()))
    }

    fn states(&mut self) -> Vec<&mut dyn Durable> {
        vec![&mut self.state]
    }
}
