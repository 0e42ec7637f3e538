//! Exact division and scaling, for decimals.

use bigdecimal::num_bigint::BigInt;
use bigdecimal::{Signed, ToPrimitive};

/// The quotient, rounded half away from zero.
pub fn divided(dividend: BigInt, divisor: &BigInt) -> Option<i128> {
    let half = divisor.abs() * dividend.signum();
    ((dividend * 2u8 + half) / (divisor * 2u8)).to_i128()
}

pub fn power_of_ten(exponent: u8) -> BigInt {
    BigInt::from(10).pow(exponent.into())
}

pub fn rescaled(value: i128, from: u8, to: u8) -> Option<i128> {
    match to.checked_sub(from) {
        Some(more) => value.checked_mul(10i128.checked_pow(more.into())?),
        None => divided(value.into(), &power_of_ten(from - to)),
    }
}
