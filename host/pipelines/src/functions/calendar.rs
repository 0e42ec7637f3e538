//! Nanoseconds since 1970 as dates and times.

use jiff::civil::{DateTime, Time};
use jiff::{SignedDuration, Span};
use stepwell_java_time::PastMonthEnd;

pub const NANOS_IN_A_MILLI: i128 = 1_000_000;
pub(super) const NANOS_IN_A_SECOND: i128 = 1_000_000_000;
pub(super) const EPOCH: DateTime = DateTime::constant(1970, 1, 1, 0, 0, 0, 0);

pub(super) fn checked_civil(nanos: i128) -> Option<DateTime> {
    let (seconds, rest) = match i64::try_from(nanos) {
        Ok(nanos) => (nanos / NANOS_IN_A_SECOND as i64, (nanos % NANOS_IN_A_SECOND as i64) as i32),
        Err(_) => ((nanos / NANOS_IN_A_SECOND).try_into().ok()?, (nanos % NANOS_IN_A_SECOND) as i32),
    };
    EPOCH.checked_add(SignedDuration::new(seconds, rest)).ok()
}

pub fn civil(nanos: i128) -> DateTime {
    checked_civil(nanos).unwrap_or(if nanos < 0 { DateTime::MIN } else { DateTime::MAX })
}

pub(super) fn nanos_of(time: DateTime) -> i128 {
    time.duration_since(EPOCH).as_nanos()
}

pub fn add_months(nanos: i128, months: i128) -> Option<i128> {
    civil(nanos).checked_add(Span::new().try_months(i64::try_from(months).ok()?).ok()?).ok().map(nanos_of)
}

pub(super) fn months_between(from: i128, to: i128) -> i128 {
    if to < from {
        return -months_between(to, from);
    }
    let months = |time: DateTime| i128::from(time.year()) * 12 + i128::from(time.month());
    let about = months(civil(to)) - months(civil(from));
    about - i128::from(add_months(from, about) > Some(to))
}

/// SQL's own form: a date, and perhaps a space and a time.
pub fn read_timestamp(text: &str, past_month_end: PastMonthEnd) -> Option<i128> {
    let (date, time) = text.trim().split_once(' ').unwrap_or((text.trim(), "0:0:0"));
    let (time, fraction) = time.split_once('.').unwrap_or((time, "0"));
    let three = |text: &str, between: char| {
        let numbers = text
            .split(between)
            .map(|part| part.parse::<u16>().ok().filter(|number| *number <= 9999))
            .collect::<Option<Vec<_>>>()?;
        let [first, second, third] = <[u16; 3]>::try_from(numbers).ok()?;
        Some((first as i16, i8::try_from(second).ok()?, i8::try_from(third).ok()?))
    };
    let ((year, month, day), (hour, minute, second)) = (three(date, '-')?, three(time, ':')?);
    let nanos = fraction.parse::<u32>().ok()? * 10u32.pow(9u32.checked_sub(fraction.len() as u32)?);
    let time = Time::new(hour.try_into().ok()?, minute, second, nanos as i32).ok()?;
    Some(nanos_of(past_month_end.date(year, month, day)?.to_datetime(time)))
}
