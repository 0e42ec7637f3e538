//! Aggregates `OVER` the rows before each row, in order of time.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::accumulator::{Accumulator, Aggregator, result_columns, results};
use super::windows::Timing;
use super::{Chunk, Context, Formula, Operator, milliseconds, use_room};
use crate::codec::Codec;
use crate::kept::{Kept, Packed};
use crate::state::{Durable, Keyed, Value};
use crate::{Result, budget};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Frame {
    /// Otherwise it is a range of time, in which rows of one moment share their results.
    pub counts_rows: bool,
    /// How many rows or milliseconds it reaches back, if not to the start.
    pub reach: Option<i64>,
}

#[derive(Serialize, Deserialize)]
struct Timed {
    time: i64,
    /// The watermark that lets it go.
    due: i64,
    row: Packed,
    arguments: Vec<Option<Kept>>,
}

impl Timed {
    fn size(&self) -> usize {
        size_of::<Self>() + self.row.size() + self.arguments.iter().flatten().map(Kept::size).sum::<usize>()
    }
}

#[derive(Default, Serialize, Deserialize)]
pub struct Partition {
    /// In order of time.
    waiting: VecDeque<Timed>,
    /// The rows in a frame that has a start.
    frame: VecDeque<Timed>,
    accumulators: Vec<Accumulator>,
    last_time: Option<i64>,
    /// For a range of event time: each a time after which the key is forgotten unless another follows, and the
    /// watermark that brings it. They are Flink's, on which it depends which late records still count.
    ends: VecDeque<(i64, i64)>,
    bytes: usize,
}

impl Partition {
    fn pass_ends(&mut self, watermark: i64) {
        let next_row = self.waiting.front().map_or(i64::MAX, |first| first.time);
        while let Some((end, _)) = self.ends.pop_front_if(|(end, due)| *due <= watermark && *end < next_row) {
            self.last_time = Some(end);
            if self.ends.is_empty() {
                *self = Self::default();
            }
        }
    }

    fn next_row(&mut self, watermark: i64) -> Option<Timed> {
        self.pass_ends(watermark);
        self.waiting.pop_front_if(|first| first.due <= watermark)
    }

    fn next_due(&self) -> Option<i64> {
        self.waiting.front().map(|first| first.due).into_iter().chain(self.ends.front().map(|(_, due)| *due)).min()
    }
}

impl Value for Partition {
    fn size(&self) -> usize {
        self.bytes + self.accumulators.iter().map(Accumulator::size).sum::<usize>()
    }
}

pub struct Over {
    pub partition: Vec<Formula>,
    pub timing: Timing,
    pub frame: Frame,
    pub aggregators: Vec<Aggregator>,
    pub keys: Codec,
    pub rows: Codec,
    pub state: Keyed<Partition>,
}

/// Rows with their results, and how many more bytes those may take.
struct Made(Vec<(Packed, Vec<Kept>)>, usize);

impl Over {
    fn release(&mut self, slot: u32, watermark: i64, made: &mut Made) -> Result<()> {
        let (partition, Frame { counts_rows, reach }) = (self.state.change(slot), self.frame);
        let add = |accumulators: &mut [Accumulator], timed: &Timed, sign| {
            for ((aggregator, accumulator), value) in self.aggregators.iter().zip(accumulators).zip(&timed.arguments) {
                value.iter().for_each(|value| aggregator.add(accumulator, value, sign));
            }
        };
        let mut peers = Vec::new();
        while let Some(mut next) = partition.next_row(watermark) {
            budget::check()?;
            if partition.accumulators.is_empty() {
                partition.accumulators = self.aggregators.iter().map(Aggregator::start).collect();
            }
            let is_out = |frame: &VecDeque<Timed>, reach| {
                if counts_rows {
                    frame.len() as i64 > reach
                } else {
                    frame.front().is_some_and(|first| first.time < next.time - reach)
                }
            };
            while let Some(old) =
                reach.filter(|reach| is_out(&partition.frame, *reach)).and_then(|_| partition.frame.pop_front())
            {
                add(&mut partition.accumulators, &old, -1);
                partition.bytes -= old.size();
            }
            add(&mut partition.accumulators, &next, 1);
            (partition.bytes, partition.last_time) = (partition.bytes - next.size(), Some(next.time));
            peers.push(std::mem::take(&mut next.row));
            if counts_rows || partition.waiting.front().is_none_or(|peer| peer.time != next.time) {
                let before = made.1;
                let shared = results(&self.aggregators, &partition.accumulators, &mut made.1)?;
                let copies = (before - made.1).saturating_mul(peers.len() - 1);
                use_room(&mut made.1, copies)?;
                made.0.extend(peers.drain(..).map(|row| (row, shared.clone())));
            }
            if reach.is_some() {
                partition.bytes += next.size();
                partition.frame.push_back(next);
            }
        }
        partition.next_due().into_iter().for_each(|due| self.state.wake_at(slot, due));
        Ok(())
    }
}

impl Operator for Over {
    fn process(&mut self, mut inputs: Vec<Chunk>, context: &mut Context) -> Result<Chunk> {
        let (chunk, mut made) = (inputs.remove(0), Made(Vec::new(), context.room));
        let (keys, rows) = (self.keys.encode(&chunk.evaluate(&self.partition)?)?, self.rows.encode(&chunk.columns)?);
        let arguments =
            self.aggregators.iter().map(|aggregator| aggregator.arguments(&chunk)).collect::<Result<Vec<_>>>()?;
        let readers: Vec<_> = arguments.iter().map(|arguments| arguments.reader()).collect();
        for (row, time) in milliseconds(&chunk.evaluate([&self.timing.time])?[0])?.iter().copied().enumerate() {
            budget::check()?;
            let (slot, mark) = (self.state.slot(keys.row(row)), chunk.mark(row, self.state.watermark));
            self.release(slot, mark, &mut made)?;
            let partition = self.state.change(slot);
            // As in Flink, a frame with a start still takes a record that is behind the watermark but not behind its key.
            if !self.timing.is_clock
                && Some(time) <= if self.frame.reach.is_some() { partition.last_time } else { Some(mark) }
            {
                *context.late_records += 1;
                continue;
            }
            let due = if self.timing.is_clock { mark } else { time.max(mark.saturating_add(1)) };
            let mut arguments = Vec::with_capacity(readers.len());
            for read in &readers {
                let argument = read(row);
                use_room(&mut context.room_to_grow, argument.as_ref().map_or(size_of::<Kept>(), Kept::size))?;
                arguments.push(argument);
            }
            let timed = Timed { time, due, row: rows.row(row).into(), arguments };
            let range = self.frame.reach.filter(|_| !self.frame.counts_rows && !self.timing.is_clock);
            if let Some(reach) = range.filter(|reach| partition.ends.back().is_none_or(|(end, _)| *end <= time + reach))
            {
                let end = time + reach * 3 / 2 + 1;
                partition.ends.push_back((end, end.max(due)));
            }
            partition.bytes += timed.size();
            partition.waiting.insert(partition.waiting.partition_point(|other| other.time <= time), timed);
            self.release(slot, mark, &mut made)?;
        }
        while let Some(slot) = self.state.next_due(chunk.watermark) {
            self.release(slot, chunk.watermark, &mut made)?;
            let Partition { last_time, waiting, .. } = &self.state[slot].value;
            (last_time.is_none() && waiting.is_empty()).then(|| self.state.remove(slot));
        }
        self.state.watermark = self.state.watermark.max(chunk.watermark);
        let mut columns = self.rows.decode(made.0.iter().map(|(row, _)| &**row))?;
        columns.extend(result_columns(&self.aggregators, made.0.iter().map(|(_, results)| results))?);
        Ok(Chunk::new(columns, made.0.len(), chunk.watermark))
    }

    fn states(&mut self) -> Vec<&mut dyn Durable> {
        vec![&mut self.state]
    }
}
