//! Numbers and intervals as they are written.

use datafusion_common::ScalarValue;
use datafusion_expr::{Expr, lit};
use stepwell_streams::scalars::scaled;

use super::call::{Call, Table};
use crate::Result;
use crate::problem::problem;
use crate::types::MOST_DIGITS;

pub const ALL: Table = &[("$NUMBER", |call| number(call.text_at(0)?)), ("$INTERVAL", interval)];

/// Each with how many milliseconds or months it is, and whether it is months.
const UNITS: [(&str, i128, bool); 9] = [
    ("YEAR", 12, true),
    ("MONTH", 1, true),
    ("QUARTER", 3, true),
    ("WEEK", 604_800_000, false),
    ("DAY", 86_400_000, false),
    ("HOUR", 3_600_000, false),
    ("MINUTE", 60_000, false),
    ("SECOND", 1000, false),
    ("MILLISECOND", 1, false),
];

fn index_of(unit: &str) -> Option<usize> {
    UNITS.iter().position(|(name, ..)| *name == unit.trim_end_matches('S'))
}

pub fn length_of(unit: &str) -> Result<(i128, bool)> {
    let unknown = || {
        problem(
            format!("there is no unit of time {unit:.30}"),
            "use YEAR, QUARTER, MONTH, WEEK, DAY, HOUR, MINUTE or SECOND",
        )
    };
    index_of(unit).map(|index| (UNITS[index].1, UNITS[index].2)).ok_or_else(unknown)
}

fn number(text: &str) -> Result<Expr> {
    let too_large =
        || problem(format!("the number {text:.50} is out of range"), "write it as a DOUBLE, such as 1.5E40");
    if text.contains(['e', 'E']) {
        return text.parse().ok().filter(|real: &f64| real.is_finite()).map(lit).ok_or_else(too_large);
    } else if let Ok(whole) = text.parse::<i64>() {
        return Ok(i32::try_from(whole).map_or(lit(whole), lit));
    }
    let (whole, fraction) = text.trim_start_matches('-').split_once('.').unwrap_or((text, ""));
    let precision = u8::try_from(whole.trim_start_matches('0').len().max(1) + fraction.len())
        .ok()
        .filter(|digits| *digits <= MOST_DIGITS);
    let (precision, (value, _)) = precision.zip(scaled(text, fraction.len() as u8)).ok_or_else(too_large)?;
    Ok(lit(ScalarValue::Decimal128(Some(value), precision, fraction.len() as i8)))
}

/// Its text, its first unit and its last.
fn interval(call: Call) -> Result<Expr> {
    let (text, first, last) = (call.text_at(0)?.trim(), call.text_at(1)?, call.text_at(2)?);
    let (is_months, _) = (length_of(first)?.1, length_of(last)?);
    let read = || {
        let (units, unsigned) =
            (UNITS.get(index_of(first)?..=index_of(last)?)?, text.strip_prefix(['-', '+']).unwrap_or(text));
        let parts: Vec<&str> = unsigned.split([' ', ':', '-']).collect();
        let length = |(part, (name, length, _)): (&&str, &(&str, i128, bool))| {
            let (thousandths, _) = scaled(part, 3).filter(|_| *name == "SECOND" || !part.contains('.'))?;
            Some(thousandths.checked_mul(*length)? / 1000)
        };
        let fits = parts.len() == units.len() && units.iter().all(|unit| unit.2 == is_months);
        let total =
            parts.iter().zip(units).try_fold(0i128, |total, part| total.checked_add(length(part)?)).filter(|_| fits)?;
        let total = i64::try_from(if text.starts_with('-') { -total } else { total })
            .ok()
            .filter(|total| total.abs() < 1 << 50)?;
        Some(if is_months {
            ScalarValue::IntervalYearMonth(Some(total.try_into().ok()?))
        } else {
            ScalarValue::DurationMillisecond(Some(total))
        })
    };
    read().map(lit).ok_or_else(|| {
        problem(
            format!("'{text:.40}' is no such interval"),
            "write it like INTERVAL '5' MINUTE or INTERVAL '1 12' DAY TO HOUR",
        )
    })
}
