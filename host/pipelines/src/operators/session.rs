//! `SESSION`: holds a key's rows until their session has closed, and then gives them its bounds.

use serde::{Deserialize, Serialize};

use super::windows::{Timing, window_columns};
use super::{Chunk, Context, Formula, Operator, milliseconds};
use crate::codec::Codec;
use crate::kept::Packed;
use crate::state::{Bag, Durable, Entry, Keyed, Value, Writer, take};
use crate::{Result, budget};

#[derive(Default, Serialize, Deserialize)]
pub struct Open {
    /// Starts and ends, in order.
    sessions: Vec<(i64, i64)>,
    rows: Bag,
}

impl Value for Open {
    fn size(&self) -> usize {
        16 * self.sessions.capacity() + self.rows.size()
    }

    fn save(&mut self, is_whole: bool, out: &mut Writer) -> Result<()> {
        out.put(&self.sessions).and_then(|()| self.rows.save(is_whole, out))
    }

    fn load(&mut self, bytes: &mut &[u8]) -> Result<()> {
        self.sessions = take(bytes)?;
        self.rows.load(bytes)
    }
}

impl Open {
    fn close(&mut self, watermark: i64, closed: &mut Vec<(Packed, (i64, i64))>) {
        let count = self.sessions.partition_point(|(_, end)| end - 1 <= watermark);
        for (start, end) in self.sessions.drain(..count) {
            closed.extend(self.rows.take_before(end).into_iter().map(|entry| (entry.row, (start, end))));
        }
    }

    /// Says whether it is in time. Sessions that only touch are one, as in Flink.
    fn join(&mut self, (start, end): (i64, i64), watermark: i64) -> bool {
        let touched = self.sessions.partition_point(|other| other.1 < start)
            ..self.sessions.partition_point(|other| other.0 <= end);
        let merged = self.sessions[touched.clone()]
            .iter()
            .fold((start, end), |merged, other| (merged.0.min(other.0), merged.1.max(other.1)));
        (merged.1 - 1 > watermark).then(|| self.sessions.splice(touched, [merged])).is_some()
    }
}

pub struct Sessions {
    pub timing: Timing,
    pub gap: i64,
    pub partition: Vec<Formula>,
    pub keys: Codec,
    pub rows: Codec,
    pub state: Keyed<Open>,
}

impl Sessions {
    fn tidy(&mut self, slot: u32) {
        match self.state[slot].value.sessions.first() {
            Some((_, end)) => self.state.wake_at(slot, end - 1),
            None => drop(self.state.remove(slot)),
        }
    }
}

impl Operator for Sessions {
    fn process(&mut self, mut inputs: Vec<Chunk>, context: &mut Context) -> Result<Chunk> {
        let chunk = self.timing.with_watermark(inputs.remove(0), context);
        let (time, mut closed) = (chunk.evaluate([&self.timing.time])?.remove(0), Vec::new());
        let (keys, rows) = (self.keys.encode(&chunk.evaluate(&self.partition)?)?, self.rows.encode(&chunk.columns)?);
        for (row, time) in milliseconds(&time)?.iter().enumerate() {
            budget::check()?;
            let (slot, mark) = (self.state.slot(keys.row(row)), chunk.mark(row, self.state.watermark));
            let open = self.state.change(slot);
            open.close(mark, &mut closed);
            if open.join((*time, time + self.gap), mark) {
                open.rows.push(Entry { row: rows.row(row).into(), time: *time, matches: 0 });
            } else {
                *context.late_records += 1;
            }
            self.tidy(slot);
        }
        while let Some(slot) = self.state.next_due(chunk.watermark) {
            self.state.change(slot).close(chunk.watermark, &mut closed);
            self.tidy(slot);
        }
        self.state.watermark = self.state.watermark.max(chunk.watermark);
        let mut columns = self.rows.decode(closed.iter().map(|(row, _)| &**row))?;
        columns.extend(window_columns(&closed.iter().map(|(_, bounds)| *bounds).collect::<Vec<_>>(), time.data_type()));
        Ok(Chunk::new(columns, closed.len(), chunk.watermark))
    }

    fn states(&mut self) -> Vec<&mut dyn Durable> {
        vec![&mut self.state]
    }
}
