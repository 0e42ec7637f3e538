//! `+`, `-`, `*`, `/` and `%` on numbers and times.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray};
use arrow::datatypes::{DataType, TimeUnit, TimestampMillisecondType};
use bigdecimal::num_bigint::BigInt;
use datafusion_expr::{Expr, Operator, binary_expr};
use stepwell_streams::scalars::NANOS_IN_A_DAY;

use super::calendar::{NANOS_IN_A_MILLI, add_months};
use super::call::{Call, Table, literal_whole};
use super::decimal::{divided, power_of_ten, rescaled};
use super::kernel::{by_array, spread};
use crate::problem::problem;
use crate::scalar::Scalar;
use crate::types::{MONTHS, MOST_DIGITS, SPAN, exact_digits};
use crate::{Problem, Result};

pub const ALL: Table = &[
    ("+ - * / %", binary),
    ("MOD", |call| binary(Call { name: "%".into(), ..call.takes("nn")? })),
    ("$NEGATIVE", |call| {
        let call = if matches!(call.types[..], [SPAN | MONTHS]) { call } else { call.takes("n")? };
        let returns = call.types[0].clone();
        call.gives(
            returns,
            |args| if let Scalar::Real(real) = args[0] { (-real).into() } else { (-args[0].whole()).into() },
        )
    }),
];

fn by_zero() -> Problem {
    problem("a number is divided by zero", "write NULLIF(divisor, 0)")
}

fn binary(mut call: Call) -> Result<Expr> {
    if call.types.iter().any(DataType::is_temporal) {
        return on_times(call);
    }
    call = call.takes("nn")?;
    if let Some((a, b)) = exact_digits(&call.types[0])
        .zip(exact_digits(&call.types[1]))
        .filter(|_| !call.types.iter().all(DataType::is_integer))
    {
        return on_decimals(call, a, b);
    }
    if call.types == [DataType::Float32, DataType::Float64] {
        // Flink takes the two for equally wide, and gives the first one's type.
        call.convert(0, &DataType::Float64)?;
        return super::cast::implicit(binary(call)?, &DataType::Float64, &DataType::Float32);
    }
    let divisor_type = call.types[1].clone();
    let shared = call.unify(0..2)?;
    let operator = match (call.name.as_str(), shared.is_integer()) {
        ("/", true) => {
            return call.tries(shared, |args| {
                args[0].whole().checked_div(args[1].whole()).map(Into::into).ok_or_else(by_zero)
            });
        }
        ("%", true) => {
            return call.tries(divisor_type, |args| match args[1].whole() as i64 {
                0 => Err(by_zero()),
                divisor => Ok(Scalar::Whole((args[0].whole() as i64).wrapping_rem(divisor).into())),
            });
        }
        ("%", false) => return call.gives(shared, |args| (args[0].real() % args[1].real()).into()),
        ("+", _) => Operator::Plus,
        ("-", _) => Operator::Minus,
        ("*", _) => Operator::Multiply,
        _ => Operator::Divide,
    };
    Ok(binary_expr(call.arg(0).0, operator, call.arg(1).0))
}

/// Each operand's digits before and after the point.
fn on_decimals(call: Call, a: (u8, u8), b: (u8, u8)) -> Result<Expr> {
    let (operator, aligned) = (call.name.as_bytes()[0], a.1.max(b.1));
    let (whole, exact_scale) = match operator {
        b'+' | b'-' => (a.0.max(b.0) + 1, aligned),
        b'*' => (a.0 + b.0 + 1, a.1 + b.1),
        b'/' => (a.0 + b.1, (a.1 + b.0 + b.1 + 1).max(6)),
        _ => (a.0.min(b.0), aligned),
    };
    let scale = exact_scale.min(MOST_DIGITS.saturating_sub(whole).max(6));
    let quickly = move |x: i128, y: i128| {
        let terms = || rescaled(x, a.1, aligned).zip(rescaled(y, b.1, aligned));
        match operator {
            b'+' => terms().and_then(|(x, y)| x.checked_add(y)),
            b'-' => terms().and_then(|(x, y)| x.checked_sub(y)),
            b'*' => x.checked_mul(y),
            _ => None,
        }
    };
    call.tries(DataType::Decimal128((whole + scale).min(MOST_DIGITS), scale as i8), move |args| {
        let (x, y) = (args[0].whole(), args[1].whole());
        if let Some(result) = quickly(x, y).filter(|_| scale == exact_scale) {
            return Ok(result.into());
        }
        let (wide_x, wide_y) = (x * power_of_ten(aligned - a.1), y * power_of_ten(aligned - b.1));
        let exact = match operator {
            b'/' | b'%' if y == 0 => return Err(by_zero()),
            b'/' => return Ok(divided(wide_x * power_of_ten(scale), &wide_y).into()),
            b'+' => wide_x + wide_y,
            b'-' => wide_x - wide_y,
            b'*' => BigInt::from(x) * y,
            _ => wide_x % wide_y,
        };
        Ok(divided(exact, &power_of_ten(exact_scale - scale)).into())
    })
}

fn on_times(mut call: Call) -> Result<Expr> {
    use DataType::{Date32, Time32, Time64, Timestamp};
    if call.name != "-"
        && call.name != "/"
        && (call.types[0].is_integer()
            || (matches!(call.types[0], SPAN | MONTHS)
                && call.types[0] != call.types[1]
                && !call.types[1].is_integer()))
    {
        call.args.reverse();
        call.types.reverse();
    }
    let (sign, returns) = (if call.name == "-" { -1 } else { 1 }, call.types[0].clone());
    let is_whole_days = literal_whole(&call.args[1]).is_some_and(|millis| millis % 86_400_000 == 0);
    match (&call.types[0], call.name.as_str(), &call.types[1]) {
        // Nearly every watermark is of this form, and is worked out for every record.
        (Timestamp(TimeUnit::Millisecond, _), "+" | "-", &SPAN) if let Some(shift) = literal_whole(&call.args[1]) => {
            let shifted = move |arrays: &[ArrayRef], count| {
                let times = spread(&arrays[0], count)?;
                let moved = times
                    .as_primitive::<TimestampMillisecondType>()
                    .unary::<_, TimestampMillisecondType>(|time| time.wrapping_add(sign as i64 * shift));
                Ok(Arc::new(moved.with_data_type(times.data_type().clone())) as _)
            };
            Ok(by_array(&call.name, call.args, returns, Box::new(shifted)))
        }
        (Timestamp(..), "+" | "-", &SPAN) => {
            call.gives(returns, move |args| (args[0].whole() + sign * args[1].whole() * NANOS_IN_A_MILLI).into())
        }
        (Time32(_) | Time64(_), "+" | "-", &SPAN) => call.gives(returns, move |args| {
            (args[0].whole() + sign * args[1].whole() * NANOS_IN_A_MILLI).rem_euclid(NANOS_IN_A_DAY).into()
        }),
        (Timestamp(..), "+" | "-", &MONTHS) => {
            call.gives(returns, move |args| add_months(args[0].whole(), sign * args[1].whole()).into())
        }
        (Date32, "+" | "-", &SPAN) if is_whole_days => {
            call.gives(returns, move |args| (args[0].whole() + sign * args[1].whole() / 86_400_000).into())
        }
        (Date32, "+" | "-", &SPAN) => call.convert(0, &Timestamp(TimeUnit::Second, None)).and_then(|()| on_times(call)),
        (Date32, "+" | "-", &MONTHS) => call.gives(returns, move |args| {
            add_months(args[0].whole() * NANOS_IN_A_DAY, sign * args[1].whole())
                .map(|nanos| nanos / NANOS_IN_A_DAY)
                .into()
        }),
        (&SPAN, "+" | "-", &SPAN) | (&MONTHS, "+" | "-", &MONTHS) => {
            call.gives(returns, move |args| (args[0].whole() + sign * args[1].whole()).into())
        }
        (&SPAN | &MONTHS, "*", factor) if factor.is_integer() => {
            call.gives(returns, |args| (args[0].whole() * args[1].whole()).into())
        }
        _ => Err(call.mismatch("add an INTERVAL to a time, or use TIMESTAMPDIFF")),
    }
}
