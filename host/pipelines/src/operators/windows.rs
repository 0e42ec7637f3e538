//! `TUMBLE`, `HOP` and `CUMULATE`: a row for each window that a record is in.

use std::sync::Arc;

use arrow::array::{ArrayRef, TimestampMillisecondArray};
use arrow::datatypes::DataType;

use super::{Chunk, Context, Formula, Operator, milliseconds};
use crate::sql::nodes::Windowing;
use crate::{Problem, Result};

/// A window's time, in event time or by the clock.
pub struct Timing {
    pub time: Formula,
    pub is_clock: bool,
}

impl Timing {
    /// By the clock, no row is late: each is stamped after its step began.
    pub fn with_watermark(&self, chunk: Chunk, context: &Context) -> Chunk {
        if self.is_clock && !context.is_last {
            Chunk { marks: None, watermark: context.now_ms - 1, ..chunk }
        } else {
            chunk
        }
    }
}

/// `window_start`, `window_end` and `window_time`.
pub fn window_columns(bounds: &[(i64, i64)], time: &DataType) -> [ArrayRef; 3] {
    let column = |pick: fn(&(i64, i64)) -> i64| TimestampMillisecondArray::from_iter_values(bounds.iter().map(pick));
    let zone = if let DataType::Timestamp(_, zone) = time { zone.clone() } else { None };
    [column(|bound| bound.0), column(|bound| bound.1), column(|bound| bound.1 - 1).with_timezone_opt(zone)]
        .map(|column| Arc::new(column) as _)
}

pub struct Windows {
    pub timing: Timing,
    pub windowing: Windowing,
}

impl Operator for Windows {
    fn process(&mut self, mut inputs: Vec<Chunk>, context: &mut Context) -> Result<Chunk> {
        let mut chunk = self.timing.with_watermark(inputs.remove(0), context);
        let time = chunk.evaluate([&self.timing.time])?.remove(0);
        let (mut rows, mut bounds) = (Vec::with_capacity(chunk.count), Vec::with_capacity(chunk.count));
        for (row, time) in milliseconds(&time)?.iter().enumerate() {
            let last_start = |period: i64, offset: i64| time - (time - offset).rem_euclid(period);
            match self.windowing {
                Windowing::Sliding { slide, size, offset } => {
                    let starts = std::iter::successors(Some(last_start(slide, offset)), |start| Some(start - slide));
                    // Counted too, since a time near the end of its range wraps around.
                    let all = starts.take((size / slide + 1) as usize).map(|start| (start, start + size));
                    bounds.extend(all.take_while(|(_, end)| end > time));
                }
                Windowing::Growing { step, size, offset } => {
                    let start = last_start(size, offset);
                    bounds.extend(((time - start) / step + 1..=size / step).map(|steps| (start, start + steps * step)));
                }
                Windowing::Session { .. } => {}
            }
            rows.resize(bounds.len(), row as u32);
            if rows.len() * 64 > context.room {
                return Err(Problem::too_large());
            }
        }
        if !rows.iter().copied().eq(0..chunk.count as u32) {
            chunk = chunk.repeat(rows, context.room)?;
        }
        chunk.columns.extend(window_columns(&bounds, time.data_type()));
        Ok(chunk)
    }
}
