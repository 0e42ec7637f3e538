//! Every kind of join. Each side keeps its rows by key, and each new row is held against the other side's.

use arrow::array::{Array, UInt32Array};
use arrow::compute::take;

use super::{Chunk, Context, Formula, Operator, milliseconds, use_room};
use crate::codec::{Codec, Encoded};
use crate::kept::Packed;
use crate::state::{Bag, Durable, Entry, Keyed};
use crate::{Problem, Result, budget};

const PAIRS_AT_ONCE: usize = 8192;
const BYTES_AT_ONCE: usize = 8 << 20;

/// When a side's row comes out with no row of the other.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Alone {
    Never,
    IfUnmatched,
    IfMatched,
}

pub struct Side {
    pub key: Vec<Formula>,
    pub alone: Alone,
    /// For an interval or window join: its time, and how long after that a row of the other side may still match it.
    pub time: Option<(Formula, i64)>,
    pub rows: Codec,
    pub nulls: Packed,
    /// An entry's time is when it came, or with `time` the last watermark that keeps it.
    pub state: Keyed<Bag>,
}

pub struct Join {
    pub sides: [Side; 2],
    pub keys: Codec,
    pub nulls_match: bool,
    /// On the left's columns and then the right's.
    pub condition: Option<Formula>,
    /// Otherwise only the left's columns come out.
    pub gives_pairs: bool,
}

/// A slot, and an index in its bag.
type Place = (u32, u32);

/// What comes out: a row of the chunk, one of the other side's, and whether it is taken back.
type Change = (Option<u32>, Option<Place>, bool);

impl Side {
    fn entry(&self, (slot, index): Place) -> &Entry {
        &self.state[slot].value.entries()[index as usize]
    }

    /// With a time, a row is known to be unmatched only when it expires.
    fn shows_alone(&self, matches: u32) -> bool {
        if matches > 0 {
            self.alone == Alone::IfMatched
        } else {
            self.alone == Alone::IfUnmatched && self.time.is_none()
        }
    }
}

impl Join {
    /// With both sides' columns.
    fn assemble(&self, own: usize, chunk: &Chunk, changes: &[Change]) -> Result<Chunk> {
        let (other, rows) = (&self.sides[1 - own], changes.iter().map(|change| change.0).collect::<UInt32Array>());
        let mut halves = [
            chunk.columns.iter().map(|column| take(column, &rows, None)).collect::<Result<Vec<_>, _>>()?,
            other.rows.decode(
                changes.iter().map(|change| &**change.1.map_or(&other.nulls, |place| &other.entry(place).row)),
            )?,
        ];
        halves.swap(0, own);
        Ok(Chunk::new(halves.concat(), changes.len(), i64::MIN)
            .with_retracts(changes.iter().map(|change| change.2).collect()))
    }

    /// The pairs that meet the condition, in order of the chunk's rows.
    fn pairs(
        &self,
        own: usize,
        chunk: &Chunk,
        (keys, rows): (&Encoded, &Encoded),
        has_key: &[bool],
        mut room: usize,
    ) -> Result<Vec<Change>> {
        let (other, mut pairs) = (&self.sides[1 - own], Vec::new());
        let bytes_of = |(row, place, _): &Change| {
            32 + row.map_or(0, |row| rows.row(row as usize).len())
                + place.map_or(0, |place| other.entry(place).row.len())
        };
        let slots = (0..chunk.count)
            .filter(|row| has_key[*row])
            .filter_map(|row| Some((row as u32, other.state.find(keys.row(row))?)));
        let mut candidates = slots
            .flat_map(|(row, slot)| {
                (0..other.state[slot].value.entries().len() as u32)
                    .map(move |index| (Some(row), Some((slot, index)), false))
            })
            .peekable();
        while candidates.peek().is_some() {
            budget::check()?;
            let (mut some, mut bytes) = (Vec::new(), 0);
            while let Some(pair) = candidates.next_if(|_| some.len() < PAIRS_AT_ONCE && bytes < BYTES_AT_ONCE) {
                bytes += bytes_of(&pair);
                some.push(pair);
            }
            if let Some(condition) = &self.condition {
                let met = self.assemble(own, chunk, &some)?.test(condition)?;
                some = met.values().set_indices().map(|index| some[index]).collect();
            }
            use_room(&mut room, some.iter().map(bytes_of).sum())?;
            pairs.append(&mut some);
        }
        Ok(pairs)
    }

    fn take_in(&mut self, own: usize, chunk: &Chunk, context: &mut Context) -> Result<Chunk> {
        if chunk.count == 0 {
            return self.assemble(own, chunk, &[]);
        }
        let key_columns = chunk.evaluate(&self.sides[own].key)?;
        let (keys, rows) = (self.keys.encode(&key_columns)?, self.sides[own].rows.encode(&chunk.columns)?);
        let has_key: Vec<bool> = (0..chunk.count)
            .map(|row| self.nulls_match || key_columns.iter().all(|column| column.is_valid(row)))
            .collect();
        let times = self.sides[own]
            .time
            .as_ref()
            .map(|(time, after)| Ok::<_, Problem>((milliseconds(&chunk.evaluate([time])?[0])?, *after)))
            .transpose()?;
        let (pairs, mut changes) = (self.pairs(own, chunk, (&keys, &rows), &has_key, context.room)?, Vec::new());
        let (mut pairs, [left, right]) = (&pairs[..], &mut self.sides);
        let (side, other) = if own == 0 { (left, right) } else { (right, left) };
        for row in 0..chunk.count {
            budget::check()?;
            let (found, is_retracted) = (
                pairs
                    .split_off(..pairs.iter().take_while(|pair| pair.0 == Some(row as u32)).count())
                    .unwrap_or_default(),
                chunk.is_retracted(row),
            );
            let (time, matches) = (
                times.as_ref().map_or(context.now_ms, |(times, after)| times[row].saturating_add(*after)),
                found.len() as u32,
            );
            if is_retracted && has_key[row] {
                // One that is not there has outlived its time.
                let Some(slot) = side
                    .state
                    .find(keys.row(row))
                    .filter(|slot| side.state.change(*slot).remove_row(rows.row(row)).is_some())
                else {
                    continue;
                };
                side.state[slot].value.entries().is_empty().then(|| side.state.remove(slot));
            } else if has_key[row] {
                let slot = side.state.slot(keys.row(row));
                side.state.change(slot).push(Entry { row: rows.row(row).into(), time, matches });
                times.iter().for_each(|_| side.state.wake_at(slot, time.saturating_add(1)));
                *context.late_records += u64::from(times.is_some() && time < side.state.watermark);
            }
            for place in found.iter().filter_map(|pair| pair.1) {
                let (mut was_shown, mut is_shown) = (false, false);
                if other.alone != Alone::Never {
                    let count = other.state.change(place.0).matches_mut(place.1 as usize);
                    let before =
                        std::mem::replace(count, count.saturating_add_signed(if is_retracted { -1 } else { 1 }));
                    (was_shown, is_shown) = (other.shows_alone(before), other.shows_alone(other.entry(place).matches));
                }
                changes.extend((was_shown && !is_shown).then_some((None, Some(place), true)));
                changes.extend(self.gives_pairs.then_some((Some(row as u32), Some(place), is_retracted)));
                changes.extend((is_shown && !was_shown).then_some((None, Some(place), false)));
            }
            let is_alone = side.shows_alone(matches) || (!has_key[row] && side.alone == Alone::IfUnmatched);
            changes.extend(is_alone.then_some((Some(row as u32), None, is_retracted)));
        }
        self.assemble(own, chunk, &changes)
    }

    /// Drops the rows that nothing can match any more, and gives those that nothing has.
    fn expire(&mut self, own: usize, watermark: i64) -> Result<Chunk> {
        let (side, mut unmatched) = (&mut self.sides[own], Vec::new());
        while let Some(slot) = side.state.next_due(watermark) {
            let expired = side.state.change(slot).take_before(watermark);
            unmatched
                .extend(expired.into_iter().filter(|entry| entry.matches == 0 && side.alone == Alone::IfUnmatched));
            match side.state[slot].value.entries().iter().map(|entry| entry.time).min() {
                Some(earliest) => side.state.wake_at(slot, earliest.saturating_add(1)),
                None => drop(side.state.remove(slot)),
            }
        }
        side.state.watermark = side.state.watermark.max(watermark);
        let rows = Chunk::new(side.rows.decode(unmatched.iter().map(|entry| &*entry.row))?, unmatched.len(), watermark);
        self.assemble(own, &rows, &(0..rows.count as u32).map(|row| (Some(row), None, false)).collect::<Vec<_>>())
    }
}

impl Operator for Join {
    fn process(&mut self, inputs: Vec<Chunk>, context: &mut Context) -> Result<Chunk> {
        let watermark = inputs[0].watermark.min(inputs[1].watermark);
        let parts = vec![
            self.take_in(0, &inputs[0], context)?,
            self.take_in(1, &inputs[1], context)?,
            self.expire(0, watermark)?,
            self.expire(1, watermark)?,
        ];
        // A row that is still kept may yet come out, and must not be late then.
        let held_back = self.sides.iter().filter_map(|side| Some(side.time.as_ref()?.1 + 1)).fold(0, i64::max);
        let mut made =
            Chunk::concat(parts, if context.is_last { watermark } else { watermark.saturating_sub(held_back) })?;
        made.columns.truncate(if self.gives_pairs { usize::MAX } else { inputs[0].columns.len() });
        Ok(made)
    }

    fn states(&mut self) -> Vec<&mut dyn Durable> {
        self.sides.iter_mut().map(|side| &mut side.state as _).collect()
    }
}
