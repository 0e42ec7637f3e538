//! Decimal numbers, read and compared without a trip through a float.

use std::cmp::Ordering;

use serde_json::Number;

/// Reads a number as JSON writes it, and also `+5`, `.5`, `5.` and `007`.
pub fn parse_number(text: &str) -> Option<Number> {
    let text = text.trim();
    let (sign, unsigned) = match text.strip_prefix('-') {
        Some(unsigned) => ("-", unsigned),
        None => ("", text.strip_prefix('+').unwrap_or(text)),
    };
    let (mantissa, exponent) = unsigned.split_at(unsigned.find(['e', 'E']).unwrap_or(unsigned.len()));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    if whole.len() + fraction.len() == 0 || !whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let whole = Some(whole.trim_start_matches('0')).filter(|digits| !digits.is_empty()).unwrap_or("0");
    let point = if fraction.is_empty() { "" } else { "." };
    format!("{sign}{whole}{point}{fraction}{exponent}").parse().ok()
}

pub fn compare_numbers(a: &Number, b: &Number) -> Ordering {
    let ((sign_a, size_a), (sign_b, size_b)) = (normalise(a.as_str()), normalise(b.as_str()));
    sign_a.cmp(&sign_b).then_with(|| if sign_a < 0 { size_b.cmp(&size_a) } else { size_a.cmp(&size_b) })
}

/// The sign, and the size as the power of ten of its first digit and its significant digits.
fn normalise(number: &str) -> (i8, (i64, String)) {
    let unsigned = number.trim_start_matches('-');
    let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
    let exponent = exponent.parse().unwrap_or(if exponent.starts_with('-') { i64::MIN } else { i64::MAX });
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits = format!("{whole}{fraction}");
    let significant = digits.trim_start_matches('0');
    if significant.is_empty() {
        return (0, (0, String::new()));
    }
    let power = exponent.saturating_add(significant.len() as i64 - fraction.len() as i64);
    (if number.starts_with('-') { -1 } else { 1 }, (power, significant.trim_end_matches('0').to_owned()))
}
