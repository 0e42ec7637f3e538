//! The first rows of each partition by `ROW_NUMBER`: top-N and deduplication.

use std::sync::Arc;

use arrow::array::Int64Array;
use serde::{Deserialize, Serialize};

use super::{Chunk, Context, Formula, Operator, milliseconds};
use crate::codec::Codec;
use crate::kept::Packed;
use crate::state::{Durable, Keyed, Value};
use crate::{Result, budget};

/// When a partition's rows come out.
pub enum Release {
    /// At once, to be taken back if better ones come.
    AsTheyChange,
    /// When the watermark has passed this window's end.
    AtWindowEnd(Formula),
    /// When the watermark has reached this time of the first row. No later row counts.
    WhenFirstIsSure(Formula),
}

#[derive(Default, Serialize, Deserialize)]
pub struct Ranking {
    /// What each is sorted by, and its row. Unless rows may be taken back, only the first are kept.
    rows: Vec<(Packed, Packed)>,
    is_closed: bool,
    bytes: usize,
}

impl Value for Ranking {
    fn size(&self) -> usize {
        self.bytes
    }
}

impl Ranking {
    fn remove(&mut self, index: usize) {
        let (order, row) = self.rows.remove(index);
        self.bytes -= order.size() + row.size();
    }

    fn first(&self, count: usize) -> Vec<Packed> {
        self.rows.iter().take(count).map(|(_, row)| row.clone()).collect()
    }
}

pub struct Rank {
    pub partition: Vec<Formula>,
    pub order: Vec<Formula>,
    pub limit: usize,
    /// Of two that sort the same, the later comes first.
    pub prefers_later: bool,
    pub retracts: bool,
    pub release: Release,
    pub keys: Codec,
    pub orders: Codec,
    pub rows: Codec,
    pub state: Keyed<Ranking>,
}

impl Rank {
    /// Gives the partitions whose rows come out as they change, with the rows that they had.
    fn take_in(&mut self, chunk: &Chunk, context: &mut Context) -> Result<Vec<(u32, Vec<Packed>)>> {
        let (keys, orders) =
            (self.keys.encode(&chunk.evaluate(&self.partition)?)?, self.orders.encode(&chunk.evaluate(&self.order)?)?);
        let (rows, mut changed) = (self.rows.encode(&chunk.columns)?, Vec::new());
        let times = match &self.release {
            Release::AsTheyChange => None,
            Release::AtWindowEnd(time) | Release::WhenFirstIsSure(time) => {
                Some(milliseconds(&chunk.evaluate([time])?[0])?)
            }
        };
        let is_window = matches!(self.release, Release::AtWindowEnd(_));
        for row in 0..chunk.count {
            budget::check()?;
            let (due, mark) =
                (times.as_ref().map(|times| times[row] - i64::from(is_window)), chunk.mark(row, self.state.watermark));
            if due.is_some_and(|due| due < mark || (is_window && due == mark)) {
                *context.late_records += 1;
                continue;
            }
            let (slot, order) = (self.state.slot(keys.row(row)), orders.row(row));
            let ranking = &self.state[slot].value;
            let (before, after) = (
                ranking.rows.partition_point(|(other, _)| **other < *order),
                ranking.rows.partition_point(|(other, _)| **other <= *order),
            );
            let place = if self.prefers_later { before } else { after };
            if ranking.is_closed || (place >= self.limit && !self.retracts) {
                continue;
            } else if due.is_none() && !self.state.is_fresh(slot) {
                changed.push((slot, ranking.first(self.limit)));
            }
            let ranking = self.state.change(slot);
            if chunk.is_retracted(row) {
                (before..after)
                    .find(|index| *ranking.rows[*index].1 == *rows.row(row))
                    .into_iter()
                    .for_each(|index| ranking.remove(index));
                continue;
            } else if !self.retracts && ranking.rows.len() == self.limit {
                ranking.remove(self.limit - 1);
            }
            let (order, row) = (Packed::from(order), Packed::from(rows.row(row)));
            ranking.bytes += order.size() + row.size();
            ranking.rows.reserve_exact(usize::from(ranking.rows.len() < 16));
            ranking.rows.insert(place, (order, row));
            due.into_iter().for_each(|due| self.state.wake_at(slot, due));
        }
        Ok(changed)
    }
}

impl Operator for Rank {
    fn process(&mut self, inputs: Vec<Chunk>, context: &mut Context) -> Result<Chunk> {
        let (watermark, mut changes) = (inputs[0].watermark, Vec::<(Packed, i64, bool)>::new());
        for (slot, old) in self.take_in(&inputs[0], context)? {
            let now = &self.state[slot].value.rows;
            let differs: Vec<bool> = (0..now.len().min(self.limit).max(old.len()))
                .map(|index| old.get(index) != now.get(index).map(|(_, row)| row))
                .collect();
            changes.extend(
                old.into_iter()
                    .zip(1..)
                    .zip(&differs)
                    .filter(|(_, differs)| **differs)
                    .map(|((row, rank), _)| (row, rank, true)),
            );
            changes.extend(
                now.iter()
                    .zip(1..)
                    .zip(&differs)
                    .filter(|(_, differs)| **differs)
                    .map(|(((_, row), rank), _)| (row.clone(), rank, false)),
            );
            if now.is_empty() {
                self.state.remove(slot);
            }
        }
        while let Some(slot) = self.state.next_due(watermark) {
            let ranking = match self.release {
                Release::AtWindowEnd(_) => self.state.remove(slot).1,
                _ => std::mem::replace(self.state.change(slot), Ranking { is_closed: true, ..Ranking::default() }),
            };
            changes
                .extend(ranking.rows.into_iter().zip(1..=self.limit as i64).map(|((_, row), rank)| (row, rank, false)));
        }
        self.state.watermark = self.state.watermark.max(watermark);
        let mut columns = self.rows.decode(changes.iter().map(|change| &*change.0))?;
        columns.push(Arc::new(Int64Array::from_iter_values(changes.iter().map(|change| change.1))));
        Ok(Chunk::new(columns, changes.len(), watermark).with_retracts(changes.iter().map(|change| change.2).collect()))
    }

    fn states(&mut self) -> Vec<&mut dyn Durable> {
        vec![&mut self.state]
    }
}
