//! MySQL's binary JSON, written as the text that a query gives, to the byte.
//!
//! An object or an array starts with its count and its size. An entry follows for each key and each value, which holds
//! an offset from that start, or a small value itself.

use std::fmt::Write;

use super::{decimal, push_quoted, temporal};
use crate::take::Take;

/// The server's own limit is 100.
const MAX_DEPTH: usize = 128;
const BASE64_LINE_BYTES: usize = 57;

pub fn push(out: &mut String, bytes: &[u8]) -> Option<()> {
    // A column that cannot be null gets no bytes if it is given no value.
    let (code, body) = bytes.split_first().unwrap_or((&4, &[0]));
    push_value(out, *code, body, 0)
}

fn push_value(out: &mut String, code: u8, mut body: &[u8], depth: usize) -> Option<()> {
    let mut digits = itoa::Buffer::new();
    match code {
        0..=3 if depth < MAX_DEPTH => push_container(out, code, body, depth)?,
        4 => out.push_str(["null", "true", "false"].get(usize::from(body.take_byte()?))?),
        5 | 7 | 9 => out.push_str(digits.format(body.take_signed(2 << ((code - 5) / 2))?)),
        6 | 8 | 10 => out.push_str(digits.format(body.take_little(2 << ((code - 6) / 2))?)),
        11 => push_double(out, f64::from_bits(body.take_little(8)?))?,
        12 => push_string(out, take_data(&mut body)?)?,
        15 => push_opaque(out, body.take_byte()?, take_data(&mut body)?)?,
        _ => return None,
    }
    Some(())
}

fn push_container(out: &mut String, code: u8, body: &[u8], depth: usize) -> Option<()> {
    let (is_object, width) = (code < 2, if code & 1 == 0 { 2 } else { 4 });
    let mut values = body;
    let count = values.take_little(width)? as usize;
    values.take_some(width)?;
    let mut keys = values.take_some(if is_object { count.checked_mul(width + 2)? } else { 0 })?;
    out.push(if is_object { '{' } else { '[' });
    for index in 0..count {
        out.push_str(if index == 0 { "" } else { ", " });
        if is_object {
            let (offset, length) = (keys.take_little(width)? as usize, keys.take_little(2)? as usize);
            push_string(out, body.get(offset..)?.get(..length)?)?;
            out.push_str(": ");
        }
        let (code, mut entry) = (values.take_byte()?, values.take_some(width)?);
        let is_inline = matches!((code, width), (4..=6, _) | (7 | 8, 4));
        let value = if is_inline { entry } else { body.get((entry.take_little(width)? as usize).max(1)..)? };
        push_value(out, code, value, depth + 1)?;
    }
    out.push(if is_object { '}' } else { ']' });
    Some(())
}

/// Its length has seven bits in each byte, lowest first.
fn take_data<'a>(body: &mut &'a [u8]) -> Option<&'a [u8]> {
    let mut length = 0;
    for shift in (0..32).step_by(7) {
        let byte = body.take_byte()?;
        length |= usize::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return body.take_some(length);
        }
    }
    None
}

fn push_string(out: &mut String, bytes: &[u8]) -> Option<()> {
    let mut rest = str::from_utf8(bytes).ok()?;
    out.push('"');
    while let Some(at) = rest.bytes().position(|byte| byte < b' ' || byte == b'"' || byte == b'\\') {
        out.push_str(&rest[..at]);
        out.push('\\');
        match rest.as_bytes()[at] {
            control @ (8..=10 | 12 | 13) => out.push(char::from(b"btn fr"[usize::from(control - 8)])),
            control @ ..b' ' => write!(out, "u{control:04x}").ok()?,
            other => out.push(other.into()),
        }
        rest = &rest[at + 1..];
    }
    out.push_str(rest);
    out.push('"');
    Some(())
}

/// The shortest digits that give the number back. MySQL writes an exponent only if that saves about 15 zeros.
fn push_double(out: &mut String, number: f64) -> Option<()> {
    let mut buffer = zmij::Buffer::new();
    let shortest = buffer.format_finite(Some(number.abs()).filter(|number| number.is_finite())?);
    let (mantissa, exponent) = shortest.split_once('e').unwrap_or((shortest, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    if number.is_sign_negative() {
        out.push('-');
    }
    if number == 0.0 {
        out.push_str("0.0");
        return Some(());
    }
    let start = out.len();
    let all = whole.chars().chain(fraction.chars());
    out.extend(all.clone().skip_while(|digit| *digit == '0'));
    let leading_zeros = all.count() - (out.len() - start);
    out.truncate(start + out[start..].trim_end_matches('0').len());
    // How many digits stand before the point.
    let point = whole.len().cast_signed() - leading_zeros.cast_signed() + exponent.parse::<isize>().ok()?;
    let count = (out.len() - start).cast_signed();
    if point < -14 || point > 15 && point >= count {
        if count > 1 {
            out.insert(start + 1, '.');
        }
        write!(out, "e{}", point - 1).ok()?;
    } else if point <= 0 {
        out.insert_str(start, &"0.00000000000000"[..2 + point.unsigned_abs()]);
    } else if point < count {
        out.insert(start + point.unsigned_abs(), '.');
    } else {
        out.extend((count..point).map(|_| '0'));
        out.push_str(".0");
    }
    Some(())
}

/// A value of one of SQL's types, which `code` names.
fn push_opaque(out: &mut String, code: u8, mut data: &[u8]) -> Option<()> {
    match code {
        246 => {
            let (precision, scale) = (data.take_byte()?, data.take_byte()?);
            decimal::push(out, data, precision.into(), scale.into())
        }
        253 => push_string(out, data),
        _ => push_quoted(out, |out| {
            match code {
                10 => temporal::push_datetime(out, data.take_signed(8)?, None),
                7 | 12 => temporal::push_datetime(out, data.take_signed(8)?, Some(6)),
                11 => temporal::push_time(out, data.take_signed(8)?, 6),
                _ => {
                    write!(out, "base64:type{code}:").ok()?;
                    for (index, line) in data.chunks(BASE64_LINE_BYTES).enumerate() {
                        out.push_str(if index == 0 { "" } else { "\\n" });
                        base64::Engine::encode_string(&base64::prelude::BASE64_STANDARD, line, out);
                    }
                }
            }
            Some(())
        }),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_double_is_read_back_exactly(bits in any::<u64>(), small in -999..999i32, exponent in -20..20i32) {
            for number in [f64::from_bits(bits), f64::from(small) * 10f64.powi(exponent)] {
                let mut text = String::new();
                if push_double(&mut text, number).is_some() {
                    prop_assert_eq!(text.parse::<f64>().unwrap(), number, "{}", text);
                }
            }
        }

        #[test]
        fn any_bytes_are_refused_or_give_json(bytes in prop::collection::vec(prop_oneof![Just(0), 0..14u8], 0..30)) {
            let mut text = String::new();
            if push(&mut text, &bytes).is_some() {
                prop_assert!(serde_json::from_str::<serde::de::IgnoredAny>(&text).is_ok(), "{}", text);
            }
        }
    }
}
