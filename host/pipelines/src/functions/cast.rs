//! `CAST`, and the conversions that need none.

use std::fmt::Write;

use arrow::datatypes::DataType;
use datafusion_common::ScalarValue;
use datafusion_expr::{Expr, lit};
use stepwell_config::streams::{TypeKind, UNBOUNDED};
use stepwell_java_time::PastMonthEnd;
use stepwell_streams::scalars::{NANOS_IN_A_DAY, nanos_of_time, scaled};

use super::calendar::{civil, read_timestamp};
use super::decimal::rescaled;
use super::kernel::{RowBody, by_row};
use crate::Result;
use crate::problem::problem;
use crate::scalar::Scalar;
use crate::types::{digits_of, engine_type, kind_of, names_of, parts_of, scale_of};

/// What becomes of a value that does not fit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mode {
    Fail,
    Null,
    /// For a stream's field: text that is too long fails too.
    Store,
}

pub fn implicit(expr: Expr, from: &DataType, to: &DataType) -> Result<Expr> {
    if from == to { Ok(expr) } else { cast(expr, from, kind_of(to), Mode::Fail) }
}

/// Whether its values are fewer than those of its Arrow type.
fn is_narrowed(kind: &TypeKind) -> bool {
    match kind {
        TypeKind::Text(length) | TypeKind::Bytes(length) => *length != UNBOUNDED,
        TypeKind::Time(digits) | TypeKind::Timestamp { digits, .. } => digits % 3 != 0,
        _ => inner_kinds(kind).into_iter().any(is_narrowed),
    }
}

fn inner_kinds(kind: &TypeKind) -> Vec<&TypeKind> {
    match kind {
        TypeKind::Array(item) => vec![&item.kind],
        TypeKind::Map(key, value) => vec![&key.kind, &value.kind],
        TypeKind::Row(columns) => columns.iter().map(|column| &column.data_type.kind).collect(),
        _ => Vec::new(),
    }
}

fn can_cast(from: &DataType, to: &TypeKind) -> bool {
    use DataType::*;
    match (from, to) {
        (Null, _) | (Utf8 | Binary, TypeKind::Bytes(_)) => true,
        (Duration(_) | Interval(_), _) => *from == engine_type(to),
        (_, TypeKind::Text(_)) => true,
        (_, TypeKind::Boolean) => matches!(from, Boolean | Utf8) || from.is_integer(),
        (_, TypeKind::Integer(_) | TypeKind::Decimal { .. } | TypeKind::Float | TypeKind::Double) => {
            matches!(from, Boolean | Utf8) || from.is_numeric()
        }
        (Utf8 | Timestamp(..), TypeKind::Date | TypeKind::Time(_) | TypeKind::Timestamp { .. }) => true,
        (Date32, TypeKind::Date | TypeKind::Timestamp { .. })
        | (Time32(_) | Time64(_), TypeKind::Time(_) | TypeKind::Timestamp { .. }) => true,
        (List(_), TypeKind::Array(_)) | (Map(..), TypeKind::Map(..)) | (Struct(_), TypeKind::Row(_)) => {
            let (from, to) = (parts_of(from), inner_kinds(to));
            from.len() == to.len() && from.into_iter().zip(to).all(|(from, to)| can_cast(from, to))
        }
        _ => false,
    }
}

pub fn cast(expr: Expr, from: &DataType, to: TypeKind, mode: Mode) -> Result<Expr> {
    let returns = engine_type(&to);
    let is_wider =
        returns.is_floating() || (returns.is_integer() && returns.primitive_width() > from.primitive_width());
    if from.is_null() {
        return Ok(lit(ScalarValue::try_from(&returns)?));
    } else if *from == returns && !is_narrowed(&to) {
        return Ok(expr);
    } else if from.is_integer() && is_wider {
        return Ok(match expr.as_literal() {
            Some(constant) => lit(constant.cast_to(&returns)?),
            None => datafusion_expr::cast(expr, returns),
        });
    } else if !can_cast(from, &to) {
        let is_epoch = from.is_numeric() && returns.is_temporal();
        let fix = if is_epoch {
            "use TO_TIMESTAMP_LTZ(number, 3)"
        } else {
            "convert it with a function, or by way of STRING"
        };
        return Err(problem(format!("{} cannot be cast to {to}", names_of([from])), fix));
    }
    let (name, from) = (format!("{mode:?} AS {to}"), from.clone());
    let body: RowBody = Box::new(move |args| {
        if args[0].is_null() {
            return Ok(Scalar::Null);
        }
        match convert(&args[0], &from, &to, mode) {
            None if mode != Mode::Null => {
                let fix = if mode == Mode::Store {
                    "widen the stream's field, or CAST the value"
                } else {
                    "use TRY_CAST, which gives null for it"
                };
                Err(problem(format!("'{:.60}' is no {to}", rendered(&args[0], &from)), fix))
            }
            converted => Ok(converted.into()),
        }
    });
    Ok(by_row(&name, vec![expr], returns, false, body))
}

pub fn convert<'a>(value: &Scalar<'a>, from: &DataType, to: &TypeKind, mode: Mode) -> Option<Scalar<'a>> {
    let cut = |nanos: i128, digits: u8| Scalar::Whole(nanos - nanos.rem_euclid(10i128.pow(9 - u32::from(digits))));
    let each = |items: &[Scalar<'a>]| {
        let parts = items.iter().zip(parts_of(from).into_iter().zip(inner_kinds(to)).cycle());
        parts.map(|(item, (from, to))| convert(item, from, to, mode)).collect::<Option<Scalar>>()
    };
    let nanos = || match (value, from) {
        (Scalar::Text(text), _) => {
            read_timestamp(text, if *to == TypeKind::Date { PastMonthEnd::Refused } else { PastMonthEnd::LastDay })
        }
        (_, DataType::Date32) => Some(value.whole() * NANOS_IN_A_DAY),
        _ => Some(value.whole()),
    };
    Some(match (value, to) {
        (Scalar::Null, _) => Scalar::Null,
        (_, TypeKind::Text(length)) => {
            let mut text = rendered(value, from);
            if let Some((end, _)) =
                (text.len() > *length as usize).then(|| text.char_indices().nth(*length as usize)).flatten()
            {
                (mode != Mode::Store).then(|| text.truncate(end))?;
            }
            text.into()
        }
        (_, TypeKind::Bytes(length)) if mode == Mode::Store && value.bytes().len() > *length as usize => return None,
        (_, TypeKind::Bytes(length)) => Scalar::Bytes(value.bytes().iter().copied().take(*length as usize).collect()),
        (Scalar::Text(text), TypeKind::Boolean) => match text.to_ascii_lowercase().as_str() {
            "t" | "true" | "y" | "yes" | "1" => true.into(),
            "f" | "false" | "n" | "no" | "0" => false.into(),
            _ => return None,
        },
        (_, TypeKind::Boolean) => (value.whole() != 0).into(),
        (Scalar::Text(text), TypeKind::Integer(bits)) => {
            let (whole, fraction) = text.trim().split_once('.').unwrap_or((text.trim(), ""));
            let fits = |whole: &i128| {
                (-(1 << (bits - 1))..1 << (bits - 1)).contains(whole)
                    && fraction.bytes().all(|digit| digit.is_ascii_digit())
            };
            whole.parse().ok().filter(fits)?.into()
        }
        (Scalar::Real(real), TypeKind::Integer(bits)) => {
            Scalar::Whole(if *bits == 64 { (*real as i64).into() } else { (*real as i32).into() })
        }
        (_, TypeKind::Integer(_)) => (value.whole() / 10i128.pow(scale_of(from).into())).into(),
        (Scalar::Text(text), TypeKind::Decimal { scale, .. }) => {
            let text = text.trim();
            // A number with too many digits is null, and anything else a failure.
            scaled(text, *scale)
                .map(|(value, _)| value.into())
                .or_else(|| read_real(text).filter(|real| real.is_finite()).map(|_| Scalar::Null))?
        }
        (Scalar::Real(real), TypeKind::Decimal { scale, .. }) => {
            real.is_finite().then(|| scaled(&format!("{real:e}"), *scale).map(|(value, _)| value))?.into()
        }
        (_, TypeKind::Decimal { scale, .. }) => rescaled(value.whole(), scale_of(from), *scale).into(),
        (Scalar::Text(text), TypeKind::Float | TypeKind::Double) => read_real(text.trim())?.into(),
        (Scalar::Real(real), _) => (*real).into(),
        (_, TypeKind::Float | TypeKind::Double) => match (value.whole(), scale_of(from)) {
            (small, scale @ ..=22) if small.unsigned_abs() < 1 << 53 => {
                (small as f64 / 10f64.powi(scale.into())).into()
            }
            _ => read_real(&rendered(value, from))?.into(),
        },
        (_, TypeKind::Date) => nanos()?.div_euclid(NANOS_IN_A_DAY).into(),
        (Scalar::Text(text), TypeKind::Time(digits)) => cut(nanos_of_time(text.trim())?, *digits),
        (_, TypeKind::Time(digits)) => cut(value.whole().rem_euclid(NANOS_IN_A_DAY), *digits),
        (_, TypeKind::Timestamp { digits, .. }) => {
            cut(nanos().filter(|nanos| *digits <= 6 || i64::try_from(*nanos).is_ok())?, *digits)
        }
        (_, TypeKind::Map(..)) => value.items().iter().map(|entry| each(entry.items())).collect::<Option<_>>()?,
        (_, TypeKind::Array(_) | TypeKind::Row(_)) => each(value.items())?,
        (_, TypeKind::YearInterval | TypeKind::DayInterval) => value.clone(),
    })
}

/// Java takes `Infinity` and `NaN` in that spelling alone.
fn read_real(text: &str) -> Option<f64> {
    let is_named = text.trim_start_matches(['-', '+']).starts_with(char::is_alphabetic);
    text.parse().ok().filter(|_| !is_named || matches!(text.trim_start_matches(['-', '+']), "Infinity" | "NaN"))
}

/// As Java writes it.
fn write_real(real: f64, is_narrow: bool, out: &mut String) -> std::fmt::Result {
    let (plain, scientific) = if is_narrow {
        (format!("{}", real as f32), format!("{:E}", real as f32))
    } else {
        (format!("{real}"), format!("{real:E}"))
    };
    let point = |digits: &str| if digits.contains('.') { "" } else { ".0" };
    match scientific.split_once('E') {
        None => out.write_str(&plain.replace("inf", "Infinity")),
        Some(_) if real == 0.0 || (1e-3..1e7).contains(&real.abs()) => write!(out, "{plain}{}", point(&plain)),
        Some((digits, exponent)) => write!(out, "{digits}{}E{exponent}", point(digits)),
    }
}

pub fn rendered(value: &Scalar, data_type: &DataType) -> String {
    let mut text = String::new();
    // A string takes every write.
    let _ = render(value, data_type, &mut text);
    text
}

fn render(value: &Scalar, data_type: &DataType, out: &mut String) -> std::fmt::Result {
    let (whole, parts) = (value.whole(), parts_of(data_type));
    let clock = |unit, out: &mut String| {
        let (time, digits) = (civil(whole), usize::from(digits_of(unit)));
        let fraction = format!(".{:09}", time.subsec_nanosecond());
        write!(out, "{}{}", time.strftime("%H:%M:%S"), &fraction[..digits + digits.min(1)])
    };
    let joined = |items: &[Scalar], between: &str| {
        items
            .iter()
            .zip(parts.iter().cycle())
            .map(|(item, part)| rendered(item, part))
            .collect::<Vec<_>>()
            .join(between)
    };
    match (value, data_type) {
        (Scalar::Null, _) => out.write_str("NULL"),
        (Scalar::Real(real), _) => write_real(*real, *data_type == DataType::Float32, out),
        (_, DataType::Boolean) => out.write_str(if whole != 0 { "TRUE" } else { "FALSE" }),
        (_, DataType::Utf8 | DataType::Binary) => out.write_str(&String::from_utf8_lossy(value.bytes())),
        (_, DataType::Decimal128(_, scale @ 1..)) => {
            let (sign, one, scale) = (if whole < 0 { "-" } else { "" }, 10u128.pow(*scale as u32), *scale as usize);
            write!(out, "{sign}{}.{:0scale$}", whole.unsigned_abs() / one, whole.unsigned_abs() % one)
        }
        (_, DataType::Date32) => write!(out, "{}", civil(whole * NANOS_IN_A_DAY).date()),
        (_, DataType::Time32(unit) | DataType::Time64(unit)) => clock(*unit, out),
        (_, DataType::Timestamp(unit, _)) => write!(out, "{} ", civil(whole).date()).and_then(|()| clock(*unit, out)),
        (_, DataType::List(_)) => write!(out, "[{}]", joined(value.items(), ", ")),
        (_, DataType::Struct(_)) => write!(out, "({})", joined(value.items(), ", ")),
        (_, DataType::Map(..)) => write!(
            out,
            "{{{}}}",
            value.items().iter().map(|entry| joined(entry.items(), "=")).collect::<Vec<_>>().join(", ")
        ),
        _ => write!(out, "{whole}"),
    }
}
