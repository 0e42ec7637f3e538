//! A DECIMAL as it is stored: groups of nine digits in four bytes, with a shorter group at each end.
//!
//! The first bit is set unless the number is negative, in which case every bit is inverted.

use super::push_padded;
use crate::take::Take;

const GROUP: usize = 9;
const BYTES_FOR_DIGITS: [usize; GROUP + 1] = [0, 1, 1, 2, 2, 3, 3, 4, 4, 4];

pub fn size(precision: usize, scale: usize) -> usize {
    let bytes = |digits: usize| digits / GROUP * 4 + BYTES_FOR_DIGITS[digits % GROUP];
    bytes(precision.saturating_sub(scale)) + bytes(scale)
}

pub fn push(out: &mut String, mut bytes: &[u8], precision: usize, scale: usize) -> Option<()> {
    let is_negative = bytes.first()? & 0x80 == 0;
    let mut sign_bit = 1;
    let mut take_group = |digits: usize| {
        let bits = 8 * BYTES_FOR_DIGITS[digits];
        let group = bytes.take_big(bits / 8)? ^ std::mem::take(&mut sign_bit) << (bits - 1);
        Some(if is_negative { group ^ ((1 << bits) - 1) } else { group })
    };
    if is_negative {
        out.push('-');
    }
    let (start, mut left) = (out.len(), precision.checked_sub(scale)?);
    while left > 0 {
        let digits = (left - 1) % GROUP + 1;
        match take_group(digits)? {
            group if out.len() > start => push_padded(out, group, digits),
            0 => {}
            group => push_padded(out, group, 0),
        }
        left -= digits;
    }
    if out.len() == start {
        out.push('0');
    }
    if scale > 0 {
        out.push('.');
    }
    for done in (0..scale).step_by(GROUP) {
        let digits = GROUP.min(scale - done);
        push_padded(out, take_group(digits)?, digits);
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn groups_keep_their_inner_zeros() {
        for (hex, precision, scale, expected) in [
            ("810dfb38d204d2", 14, 4, "1234567890.1234"),
            ("7ef204c72dfb2d", 14, 4, "-1234567890.1234"),
            ("8100000007", 10, 0, "1000000007"),
            ("7ffffffffe", 10, 1, "-0.1"),
            ("85", 2, 2, "0.05"),
        ] {
            let (bytes, mut text) = (crate::unhex(hex), String::new());
            assert_eq!(size(precision, scale), bytes.len());
            push(&mut text, &bytes, precision, scale).unwrap();
            assert_eq!(text, expected);
        }
    }
}
