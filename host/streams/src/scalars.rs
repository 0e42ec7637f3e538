//! Decimals and times, to and from text.

use std::io::Write;
use std::ops::Range;

use jiff::SignedDuration;
use jiff::civil::{DateTime, Time};
use jiff::fmt::temporal::{DateTimePrinter, Pieces};

const EPOCH: DateTime = DateTime::constant(1970, 1, 1, 0, 0, 0, 0);
pub const NANOS_IN_A_DAY: i128 = 86_400_000_000_000;
const YEARS_0_TO_9999: Range<i128> = -719_528 * NANOS_IN_A_DAY..2_932_897 * NANOS_IN_A_DAY;

/// Spares a few bytes the set-up of `split_once`. The separator is ASCII.
fn split(text: &str, is_separator: impl Fn(u8) -> bool) -> Option<(&str, &str)> {
    text.bytes().position(is_separator).map(|at| (&text[..at], &text[at + 1..]))
}

/// The number times ten to the `scale`, rounded half up, and whether that has lost nothing.
pub fn scaled(text: &str, scale: u8) -> Option<(i128, bool)> {
    let (number, exponent) = split(text, |byte| matches!(byte, b'e' | b'E')).unwrap_or((text, "0"));
    let unsigned = number.strip_prefix(['-', '+']).unwrap_or(number);
    let (whole, fraction) = split(unsigned, |byte| byte == b'.').unwrap_or((unsigned, ""));
    let digits = || whole.bytes().chain(fraction.bytes());
    if digits().next().is_none() || !digits().all(|digit| digit.is_ascii_digit()) {
        return None;
    }
    let kept = whole.len() as i64 + i64::from(exponent.parse::<i32>().ok()?) + i64::from(scale);
    let (mut value, mut is_exact) = (0i128, true);
    for (place, digit) in (0..).zip(digits().map(|digit| i128::from(digit - b'0'))) {
        if place < kept {
            value = value.checked_mul(10)?.checked_add(digit)?;
        } else {
            value = value.checked_add(i128::from(place == kept && digit >= 5))?;
            is_exact &= digit == 0;
        }
    }
    let zeros = (kept - (whole.len() + fraction.len()) as i64).max(0);
    if value != 0 {
        value = value.checked_mul(10i128.checked_pow(zeros.try_into().ok()?)?)?;
    }
    Some((if number.starts_with('-') { -value } else { value }, is_exact))
}

/// Without zeros at the end. Unless it `is_plain`, one below a millionth has an exponent, as Java writes it.
pub fn write_decimal(value: i128, scale: i8, is_plain: bool, out: &mut Vec<u8>) {
    let all = value.unsigned_abs().to_string();
    let zeros = (all.len() - all.trim_end_matches('0').len()).min(scale as usize);
    let (digits, scale) = (&all[..all.len() - zeros], scale as usize - zeros);
    let sign = if value < 0 { "-" } else { "" };
    let _ = match digits.len().checked_sub(scale) {
        _ if value == 0 => write!(out, "0"),
        _ if scale == 0 => write!(out, "{sign}{digits}"),
        Some(whole @ 1..) => write!(out, "{sign}{}.{}", &digits[..whole], &digits[whole..]),
        _ if is_plain || scale - digits.len() < 6 => write!(out, "{sign}0.{digits:0>scale$}"),
        _ => {
            let (first, rest) = digits.split_at(1);
            write!(out, "{sign}{first}{}{rest}E-{}", if rest.is_empty() { "" } else { "." }, scale - rest.len())
        }
    };
}

/// Since 1970, in UTC. Text with no offset is in UTC already.
pub fn nanos_of_timestamp(text: &str) -> Option<i128> {
    let pieces = Pieces::parse(text).ok()?;
    if pieces.time_zone_annotation().is_some() && pieces.offset().is_none() {
        return None;
    }
    let local = pieces.date().to_datetime(pieces.time().unwrap_or_default()).duration_since(EPOCH);
    let offset = pieces.to_numeric_offset().map_or(0, |offset| offset.seconds());
    let nanos = (local - SignedDuration::from_secs(offset.into())).as_nanos();
    YEARS_0_TO_9999.contains(&nanos).then_some(nanos)
}

pub fn nanos_of_time(text: &str) -> Option<i128> {
    let time =
        text.parse::<Time>().ok().filter(|_| text.as_bytes().get(2) == Some(&b':') && !text.contains(['+', '-']))?;
    Some(time.duration_since(Time::midnight()).as_nanos())
}

pub(crate) fn date_time(nanos: i128) -> Option<DateTime> {
    let seconds = (nanos / 1_000_000_000).try_into().ok()?;
    EPOCH.checked_add(SignedDuration::new(seconds, (nanos % 1_000_000_000) as i32)).ok()
}

pub fn write_timestamp(nanos: i128, separator: u8, out: &mut Vec<u8>) {
    let _ = DateTimePrinter::new().separator(separator).print_datetime(&date_time(nanos).unwrap_or(EPOCH), out);
}

pub fn write_date(days: i32, out: &mut Vec<u8>) {
    let _ =
        DateTimePrinter::new().print_date(&date_time(i128::from(days) * NANOS_IN_A_DAY).unwrap_or(EPOCH).date(), out);
}

pub fn write_time(nanos: i128, out: &mut Vec<u8>) {
    let _ = DateTimePrinter::new().print_time(&date_time(nanos).unwrap_or(EPOCH).time(), out);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_timestamp_is_within_the_years_0_to_9999_once_it_is_in_utc() {
        for (text, fits) in [
            ("0000-01-01 00:00:00", true),
            ("0000-01-01 00:59:59.999999999+01:00", false),
            ("9999-12-31 23:59:59.999999999", true),
            ("9999-12-31 23:00:00-01:00", false),
        ] {
            assert_eq!(nanos_of_timestamp(text).is_some(), fits, "{text}");
        }
    }
}
