//! Numbers as locales spell them.

use crate::DecimalSeparator::{self, Comma, Point};

/// What stands between groups of digits in any locale.
const NEUTRAL_GROUPING: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];

pub enum Reading {
    One(String),
    Two { with_point: String, with_comma: String },
}

struct Parts<'a> {
    is_negative: bool,
    /// With its grouping still in it.
    whole: &'a str,
    fraction: &'a str,
    exponent: &'a str,
}

fn is_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

fn split(text: &str, separator: DecimalSeparator) -> Option<Parts<'_>> {
    let (decimal, grouping) = if separator == Point { ('.', ',') } else { (',', '.') };
    let negated = text.strip_prefix(['-', '−', '–']);
    let unsigned = negated.or(text.strip_prefix('+')).unwrap_or(text);
    let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
    let (whole, fraction) = mantissa.split_once(decimal).unwrap_or((mantissa, ""));
    let power = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
    let is_whole = is_digits(whole) || is_grouped(whole, grouping);
    (is_whole && is_digits(fraction) && whole.len() + fraction.len() > 0 && !power.is_empty() && is_digits(power))
        .then_some(Parts { is_negative: negated.is_some(), whole, fraction, exponent })
}

/// In threes, or as in India in twos before the last three.
fn is_grouped(whole: &str, grouping: char) -> bool {
    let Some(mark) = whole.chars().find(|found| *found == grouping || NEUTRAL_GROUPING.contains(found)) else {
        return false;
    };
    let groups: Vec<&str> = whole.split(mark).collect();
    let [first, middle @ .., last] = groups.as_slice() else { return false };
    let are_all = |length: usize| first.len() <= length && middle.iter().all(|group| group.len() == length);
    groups.iter().all(|group| is_digits(group))
        && !first.is_empty()
        && !first.starts_with('0')
        && last.len() == 3
        && (are_all(3) || are_all(2))
}

/// With a point, no grouping, and every digit.
pub fn read(text: &str, separator: DecimalSeparator) -> Option<String> {
    let parts = split(text, separator)?;
    let mut number = String::from(if parts.is_negative { "-" } else { "" });
    number.extend(parts.whole.chars().filter(char::is_ascii_digit));
    if !parts.fraction.is_empty() {
        number = format!("{number}.{}", parts.fraction);
    }
    Some(if parts.exponent == "0" { number } else { format!("{number}e{}", parts.exponent) })
}

pub fn readings(text: &str) -> Option<Reading> {
    match (read(text, Point), read(text, Comma)) {
        (Some(with_point), Some(with_comma)) if with_point != with_comma => {
            Some(Reading::Two { with_point, with_comma })
        }
        (with_point, with_comma) => with_point.or(with_comma).map(Reading::One),
    }
}

/// The separator, if the text is a number with one and not with the other.
pub fn separator_shown(text: &str) -> Option<DecimalSeparator> {
    // This sees every row, so the usual number takes a short way.
    let mut marks = text.bytes().enumerate().filter(|(at, byte)| !(byte.is_ascii_digit() || *at == 0 && *byte == b'-'));
    if let (Some((at, mark @ (b'.' | b','))), None) = (marks.next(), marks.next())
        && !matches!(text.len() - at - 1, 0 | 3)
    {
        return Some(if mark == b'.' { Point } else { Comma });
    }
    match (
        text.contains(['.', ',']) && split(text, Point).is_some(),
        text.contains(['.', ',']) && split(text, Comma).is_some(),
    ) {
        (true, false) => Some(Point),
        (false, true) => Some(Comma),
        _ => None,
    }
}
