use std::sync::Arc;

use arrow::array::{Array, AsArray, Int32Array, UInt32Array};
use arrow::compute::{FilterBuilder, is_null, nullif, take};

use super::{Chunk, Context, Formula, Operator};
use crate::Result;

pub struct Project(pub Vec<Formula>);

impl Operator for Project {
    fn process(&mut self, mut inputs: Vec<Chunk>, _: &mut Context) -> Result<Chunk> {
        Ok(Chunk { columns: inputs[0].evaluate(&self.0)?, ..inputs.remove(0) })
    }
}

pub struct Filter(pub Formula);

impl Operator for Filter {
    fn process(&mut self, inputs: Vec<Chunk>, _: &mut Context) -> Result<Chunk> {
        let kept = FilterBuilder::new(&inputs[0].test(&self.0)?).optimize().build();
        inputs[0].select(kept.count(), |column| kept.filter(column))
    }
}

pub struct Union;

impl Operator for Union {
    fn process(&mut self, inputs: Vec<Chunk>, _: &mut Context) -> Result<Chunk> {
        let watermark = inputs.iter().map(|chunk| chunk.watermark).min().unwrap_or(i64::MIN);
        Chunk::concat(inputs, watermark)
    }
}

pub struct Unnest {
    pub array: Formula,
    pub keeps_empty: bool,
    pub spreads_rows: bool,
    pub is_numbered: bool,
}

impl Operator for Unnest {
    fn process(&mut self, inputs: Vec<Chunk>, context: &mut Context) -> Result<Chunk> {
        let holder = inputs[0].evaluate([&self.array])?.remove(0);
        let (offsets, values): (_, &dyn Array) = match holder.as_map_opt() {
            Some(map) => (map.offsets(), map.entries()),
            None => (holder.as_list::<i32>().offsets(), holder.as_list::<i32>().values()),
        };
        let (mut rows, mut places, mut numbers) = (Vec::new(), Vec::new(), Vec::new());
        for row in 0..holder.len() {
            let own = if holder.is_valid(row) { offsets[row]..offsets[row + 1] } else { 0..0 };
            for place in own.clone().map(Some).chain((own.is_empty() && self.keeps_empty).then_some(None)) {
                rows.push(row as u32);
                places.push(place.map(|place| place as u32));
                numbers.push(place.map(|place| place - own.start + 1));
            }
        }
        let (mut made, items) =
            (inputs[0].repeat(rows, context.room)?, take(values, &UInt32Array::from(places), None)?);
        match items.as_struct_opt().filter(|_| self.spreads_rows) {
            Some(fields) => fields
                .columns()
                .iter()
                .try_for_each(|field| nullif(field, &is_null(fields)?).map(|field| made.columns.push(field)))?,
            None => made.columns.push(items),
        }
        made.columns.extend(self.is_numbered.then(|| Arc::new(Int32Array::from(numbers)) as _));
        Ok(made)
    }
}
