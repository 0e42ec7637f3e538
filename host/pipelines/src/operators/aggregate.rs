//! `GROUP BY`. With a window, a group's row comes once, when the watermark has passed the window's end. Without
//! one, each step updates the rows of the groups that it has changed.

use serde::{Deserialize, Serialize};

use super::accumulator::{Accumulator, Aggregator, Arguments, result_columns, results};
use super::{Chunk, Context, Formula, Operator, milliseconds, use_room};
use crate::codec::Codec;
use crate::kept::{Kept, Packed};
use crate::state::{Durable, Keyed, Value};
use crate::{Result, budget};

#[derive(Default, Serialize, Deserialize)]
pub struct Group {
    rows: i64,
    accumulators: Vec<Accumulator>,
}

impl Value for Group {
    fn size(&self) -> usize {
        self.accumulators.iter().map(Accumulator::size).sum()
    }
}

pub struct Aggregate {
    pub grouping: Vec<Formula>,
    /// The index of the key that is a window's end.
    pub window_end: Option<usize>,
    pub aggregators: Vec<Aggregator>,
    pub keys: Codec,
    pub state: Keyed<Group>,
}

impl Aggregate {
    fn row_of(&self, group: &Group, room: &mut usize) -> Result<Option<Vec<Kept>>> {
        (group.rows > 0).then(|| results(&self.aggregators, &group.accumulators, room)).transpose()
    }

    /// Without a window, gives each group that it has changed, with the row that it had.
    fn take_in(&mut self, chunk: &Chunk, context: &mut Context) -> Result<Vec<(u32, Option<Vec<Kept>>)>> {
        let key_columns = chunk.evaluate(&self.grouping)?;
        let (keys, ends) = (
            self.keys.encode(&key_columns)?,
            self.window_end.map(|index| milliseconds(&key_columns[index])).transpose()?,
        );
        let arguments = self.aggregators.iter().map(|each| each.arguments(chunk)).collect::<Result<Vec<_>>>()?;
        let (readers, mut changed) = (arguments.iter().map(Arguments::reader).collect::<Vec<_>>(), Vec::new());
        let mut room = context.room;
        for row in 0..chunk.count {
            budget::check()?;
            let (due, sign) = (ends.as_ref().map(|ends| ends[row] - 1), if chunk.is_retracted(row) { -1 } else { 1 });
            if due.is_some_and(|due| due <= chunk.mark(row, self.state.watermark)) {
                *context.late_records += 1;
                continue;
            } else if sign < 0 && self.state.find(keys.row(row)).is_none_or(|slot| self.state[slot].value.rows == 0) {
                // Its group has outlived its time.
                continue;
            }
            let slot = self.state.slot(keys.row(row));
            if due.is_none() && !self.state.is_fresh(slot) {
                changed.push((slot, self.row_of(&self.state[slot].value, &mut room)?));
            }
            let group = self.state.change(slot);
            if group.accumulators.len() < self.aggregators.len() {
                use_room(&mut context.room_to_grow, self.aggregators.len() * size_of::<Accumulator>())?;
                group.accumulators = self.aggregators.iter().map(Aggregator::start).collect();
            }
            group.rows += sign;
            // All of a row's values at once, while its group is in the processor's cache.
            for ((aggregator, read), accumulator) in self.aggregators.iter().zip(&readers).zip(&mut group.accumulators)
            {
                let Some(value) = read(row) else { continue };
                let before = accumulator.size();
                aggregator.add(accumulator, &value, sign);
                context.room_to_grow += before;
                use_room(&mut context.room_to_grow, accumulator.size())?;
            }
            due.into_iter().for_each(|due| self.state.wake_at(slot, due));
        }
        Ok(changed)
    }
}

impl Operator for Aggregate {
    fn process(&mut self, inputs: Vec<Chunk>, context: &mut Context) -> Result<Chunk> {
        let (watermark, mut changes) = (inputs[0].watermark, Vec::<(Packed, Vec<Kept>, bool)>::new());
        let mut room = context.room;
        for (slot, old) in self.take_in(&inputs[0], context)? {
            budget::check()?;
            let (key, new) = (self.state[slot].key.clone(), self.row_of(&self.state[slot].value, &mut room)?);
            if new.is_none() {
                self.state.remove(slot);
            }
            if old != new {
                changes.extend(old.map(|row| (key.clone(), row, true)));
                changes.extend(new.map(|row| (key, row, false)));
            }
        }
        while let Some(slot) = self.state.next_due(watermark) {
            budget::check()?;
            let (key, group) = self.state.remove(slot);
            changes.extend(self.row_of(&group, &mut room)?.map(|row| (key, row, false)));
        }
        self.state.watermark = self.state.watermark.max(watermark);
        let mut columns = self.keys.decode(changes.iter().map(|change| &*change.0))?;
        columns.extend(result_columns(&self.aggregators, changes.iter().map(|change| &change.1))?);
        Ok(Chunk::new(columns, changes.len(), watermark).with_retracts(changes.iter().map(|change| change.2).collect()))
    }

    fn states(&mut self) -> Vec<&mut dyn Durable> {
        vec![&mut self.state]
    }
}
