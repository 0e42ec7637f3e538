//! Single values: read from the host's text and from Parquet's statistics, compared, and written as bounds.
//!
//! Dates and times are counts since 1970 or midnight. A decimal is the bytes of its unscaled value, big end first.

use std::cmp::Ordering;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use jiff::civil::{Date, DateTime, Time};

use super::types::Type;
use crate::avro::Datum;

pub const EPOCH: DateTime = DateTime::constant(1970, 1, 1, 0, 0, 0, 0);

/// In as few bytes as it takes.
pub fn decimal(unscaled: i128) -> Datum {
    let sign_bits = if unscaled < 0 { unscaled.leading_ones() } else { unscaled.leading_zeros() };
    Datum::Bytes(unscaled.to_be_bytes()[(sign_bits as usize - 1) / 8..].to_vec())
}

pub fn unscaled(bytes: &[u8]) -> i128 {
    let sign = if bytes.first().is_some_and(|first| *first >= 0x80) { -1 } else { 0 };
    bytes.iter().fold(sign, |value, byte| value << 8 | i128::from(*byte))
}

/// `text` is as `group-by` gives it.
pub fn from_text(kind: &Type, text: &str) -> Option<Datum> {
    let micros = |nanos: i128| Datum::Long(nanos.div_euclid(1000) as i64);
    Some(match kind {
        Type::Boolean => Datum::Long((text == "true").into()),
        Type::Int | Type::Long => Datum::Long(text.parse().ok()?),
        Type::Float => Datum::Real(text.parse::<f32>().ok()?.into()),
        Type::Double => Datum::Real(text.parse().ok()?),
        Type::Decimal { scale, .. } => {
            let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
            decimal(format!("{whole}{fraction:0<width$}", width = usize::from(*scale)).parse().ok()?)
        }
        Type::Date => Datum::Long(text.parse::<Date>().ok()?.duration_since(EPOCH.date()).as_hours() / 24),
        Type::Time => micros(text.parse::<Time>().ok()?.duration_since(Time::midnight()).as_nanos()),
        Type::Timestamp | Type::Timestamptz => {
            micros(text.trim_end_matches('Z').parse::<DateTime>().ok()?.duration_since(EPOCH).as_nanos())
        }
        Type::String => Datum::Bytes(text.into()),
        Type::Binary => Datum::Bytes(BASE64.decode(text).ok()?),
        _ => return None,
    })
}

/// A least or a greatest value, in base64. Absent for NaN, which may not be a bound.
pub fn from_statistic(kind: &Type, encoded: &str) -> Option<Datum> {
    let mut bytes = BASE64.decode(encoded).ok()?;
    let real = |real: f64| (!real.is_nan()).then_some(Datum::Real(real));
    match kind {
        Type::String | Type::Binary => Some(Datum::Bytes(bytes)),
        Type::Float => real(f32::from_le_bytes(bytes.try_into().ok()?).into()),
        Type::Double => real(f64::from_le_bytes(bytes.try_into().ok()?)),
        Type::Decimal { precision: 19.., .. } => Some(decimal(unscaled(&bytes))),
        // The rest are stored as integers, small end first.
        _ => {
            bytes.reverse();
            let whole = unscaled(&bytes);
            Some(if matches!(kind, Type::Decimal { .. }) { decimal(whole) } else { Datum::Long(whole as i64) })
        }
    }
}

/// The specification's "binary single-value serialization". Absent for null.
pub fn to_bound(kind: &Type, value: &Datum) -> Option<Vec<u8>> {
    Some(match (kind, value) {
        (Type::Boolean, Datum::Long(flag)) => vec![*flag as u8],
        (Type::Int | Type::Date, Datum::Long(whole)) => (*whole as i32).to_le_bytes().into(),
        (_, Datum::Long(whole)) => whole.to_le_bytes().into(),
        (Type::Float, Datum::Real(real)) => (*real as f32).to_le_bytes().into(),
        (_, Datum::Real(real)) => real.to_le_bytes().into(),
        (Type::Decimal { .. }, Datum::Bytes(bytes)) => decimal(unscaled(bytes)).bytes().into(),
        (_, Datum::Bytes(bytes)) => bytes.clone(),
        _ => return None,
    })
}

fn compare(kind: &Type, one: &Datum, other: &Datum) -> Ordering {
    match (one, other) {
        (Datum::Real(one), Datum::Real(other)) => one.total_cmp(other),
        (Datum::Long(one), Datum::Long(other)) => one.cmp(other),
        _ if matches!(kind, Type::Decimal { .. }) => unscaled(one.bytes()).cmp(&unscaled(other.bytes())),
        _ => one.bytes().cmp(other.bytes()),
    }
}

/// The least and the greatest of the values that it has been given.
#[derive(Clone, Default)]
pub struct Bounds(Option<[Datum; 2]>);

impl Bounds {
    pub fn add(&mut self, kind: &Type, value: &Datum) {
        let [least, greatest] = self.0.get_or_insert_with(|| [value.clone(), value.clone()]);
        if compare(kind, value, least).is_lt() {
            *least = value.clone();
        } else if compare(kind, value, greatest).is_gt() {
            *greatest = value.clone();
        }
    }

    pub fn to_bytes(&self, kind: &Type) -> [Option<Vec<u8>>; 2] {
        [0, 1].map(|side| to_bound(kind, &self.0.as_ref()?[side]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decimals_are_as_short_as_their_sign_allows_and_compare_by_value() {
        let kind = Type::Decimal { precision: 38, scale: 2 };
        let mut bounds = Bounds::default();
        for (text, bytes) in
            [("0", &[0][..]), ("1.27", &[127]), ("1.28", &[0, 128]), ("-1.28", &[128]), ("-1.3", &[255, 126])]
        {
            let value = from_text(&kind, text).unwrap();
            assert_eq!(value.bytes(), bytes, "{text}");
            bounds.add(&kind, &value);
        }
        assert_eq!(bounds.to_bytes(&kind), [Some(vec![255, 126]), Some(vec![0, 128])]);
    }
}
