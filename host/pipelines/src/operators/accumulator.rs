//! Aggregate functions, one value at a time, with values taken back too.

use std::collections::{BTreeMap, VecDeque};

use arrow::array::{ArrayRef, BooleanArray};
use arrow::datatypes::DataType;
use bigdecimal::num_bigint::BigInt;
use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::{Chunk, Formula, use_room};
use crate::Result;
use crate::functions::decimal::{divided, power_of_ten};
use crate::functions::limits::check_text;
use crate::kept::Kept;
use crate::scalar::{Scalar, array_of, reader};
use crate::types::{names_of, scale_of};

#[derive(Clone, Debug, PartialEq)]
pub enum Function {
    Count,
    Sum,
    Average,
    Least,
    Greatest,
    First,
    Last,
    Joined(String),
    Array,
    Multiset,
    Spread {
        is_sample: bool,
        is_root: bool,
    },
    Percentile(f64),
    /// How many rows back. What it gives before that is in its [`Aggregator`].
    Lag(usize),
}

/// A stored format: add cases only at the end.
#[derive(Serialize, Deserialize)]
pub enum Accumulator {
    Count(i64),
    /// A sum, and of how many.
    Exact(i128, i64),
    /// A sum, the sum of squares, and of how many.
    Real(f64, f64, i64),
    One(Kept),
    /// Each value with its count, and their size.
    Sorted(BTreeMap<Kept, i64>, usize),
    InOrder(VecDeque<Kept>, usize),
    Distinct(Box<(HashMap<Kept, i64>, usize, Accumulator)>),
}

impl Accumulator {
    pub fn size(&self) -> usize {
        size_of::<Self>()
            + match self {
                Self::One(value) => value.size() - size_of::<Kept>(),
                Self::Sorted(_, bytes) | Self::InOrder(_, bytes) => 2 * bytes,
                Self::Distinct(inner) => 2 * inner.1 + inner.2.size() + 64,
                _ => 0,
            }
    }
}

pub struct Aggregator {
    pub function: Function,
    pub argument: Formula,
    pub takes: DataType,
    pub returns: DataType,
    pub filter: Option<Formula>,
    pub is_distinct: bool,
    /// For a lag that reaches back too far.
    pub default: Kept,
    /// Values may be taken back.
    pub retracts: bool,
}

/// One aggregator's values for a chunk, and which of them count.
pub struct Arguments(ArrayRef, Option<BooleanArray>);

impl Arguments {
    /// It gives nothing for a row that the filter leaves out.
    pub fn reader(&self) -> impl Fn(usize) -> Option<Kept> {
        let read = reader(&self.0);
        move |row| self.1.as_ref().is_none_or(|kept| kept.value(row)).then(|| Kept::of(&read(row)))
    }
}

impl std::fmt::Display for Aggregator {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "{:?}({}, {}, {})", self.function, names_of([&self.takes]), self.is_distinct, self.retracts)
    }
}

/// Says whether the value has come for the first time, or gone for the last.
fn recount(count: Option<&mut i64>, sign: i64) -> bool {
    count.map_or(sign > 0, |count| {
        *count += sign;
        *count == 0
    })
}

impl Aggregator {
    pub fn arguments(&self, chunk: &Chunk) -> Result<Arguments> {
        Ok(Arguments(
            chunk.evaluate([&self.argument])?.remove(0),
            self.filter.as_ref().map(|filter| chunk.test(filter)).transpose()?,
        ))
    }

    pub fn start(&self) -> Accumulator {
        use Function::*;
        let plain = match self.function {
            Count => Accumulator::Count(0),
            Sum | Average | Spread { .. } if self.takes.is_floating() => Accumulator::Real(0.0, 0.0, 0),
            Sum | Average | Spread { .. } => Accumulator::Exact(0, 0),
            Least | Greatest | First | Last if !self.retracts => Accumulator::One(Kept::Null),
            Least | Greatest | Multiset | Percentile(_) => Accumulator::Sorted(BTreeMap::new(), 0),
            First | Last | Joined(_) | Array | Lag(_) => Accumulator::InOrder(VecDeque::new(), 0),
        };
        if self.is_distinct { Accumulator::Distinct(Box::new((HashMap::default(), 0, plain))) } else { plain }
    }

    /// `sign` is -1 for a value that is taken back.
    pub fn add(&self, accumulator: &mut Accumulator, value: &Kept, sign: i64) {
        if matches!(value, Kept::Null) && !matches!(self.function, Function::Array | Function::Lag(_)) {
            return;
        }
        let resized = |bytes: &mut usize| *bytes = bytes.saturating_add_signed(sign as isize * value.size() as isize);
        match accumulator {
            Accumulator::Count(count) => *count += sign,
            Accumulator::Exact(sum, count) => {
                (*sum, *count) = (sum.wrapping_add(value.scalar().whole().wrapping_mul(sign.into())), *count + sign)
            }
            Accumulator::Real(sum, squares, count) => {
                let real = value.scalar().real();
                (*sum, *squares, *count) =
                    (*sum + real * sign as f64, *squares + real * real * sign as f64, *count + sign);
                if self.function == Function::Sum && self.takes == DataType::Float32 {
                    *sum = (*sum as f32).into();
                }
            }
            Accumulator::One(best) => {
                let is_better = match self.function {
                    Function::Least => value < best,
                    Function::Greatest => value > best,
                    _ => self.function == Function::Last,
                };
                if is_better || matches!(best, Kept::Null) {
                    best.clone_from(value);
                }
            }
            Accumulator::Sorted(counts, bytes) => {
                if recount(counts.get_mut(value), sign) {
                    let _ = if sign > 0 { counts.insert(value.clone(), 1) } else { counts.remove(value) };
                    resized(bytes);
                }
            }
            Accumulator::Distinct(distinct) => {
                let (counts, bytes, inner) = &mut **distinct;
                if recount(counts.get_mut(value), sign) {
                    let _ = if sign > 0 { counts.insert(value.clone(), 1) } else { counts.remove(value) };
                    resized(bytes);
                    self.add(inner, value, sign);
                }
            }
            Accumulator::InOrder(values, bytes) if sign > 0 => {
                values.push_back(value.clone());
                resized(bytes);
                if matches!(self.function, Function::Lag(back) if values.len() > back + 1) {
                    *bytes -= values.pop_front().map_or(0, |old| old.size());
                }
            }
            Accumulator::InOrder(values, bytes) => {
                values
                    .iter()
                    .position(|each| each == value)
                    .and_then(|index| values.remove(index))
                    .into_iter()
                    .for_each(|_| resized(bytes));
            }
        }
    }

    pub fn result(&self, accumulator: &Accumulator) -> Result<Kept> {
        let some = |found: Option<&Kept>| found.cloned().unwrap_or_default();
        let real = |real: f64| Kept::of(&real.into());
        Ok(match (&self.function, accumulator) {
            (_, Accumulator::Distinct(inner)) => self.result(&inner.2)?,
            (_, Accumulator::Count(count)) => Kept::Whole((*count).into()),
            (_, Accumulator::Exact(_, 0) | Accumulator::Real(_, _, 0)) => Kept::Null,
            (Function::Sum, Accumulator::Exact(sum, _)) => Kept::Whole(*sum),
            (_, Accumulator::Exact(sum, count)) if self.takes.is_integer() => {
                Kept::Whole(i128::from(*sum as i64) / i128::from(*count))
            }
            (_, Accumulator::Exact(sum, count)) => Kept::of(
                &divided(*sum * power_of_ten(scale_of(&self.returns) - scale_of(&self.takes)), &BigInt::from(*count))
                    .into(),
            ),
            (Function::Sum, Accumulator::Real(sum, ..)) => real(*sum),
            (Function::Spread { is_sample: true, .. }, Accumulator::Real(_, _, 1)) => Kept::Null,
            (Function::Spread { is_sample, is_root }, Accumulator::Real(sum, squares, count)) => {
                let variance =
                    ((squares - sum * sum / *count as f64) / (count - i64::from(*is_sample)) as f64).max(0.0);
                real(if *is_root { variance.sqrt() } else { variance })
            }
            (_, Accumulator::Real(sum, _, count)) => real(sum / *count as f64),
            (_, Accumulator::One(best)) => best.clone(),
            (Function::Least, Accumulator::Sorted(counts, _)) => some(counts.keys().next()),
            (Function::Greatest, Accumulator::Sorted(counts, _)) => some(counts.keys().next_back()),
            (Function::Percentile(share), Accumulator::Sorted(counts, _)) => {
                let mut left = (share * counts.values().sum::<i64>() as f64).ceil() as i64;
                some(
                    counts
                        .iter()
                        .find(|(_, count)| {
                            left -= **count;
                            left <= 0
                        })
                        .map(|(value, _)| value),
                )
            }
            (_, Accumulator::Sorted(counts, _)) => Kept::List(
                counts
                    .iter()
                    .map(|(value, count)| Kept::List(vec![value.clone(), Kept::Whole((*count).into())]))
                    .collect(),
            ),
            (Function::Lag(back), Accumulator::InOrder(values, _)) => {
                values.front().filter(|_| values.len() > *back).unwrap_or(&self.default).clone()
            }
            (_, Accumulator::InOrder(values, _)) if values.is_empty() => Kept::Null,
            (Function::First, Accumulator::InOrder(values, _)) => some(values.front()),
            (Function::Last, Accumulator::InOrder(values, _)) => some(values.back()),
            (Function::Joined(between), Accumulator::InOrder(values, _)) => {
                let parts: Vec<Scalar> = values.iter().map(Kept::scalar).collect();
                let parts: Vec<&[u8]> = parts.iter().map(Scalar::bytes).collect();
                let bytes = parts.iter().map(|part| part.len() + between.len()).sum::<usize>() - between.len();
                check_text(bytes).map_err(|problem| problem.within("LISTAGG"))?;
                Kept::Bytes(parts.join(between.as_bytes())[..].into())
            }
            (_, Accumulator::InOrder(values, _)) => Kept::List(values.iter().cloned().collect()),
        })
    }
}

/// Takes what they hold, beyond their own size, out of `room`.
pub fn results(aggregators: &[Aggregator], accumulators: &[Accumulator], room: &mut usize) -> Result<Vec<Kept>> {
    let mut row = Vec::with_capacity(aggregators.len());
    for (aggregator, accumulator) in aggregators.iter().zip(accumulators) {
        let result = aggregator.result(accumulator)?;
        use_room(room, result.size() - size_of::<Kept>())?;
        row.push(result);
    }
    Ok(row)
}

/// From each row's [`results`].
pub fn result_columns<'a>(
    aggregators: &[Aggregator],
    rows: impl Iterator<Item = &'a Vec<Kept>> + Clone,
) -> Result<Vec<ArrayRef>> {
    let column = |(index, aggregator): (usize, &Aggregator)| {
        array_of(&aggregator.returns, rows.clone().map(|row| row[index].scalar()).collect::<Vec<Scalar>>().iter())
    };
    aggregators.iter().enumerate().map(column).collect()
}

pub fn label_of(aggregators: &[Aggregator]) -> String {
    aggregators.iter().map(ToString::to_string).collect()
}
