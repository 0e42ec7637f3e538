//! Dates and times as they are stored, written as a query would give them. `digits` are those of the second's fraction.

use super::push_padded;
use crate::take::Take;

const MICROSECOND_BITS: u32 = 24;

pub fn fraction_size(digits: usize) -> usize {
    digits.div_ceil(2)
}

/// A TIME or a DATETIME, in the form that [`push_time`] and [`push_datetime`] take, and that JSON has.
///
/// It is stored as one number with its fraction at the low end, and with an offset that makes it positive.
pub fn packed(mut bytes: &[u8], digits: usize) -> Option<i64> {
    let (bits, fraction_bits) = (8 * bytes.len(), 8 * fraction_size(digits));
    let number = bytes.take_big(bytes.len())?.wrapping_sub(1 << (bits - 1)).cast_signed();
    let (whole, fraction) =
        (number.unsigned_abs() >> fraction_bits, number.unsigned_abs() & ((1 << fraction_bits) - 1));
    Some(number.signum() * (whole << MICROSECOND_BITS | microseconds(fraction, digits)).cast_signed())
}

fn microseconds(fraction: u64, digits: usize) -> u64 {
    fraction * 100u64.pow(3 - fraction_size(digits) as u32)
}

pub fn push_date(out: &mut String, year: u64, month: u64, day: u64) {
    push_padded(out, year, 4);
    push_pair(out, '-', month);
    push_pair(out, '-', day);
}

pub fn push_time(out: &mut String, packed: i64, digits: usize) {
    if packed < 0 {
        out.push('-');
    }
    let (whole, fraction) = (packed.unsigned_abs() >> MICROSECOND_BITS, packed.unsigned_abs() & 0xff_ffff);
    push_clock(out, [whole >> 12, whole >> 6 & 63, whole & 63], fraction, digits);
}

/// With no `digits`, only its date.
pub fn push_datetime(out: &mut String, packed: i64, digits: Option<usize>) {
    const CLOCK_BITS: u32 = MICROSECOND_BITS + 17;
    let date = packed.unsigned_abs() >> CLOCK_BITS;
    push_date(out, (date >> 5) / 13, (date >> 5) % 13, date & 31);
    if let Some(digits) = digits {
        out.push(' ');
        push_time(out, packed & ((1 << CLOCK_BITS) - 1), digits);
    }
}

/// In UTC. It is stored as seconds since 1970, of which 0 stands for the zero date.
pub fn push_timestamp(out: &mut String, mut bytes: &[u8], digits: usize) -> Option<()> {
    let (seconds, fraction) = (bytes.take_big(4)?, bytes.take_big(fraction_size(digits))?);
    if (seconds, fraction) == (0, 0) {
        push_date(out, 0, 0, 0);
    } else {
        let date = jiff::tz::Offset::UTC.to_datetime(jiff::Timestamp::from_second(seconds.cast_signed()).ok()?);
        push_date(out, date.year() as u64, date.month() as u64, date.day() as u64);
    }
    out.push(' ');
    push_clock(out, [seconds / 3600 % 24, seconds / 60 % 60, seconds % 60], microseconds(fraction, digits), digits);
    Some(())
}

/// Whether the text starts with a date that exists.
pub fn is_in_calendar(text: &[u8]) -> bool {
    let number = |digits: &[u8]| digits.iter().fold(0, |number, digit| number * 10 + i16::from(digit & 15));
    text.len() >= 10
        && jiff::civil::Date::new(number(&text[..4]), number(&text[5..7]) as i8, number(&text[8..10]) as i8).is_ok()
}

fn push_clock(out: &mut String, [hours, minutes, seconds]: [u64; 3], microseconds: u64, digits: usize) {
    push_padded(out, hours, 2);
    push_pair(out, ':', minutes);
    push_pair(out, ':', seconds);
    if digits > 0 {
        out.push('.');
        push_padded(out, microseconds / 10u64.pow(6 - digits as u32), digits);
    }
}

#[inline]
fn push_pair(out: &mut String, separator: char, number: u64) {
    out.push(separator);
    out.push(char::from(b'0' + (number / 10 % 10) as u8));
    out.push(char::from(b'0' + (number % 10) as u8));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_negative_time_borrows_its_fraction_from_the_second() {
        for (hex, digits, expected) in
            [("7fffffff", 2, "-00:00:00.01"), ("7ffffef6", 1, "-00:00:01.1"), ("b46efb", 0, "838:59:59")]
        {
            let mut text = String::new();
            push_time(&mut text, packed(&crate::unhex(hex), digits).unwrap(), digits);
            assert_eq!(text, expected);
        }
    }

    #[test]
    fn zeros_and_a_thirtieth_of_february_are_no_dates() {
        let dates = ["2024-02-29 00:00:00", "2023-02-29", "0000-00-00", "2020-00-01", "2020-01-00"];
        assert_eq!(dates.map(|text| is_in_calendar(text.as_bytes())), [true, false, false, false, false]);
    }
}
