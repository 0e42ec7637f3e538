//! Mathematics on floats.

use jaq_core::native::{bome, v};

use super::Native;
use crate::value::Val;

macro_rules! of_input {
    ($name:literal, $function:expr) => {
        ($name, v(0), |call| bome(call.1.as_float().map($function).map(Val::from)))
    };
}

macro_rules! of_two_arguments {
    ($name:literal, $function:expr) => {
        ($name, v(2), |mut call| {
            let (second, first) = (call.0.pop_var(), call.0.pop_var());
            bome(first.as_float().and_then(|first| Ok(Val::from($function(first, second.as_float()?)))))
        })
    };
}

pub fn all() -> Vec<Native> {
    vec![
        ("nan", v(0), |_| bome(Ok(f64::NAN.into()))),
        ("infinite", v(0), |_| bome(Ok(f64::INFINITY.into()))),
        of_input!("isnan", f64::is_nan),
        of_input!("fabs", f64::abs),
        of_input!("trunc", f64::trunc),
        of_input!("rint", f64::round_ties_even),
        of_input!("sqrt", f64::sqrt),
        of_input!("cbrt", f64::cbrt),
        of_input!("exp", f64::exp),
        of_input!("exp2", f64::exp2),
        of_input!("exp10", |power| 10f64.powf(power)),
        of_input!("log", f64::ln),
        of_input!("log2", f64::log2),
        of_input!("log10", f64::log10),
        of_input!("sin", f64::sin),
        of_input!("cos", f64::cos),
        of_input!("tan", f64::tan),
        of_input!("asin", f64::asin),
        of_input!("acos", f64::acos),
        of_input!("atan", f64::atan),
        of_input!("sinh", f64::sinh),
        of_input!("cosh", f64::cosh),
        of_input!("tanh", f64::tanh),
        of_two_arguments!("pow", f64::powf),
        of_two_arguments!("atan2", f64::atan2),
        of_two_arguments!("hypot", f64::hypot),
        of_two_arguments!("fmin", f64::min),
        of_two_arguments!("fmax", f64::max),
        of_two_arguments!("fmod", std::ops::Rem::rem),
    ]
}
