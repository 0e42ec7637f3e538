//! The limits on one call of a function.
//!
//! [`by_row`](super::kernel::by_row) holds every function's arguments and result to them, which bounds any function
//! whose result grows in step with its arguments. One that multiplies them makes its result with [`Text`] or [`list`],
//! which fail before the memory is taken. A test calls every function on large values, and fails for one that does not.

use arrow::array::ArrayRef;
use stepwell_streams::MAX_RECORD_BYTES;

use crate::problem::{PAST_LIMIT, problem};
use crate::scalar::Scalar;
use crate::sizes::Size;
use crate::{Problem, Result};

const MOST_TEXT_BYTES: usize = 16 << 20;
/// As [`Scalar`]s: of one call's arguments, of its result, and of its results for one batch.
pub const MOST_VALUE_BYTES: usize = 64 << 20;
const MOST_PATTERN_BYTES: usize = 64 << 10;

pub fn past_limit(cause: &str) -> Problem {
    problem(cause, "filter such records out").coded(PAST_LIMIT)
}

/// Of arrays in which a constant has one row.
pub fn check_arguments(arrays: &[ArrayRef], count: usize) -> Result<()> {
    if arrays.iter().map(|array| Size::of(array).as_scalars()).sum::<usize>() <= MOST_VALUE_BYTES {
        return Ok(());
    }
    for row in 0..count {
        let size = |array: &ArrayRef| {
            let own = row.min(array.len() - 1);
            Size::of_rows(array, own..own + 1).as_scalars()
        };
        if arrays.iter().map(size).sum::<usize>() > MOST_VALUE_BYTES {
            return Err(past_limit("the arguments pass the limit of 64 MiB"));
        }
    }
    Ok(())
}

/// Gives its size.
pub fn check_result(result: &Scalar) -> Result<usize> {
    check_text(result.bytes().len())?;
    let size = result.size();
    check_value(size).map(|()| size)
}

fn check_value(bytes: usize) -> Result<()> {
    if bytes > MOST_VALUE_BYTES { Err(past_limit("a value would pass the limit of 64 MiB")) } else { Ok(()) }
}

pub fn check_text(bytes: usize) -> Result<()> {
    if bytes > MOST_TEXT_BYTES { Err(past_limit("a text would pass the limit of 16 MiB")) } else { Ok(()) }
}

/// For the length that `REPEAT` and the pads are asked for.
pub fn check_length(bytes: i128) -> Result<()> {
    if bytes > MAX_RECORD_BYTES as i128 { Err(past_limit("a text would pass the limit of 4 MiB")) } else { Ok(()) }
}

/// For JSON and XML, whose trees take many times the memory of their text.
pub fn document(text: &str) -> Result<&str> {
    if text.len() > MAX_RECORD_BYTES { Err(past_limit("a document passes the limit of 4 MiB")) } else { Ok(text) }
}

pub fn pattern(text: &str) -> Result<&str> {
    if text.len() > MOST_PATTERN_BYTES {
        return Err(problem("a pattern passes the limit of 64 KiB", "write a shorter one").coded(PAST_LIMIT));
    }
    Ok(text)
}

/// A result that is made part by part.
#[derive(Default)]
pub struct Text(String);

impl Text {
    pub fn push(&mut self, part: &str) -> Result<()> {
        check_text(self.0.len() + part.len())?;
        self.0.push_str(part);
        Ok(())
    }

    pub fn finish(self) -> String {
        self.0
    }
}

pub fn joined<T: AsRef<str>>(parts: impl IntoIterator<Item = Result<T>>, between: &str) -> Result<String> {
    let mut text = Text::default();
    for (index, part) in parts.into_iter().enumerate() {
        if index > 0 {
            text.push(between)?;
        }
        text.push(part?.as_ref())?;
    }
    Ok(text.finish())
}

/// An array, or a map of pairs.
pub fn list<'a, T: Into<Scalar<'a>>>(items: impl IntoIterator<Item = Result<T>>) -> Result<Scalar<'a>> {
    let (mut made, mut bytes) = (Vec::new(), 0);
    for item in items {
        let item = item?.into();
        bytes += item.size();
        check_value(bytes)?;
        made.push(item);
    }
    Ok(Scalar::List(made))
}
