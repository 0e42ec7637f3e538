//! Functions of dates and times. The session's zone is UTC.

use arrow::datatypes::DataType::{self, Date32, Int32, Int64, Timestamp, Utf8};
use arrow::datatypes::TimeUnit;
use datafusion_expr::Expr;
use jiff::civil::DateTime;
use jiff::tz::{Offset, TimeZone};
use stepwell_java_time::{PastMonthEnd, Pattern};
use stepwell_streams::scalars::NANOS_IN_A_DAY;

use super::calendar::{
    EPOCH, NANOS_IN_A_MILLI, NANOS_IN_A_SECOND, add_months, checked_civil, civil, months_between, nanos_of,
    read_timestamp,
};
use super::call::{Call, Table, literal_text, literal_whole};
use super::cast::{Mode, cast, rendered};
use super::literals::length_of;
use crate::Result;
use crate::problem::{problem, unsupported};
use crate::scalar::Scalar;
use crate::types::{MOMENT, instant, kind_of};

const USUAL: &str = "yyyy-MM-dd HH:mm:ss";

pub const ALL: Table = &[
    ("PROCTIME NOW CURRENT_TIMESTAMP CURRENT_ROW_TIMESTAMP", |call| {
        call.takes("")?.varies(instant(), |_| now().into())
    }),
    ("LOCALTIMESTAMP", |call| call.takes("")?.varies(MOMENT, |_| now().into())),
    ("CURRENT_DATE", |call| call.takes("")?.varies(Date32, |_| (now() / NANOS_IN_A_DAY).into())),
    ("CURRENT_TIME LOCALTIME", |call| {
        call.takes("")?.varies(DataType::Time32(TimeUnit::Second), |_| (now() % NANOS_IN_A_DAY).into())
    }),
    ("EXTRACT", |call| extract(Call::new(call.text_at(0)?, [call.arg(1)]))),
    ("YEAR QUARTER MONTH WEEK DAYOFYEAR DAYOFMONTH DAYOFWEEK HOUR MINUTE SECOND", extract),
    ("$FLOOR $CEIL", to_unit),
    ("TIMESTAMPADD", add),
    ("TIMESTAMPDIFF", |call| {
        let (length, is_months) = length_of(call.text_at(0)?)?;
        call.takes("stt")?.gives(Int32, move |args| {
            let (from, to) = (args[1].whole(), args[2].whole());
            (if is_months { months_between(from, to) } else { (to - from) / NANOS_IN_A_MILLI } / length).into()
        })
    }),
    ("DATE_FORMAT", |mut call| {
        if call.types.first() == Some(&Utf8) {
            (call.args[0], call.types[0]) = (cast(call.arg(0).0, &Utf8, kind_of(&MOMENT), Mode::Null)?, MOMENT);
        }
        call.takes("ts")?.compiles(1, writing, Utf8, |pattern, args| Ok(written(pattern, args[0].whole())))
    }),
    ("FROM_UNIXTIME", |call| {
        call.takes("iS")?
            .or_text(1, USUAL)
            .compiles(1, writing, Utf8, |pattern, args| Ok(written(pattern, args[0].whole() * NANOS_IN_A_SECOND)))
    }),
    ("TO_TIMESTAMP TO_DATE", |call| {
        let (call, returns, unit) = if call.name == "TO_DATE" {
            (call.takes("sS")?, Date32, NANOS_IN_A_DAY)
        } else {
            (call.takes("sS")?, MOMENT, 1)
        };
        if call.args.len() == 1 {
            return call.gives(returns, move |args| {
                read_timestamp(args[0].text(), if unit == 1 { PastMonthEnd::LastDay } else { PastMonthEnd::Refused })
                    .map(|nanos| nanos.div_euclid(unit))
                    .into()
            });
        }
        if unit == 1 && literal_text(&call.args[1]).is_some_and(has_too_many_letters) {
            return call.gives(returns, |_| Scalar::Null);
        }
        call.compiles(1, reading, returns, move |pattern, args| {
            let text = args[0].text();
            // Flink falls back on SQL's own form.
            let nanos = pattern
                .read(text, PastMonthEnd::LastDay)
                .map(|(time, _)| nanos_of(time))
                .or_else(|| read_timestamp(text, PastMonthEnd::NextMonth).filter(|_| unit == 1));
            Ok(nanos.map(|nanos| nanos.div_euclid(unit)).into())
        })
    }),
    ("TO_TIMESTAMP_LTZ", |call| {
        let call = call.takes("nI")?;
        let unit = match call.args.get(1).map_or(Some(3), literal_whole) {
            Some(0) => NANOS_IN_A_SECOND,
            Some(3) => NANOS_IN_A_MILLI,
            _ => return Err(call.mismatch("write its precision as 0 for seconds, or 3 for milliseconds")),
        };
        let one = 10i128.pow(crate::types::scale_of(&call.types[0]).into());
        call.gives(instant(), move |args| {
            let nanos = if let Scalar::Real(real) = args[0] {
                ((real * (unit / NANOS_IN_A_MILLI) as f64) as i128).checked_mul(NANOS_IN_A_MILLI)
            } else {
                args[0].whole().checked_mul(unit).map(|nanos| nanos / one)
            };
            nanos.filter(|nanos| checked_civil(*nanos).is_some_and(|time| time.year() >= 0)).into()
        })
    }),
    ("UNIX_TIMESTAMP", |call| match call.takes("SS")? {
        call if call.args.is_empty() => call.varies(Int64, |_| (now() / NANOS_IN_A_SECOND).into()),
        call => call.or_text(1, USUAL).compiles(1, reading, Int64, |pattern, args| {
            // As Java's older parser, which Flink uses here, it passes over what follows the pattern.
            let text = args[0].text();
            let read =
                (0..=text.len().min(64)).rev().find_map(|end| pattern.read(text.get(..end)?, PastMonthEnd::NextMonth));
            Ok(read
                .map_or(i64::MIN.into(), |(time, offset)| nanos_of(time) / NANOS_IN_A_SECOND - i128::from(offset))
                .into())
        }),
    }),
    ("CONVERT_TZ", |call| {
        call.takes("sss")?.gives(Utf8, |args| {
            let moment = read_timestamp(args[0].text(), PastMonthEnd::NextMonth)
                .and_then(|nanos| zone(args[1].text()).to_ambiguous_timestamp(civil(nanos)).later().ok());
            moment
                .map(|moment| {
                    rendered(
                        &nanos_of(zone(args[2].text()).to_datetime(moment)).into(),
                        &Timestamp(TimeUnit::Second, None),
                    )
                })
                .into()
        })
    }),
];

fn now() -> i128 {
    i128::from(jiff::Timestamp::now().as_millisecond()) * NANOS_IN_A_MILLI
}

/// As in Java, one that is not known is UTC.
fn zone(name: &str) -> TimeZone {
    let fixed = || {
        let signed = name.strip_prefix("GMT")?;
        let (hours, minutes) = signed.split_once(':').unwrap_or((signed, "0"));
        let minutes = i32::from(hours.parse::<i8>().ok()?).abs() * 60 + i32::from(minutes.parse::<u8>().ok()?);
        Offset::from_seconds(if signed.starts_with('-') { -60 } else { 60 } * minutes).ok().map(TimeZone::fixed)
    };
    fixed().or_else(|| TimeZone::get(name).ok()).unwrap_or(TimeZone::UTC)
}

fn writing(pattern: &str) -> Result<Pattern> {
    Pattern::parse(pattern)
        .map_err(|cause| problem(cause, "write a pattern like 'yyyy-MM-dd HH:mm', with plain text in doubled quotes"))
}

/// Java refuses such a pattern, and Flink's `TO_TIMESTAMP` then gives null.
fn has_too_many_letters(pattern: &str) -> bool {
    pattern
        .split('\'')
        .step_by(2)
        .any(|fields| ["ddd", "HHH", "hhh", "mmm", "sss"].iter().any(|run| fields.contains(run)))
}

fn reading(pattern: &str) -> Result<Pattern> {
    let can_read = |compiled: &Pattern| compiled.can_read() && !pattern.contains('[');
    Some(writing(pattern)?)
        .filter(can_read)
        .ok_or_else(|| unsupported("reading weeks, quarters or optional parts", "use y, M, d, H, m, s and S"))
}

fn written(pattern: &Pattern, nanos: i128) -> Scalar<'static> {
    let mut text = String::with_capacity(24);
    pattern.write(civil(nanos), &mut text);
    text.into()
}

/// Its name is the unit.
fn extract(call: Call) -> Result<Expr> {
    let part: fn(DateTime) -> i64 = match call.name.as_str() {
        "YEAR" => |time| time.year().into(),
        "QUARTER" => |time| ((time.month() + 2) / 3).into(),
        "MONTH" => |time| time.month().into(),
        "WEEK" => |time| time.iso_week_date().week().into(),
        "DOY" | "DAYOFYEAR" => |time| time.day_of_year().into(),
        "DAY" | "DAYOFMONTH" => |time| time.day().into(),
        "DOW" | "DAYOFWEEK" => |time| time.weekday().to_sunday_one_offset().into(),
        "ISODOW" => |time| time.weekday().to_monday_one_offset().into(),
        "HOUR" => |time| time.hour().into(),
        "MINUTE" => |time| time.minute().into(),
        "SECOND" => |time| time.second().into(),
        "MILLISECOND" => |time| time.millisecond().into(),
        "EPOCH" => |time| time.duration_since(EPOCH).as_secs(),
        other => {
            return Err(unsupported(
                &format!("extracting {other:.30}"),
                "use YEAR, QUARTER, MONTH, WEEK, DAY, DOY, DOW, HOUR, MINUTE, SECOND or EPOCH",
            ));
        }
    };
    let is_time = matches!(call.types[..], [DataType::Time32(_) | DataType::Time64(_)])
        && ["HOUR", "MINUTE", "SECOND"].contains(&call.name.as_str());
    if is_time { call } else { call.takes("t")? }
        .gives(Int64, move |args| i128::from(part(civil(args[0].whole()))).into())
}

/// `FLOOR(time TO unit)` and its `CEIL`.
fn to_unit(call: Call) -> Result<Expr> {
    let ((length, is_months), is_up) = (length_of(call.text_at(1)?)?, call.name == "$CEIL");
    let (returns, unit) = (call.arg(0).1, if call.types[0] == Date32 { NANOS_IN_A_DAY } else { 1 });
    call.takes("ts")?.gives(returns, move |args| {
        let (nanos, step) = (args[0].whole(), length * NANOS_IN_A_MILLI);
        let (start, next) = if is_months {
            let time = civil(nanos);
            let start =
                add_months(nanos_of(time.date().first_of_month().into()), -(i128::from(time.month() - 1) % length));
            (start, start.and_then(|start| add_months(start, length)))
        } else {
            // 1970 began on a Thursday, and a week begins on a Sunday.
            let start = nanos - (nanos + 4 * NANOS_IN_A_DAY).rem_euclid(step);
            (Some(start), Some(start + step))
        };
        if is_up && start != Some(nanos) { next } else { start }.map(|nanos| nanos.div_euclid(unit)).into()
    })
}

fn add(call: Call) -> Result<Expr> {
    let (length, is_months) = length_of(call.text_at(0)?)?;
    let (returns, unit) = match call.types.get(2) {
        Some(Date32) if is_months || length >= 86_400_000 => (Date32, NANOS_IN_A_DAY),
        Some(Date32) => (Timestamp(TimeUnit::Second, None), 1),
        other => (other.cloned().unwrap_or(MOMENT), 1),
    };
    call.takes("sit")?.gives(returns, move |args| {
        let (count, nanos) = (args[1].whole() * length, args[2].whole());
        if is_months { add_months(nanos, count) } else { Some(nanos + count * NANOS_IN_A_MILLI) }
            .map(|nanos| nanos.div_euclid(unit))
            .into()
    })
}
