//! A number keeps the digits that it was written with until something computes with it, as in jq 1.7.

use std::cmp::Ordering;
use std::fmt::{self, Display};
use std::rc::Rc;

/// A float holds any whole number of this many digits.
const EXACT_DIGITS: usize = 15;

#[derive(Clone)]
pub struct Number {
    float: f64,
    /// Absent if the float is written the same.
    written: Option<Rc<String>>,
}

impl From<f64> for Number {
    fn from(float: f64) -> Self {
        Self { float, written: None }
    }
}

impl Number {
    /// Reads a JSON number, and also `007`, `+5` and `.5`.
    pub fn parse(text: &str) -> Option<Self> {
        if !text.bytes().all(|byte| byte.is_ascii_digit() || b"+-.eE".contains(&byte)) {
            return None;
        }
        let float: f64 = text.parse().ok()?;
        let is_exact = text.len() <= EXACT_DIGITS && !text.contains(['.', 'e', 'E']);
        let is_kept = !is_exact && text.parse::<serde_json::Number>().is_ok();
        Some(Self { float, written: is_kept.then(|| Rc::new(text.to_owned())) })
    }

    pub fn float(&self) -> f64 {
        self.float
    }

    /// Whether it is written as one.
    pub fn is_integer(&self) -> bool {
        self.written.as_ref().map_or(self.float.fract() == 0.0, |written| !written.contains(['.', 'e', 'E']))
    }

    pub fn negated(&self) -> Self {
        let negate = |written: &str| written.strip_prefix('-').map_or_else(|| format!("-{written}"), str::to_owned);
        Self { float: -self.float, written: self.written.as_ref().map(|written| Rc::new(negate(written))) }
    }

    /// NaN comes first. Long ids that round to one float are told apart by their digits.
    pub fn compare(&self, other: &Self) -> Ordering {
        let by_float = self.float.partial_cmp(&other.float);
        let by_float = by_float.unwrap_or_else(|| other.float.is_nan().cmp(&self.float.is_nan()));
        match (&self.written, &other.written) {
            (Some(left), Some(right)) if by_float.is_eq() && self.is_integer() && other.is_integer() => {
                let by_size = (left.len(), left).cmp(&(right.len(), right));
                if self.float < 0.0 { by_size.reverse() } else { by_size }
            }
            _ => by_float,
        }
    }
}

impl Display for Number {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        if let Some(written) = &self.written {
            return out.write_str(written);
        } else if self.float.is_nan() {
            return out.write_str("null");
        }
        let float = self.float.clamp(f64::MIN, f64::MAX);
        if (1e-4..1e15).contains(&float.abs()) {
            return write!(out, "{float}");
        }
        let scientific = format!("{float:e}");
        let (mantissa, exponent) = scientific.split_once('e').ok_or(fmt::Error)?;
        let exponent: i32 = exponent.parse().map_err(|_| fmt::Error)?;
        let digits = mantissa.bytes().filter(u8::is_ascii_digit).count() as i32;
        // jq writes out up to 15 zeros at the end of a number, and 3 after the point.
        if exponent < -4 || exponent - digits >= 15 {
            write!(out, "{mantissa}e{exponent:+03}")
        } else {
            write!(out, "{float}")
        }
    }
}
