use arrow::datatypes::DataType::{self, Float64, Int32, Utf8};
use datafusion_expr::{Expr, lit};
use stepwell_streams::scalars::scaled;

use super::call::{Call, Table, literal_whole};
use super::decimal::rescaled;
use crate::Result;
use crate::scalar::Scalar;
use crate::types::{MOST_DIGITS, scale_of};

pub const ALL: Table = &[
    ("SQRT EXP LN LOG10 LOG2 SIN COS TAN COT ASIN ACOS ATAN SINH COSH TANH DEGREES RADIANS", |call| {
        let function: fn(f64) -> f64 = match call.name.as_str() {
            "SQRT" => f64::sqrt,
            "EXP" => f64::exp,
            "LN" => f64::ln,
            "LOG10" => f64::log10,
            "LOG2" => |real| real.ln() / 2f64.ln(),
            "SIN" => f64::sin,
            "COS" => f64::cos,
            "TAN" => f64::tan,
            "COT" => |real| 1.0 / real.tan(),
            "ASIN" => f64::asin,
            "ACOS" => f64::acos,
            "ATAN" => f64::atan,
            "SINH" => f64::sinh,
            "COSH" => f64::cosh,
            "TANH" => f64::tanh,
            "DEGREES" => f64::to_degrees,
            _ => f64::to_radians,
        };
        call.takes("d")?.gives(Float64, move |args| function(args[0].real()).into())
    }),
    ("POWER", |call| call.takes("dd")?.gives(Float64, |args| args[0].real().powf(args[1].real()).into())),
    ("ATAN2", |call| call.takes("dd")?.gives(Float64, |args| args[0].real().atan2(args[1].real()).into())),
    ("LOG", |call| {
        call.takes("dD")?.gives(Float64, |args| {
            args.get(1).map_or(args[0].real().ln(), |of| of.real().ln() / args[0].real().ln()).into()
        })
    }),
    ("PI", |call| call.takes("").map(|_| lit(std::f64::consts::PI))),
    ("E", |call| call.takes("").map(|_| lit(std::f64::consts::E))),
    ("ABS", |call| keeping_type(call, f64::abs, |whole, _| whole.abs())),
    ("SIGN", |call| {
        keeping_type(call, |real| if real == 0.0 { real } else { real.signum() }, |whole, one| whole.signum() * one)
    }),
    ("FLOOR CEIL CEILING", whole_part),
    ("ROUND TRUNCATE", round),
    ("RAND", |call| call.takes("")?.varies(Float64, |_| fastrand::f64().into())),
    ("RAND_INTEGER", |call| {
        call.takes("i")?.varies(Int32, |args| (args[0].whole() > 0).then(|| fastrand::i128(0..args[0].whole())).into())
    }),
    ("UUID", |call| call.takes("")?.varies(Utf8, |_| uuid::Uuid::new_v4().to_string().into())),
    ("BIN", |call| call.takes("i")?.gives(Utf8, |args| format!("{:b}", args[0].whole() as i64).into())),
    ("HEX", |call| match call.types[..] {
        [Utf8] => call.gives(Utf8, |args| hex::encode_upper(args[0].bytes()).into()),
        _ => call.takes("i")?.gives(Utf8, |args| format!("{:X}", args[0].whole() as i64).into()),
    }),
];

/// `on_exact` gets the value, and what one is in its scale.
fn mapped(call: Call, returns: DataType, on_real: fn(f64) -> f64, on_exact: fn(i128, i128) -> i128) -> Result<Expr> {
    let one = 10i128.pow(scale_of(&call.types[0]).into());
    call.gives(returns, move |args| {
        if let Scalar::Real(real) = args[0] { on_real(real).into() } else { on_exact(args[0].whole(), one).into() }
    })
}

fn keeping_type(call: Call, on_real: fn(f64) -> f64, on_exact: fn(i128, i128) -> i128) -> Result<Expr> {
    call.takes("n").and_then(|call| mapped(call.clone(), call.arg(0).1, on_real, on_exact))
}

fn whole_part(call: Call) -> Result<Expr> {
    let call = call.takes("n")?;
    let returns = if let DataType::Decimal128(precision, _) = call.types[0] {
        DataType::Decimal128(precision, 0)
    } else {
        call.arg(0).1
    };
    match call.name.as_str() {
        "FLOOR" => mapped(call, returns, f64::floor, i128::div_euclid),
        _ => mapped(call, returns, f64::ceil, |whole, one| -(-whole).div_euclid(one)),
    }
}

fn round(call: Call) -> Result<Expr> {
    let call = call.takes("nI")?;
    let places = call.args.get(1).map_or(Some(0), literal_whole).filter(|places| places.abs() <= MOST_DIGITS.into());
    let places = places.ok_or_else(|| call.mismatch("write its places as a number from -38 to 38"))? as i8;
    let (rounds, scale) = (call.name == "ROUND", scale_of(&call.types[0]) as i8);
    // To a value with `places` digits after the point, from one with `dropped` more.
    let shortened = move |value: i128, dropped: u8| {
        if rounds { rescaled(value, dropped, 0) } else { Some(value / 10i128.checked_pow(dropped.into())?) }
    };
    let returns = match call.arg(0).1 {
        DataType::Decimal128(precision, _) if places < scale && rounds => {
            DataType::Decimal128((1 + precision + places.max(0) as u8 - scale as u8).min(MOST_DIGITS), places.max(0))
        }
        DataType::Decimal128(precision, _) if places < scale => DataType::Decimal128(precision, places.max(0)),
        same => same,
    };
    let (is_narrow, kept_scale) = (returns == DataType::Float32, scale_of(&returns) as i8);
    call.gives(returns, move |args| match args[0] {
        // Flink rounds the decimal that the number is written as.
        Scalar::Real(real) => {
            let written = if is_narrow { format!("{:e}", real as f32) } else { format!("{real:e}") };
            let moved = written.split_once('e').and_then(|(digits, exponent)| {
                Some(format!("{digits}e{}", exponent.parse::<i32>().ok()? + i32::from(places)))
            });
            let whole = moved.and_then(|moved| shortened(scaled(&moved, 18)?.0, 18));
            whole.and_then(|whole| format!("{whole}e{}", -places).parse().ok()).unwrap_or(real).into()
        }
        _ if places >= scale => args[0].clone(),
        _ => rescaled(shortened(args[0].whole(), (scale - places) as u8).unwrap_or(0), 0, (kept_scale - places) as u8)
            .into(),
    })
}
