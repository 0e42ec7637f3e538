//! Times, as seconds since 1970 or as jq's list: year, month from 0, day, hour, minute, second, weekday, day of the
//! year from 0. All are in UTC.

use jaq_core::native::{bome, unary, v};
use jiff::Timestamp;
use jiff::civil::{Date, Time};
use jiff::fmt::strtime;
use jiff::tz::{Offset, TimeZone};
use stepwell_sdk::call;

use super::Native;
use crate::value::{Error, Val, ValR};

pub fn all() -> Vec<Native> {
    vec![
        ("now", v(0), |_| bome(Ok((call::now_ms() as f64 / 1e3).into()))),
        ("mktime", v(0), |call| bome(from_parts(&call.1).map(|seconds| seconds.floor().into()))),
        ("gmtime", v(0), |call| bome(call.1.as_float().and_then(parts))),
        ("fromdate", v(0), |call| bome(from_iso(&call.1))),
        ("strftime", v(1), |call| unary(call, |time, format| write(&time, format.as_str()?))),
        ("strptime", v(1), |call| unary(call, |text, format| read(&text, format.as_str()?))),
    ]
}

fn timestamp(seconds: f64) -> ValR<Timestamp> {
    let whole = Timestamp::from_second(seconds.floor() as i64).ok().filter(|_| seconds.is_finite());
    whole.ok_or_else(|| Val::from(seconds).is_not("seconds since 1970, within the year 9999"))
}

fn parts(seconds: f64) -> ValR {
    let time = Offset::UTC.to_datetime(timestamp(seconds)?);
    let parts = [
        time.year().into(),
        (time.month() - 1).into(),
        time.day().into(),
        time.hour().into(),
        time.minute().into(),
        f64::from(time.second()) + (seconds - seconds.floor()),
        time.weekday().to_sunday_zero_offset().into(),
        (time.day_of_year() - 1).into(),
    ];
    Ok(parts.into_iter().map(Val::from).collect())
}

/// A part beyond its range carries over, so that adding 1 to the month gives the next month.
fn from_parts(list: &Val) -> ValR<f64> {
    let wrong = || list.is_not("a time as `gmtime` gives it");
    let parts = list.as_array().map_err(|_| wrong())?.iter().map(Val::as_float).collect::<ValR<Vec<f64>>>()?;
    let [year, month, day, hour, minute, second, ..] = parts[..] else { return Err(wrong()) };
    let first = Date::new((year + (month / 12.0).floor()) as i16, month.rem_euclid(12.0) as i8 + 1, 1);
    let start = first.and_then(|first| Offset::UTC.to_timestamp(first.into())).map_err(|_| wrong())?;
    Ok(start.as_second() as f64 + (((day - 1.0) * 24.0 + hour) * 60.0 + minute) * 60.0 + second)
}

/// Takes fractions and offsets too, which jq refuses and most APIs send. The fraction is dropped.
fn from_iso(text: &Val) -> ValR {
    let time: Timestamp = text.as_str()?.parse().map_err(|_| text.is_not("a time such as 2025-03-04T10:00:00Z"))?;
    Ok((time.as_millisecond().div_euclid(1000) as f64).into())
}

fn write(time: &Val, format: &str) -> ValR {
    let seconds = if let Val::Number(seconds) = time { seconds.float() } else { from_parts(time)? };
    strtime::format(format, &timestamp(seconds)?.to_zoned_datetime(TimeZone::UTC)).map(Val::from).map_err(Error::str)
}

fn read(text: &Val, format: &str) -> ValR {
    let wrong = |error| Error::str(format_args!("{} does not fit the format `{format}`: {error}", text.described()));
    let parsed = strtime::parse(format, text.as_str()?).map_err(wrong)?;
    let time = parsed.to_timestamp().or_else(|_| {
        let time = if parsed.hour().is_some() { parsed.to_time()? } else { Time::midnight() };
        parsed.offset().unwrap_or(Offset::UTC).to_timestamp(parsed.to_date()?.to_datetime(time))
    });
    parts(time.map_err(wrong)?.as_second() as f64)
}
