//! Reads a connection's properties, which are all text. Sizes and durations are written as in Flink.

use std::ops::RangeInclusive;

use crate::Problem;

const SIZES: [(&str, u64); 4] = [
    (" b bytes", 1),
    ("k kb kib kibibytes", 1 << 10),
    ("m mb mib mebibytes", 1 << 20),
    ("g gb gib gibibytes", 1 << 30),
];
const DURATIONS: [(&str, u64); 5] = [
    (" ms milli millis millisecond milliseconds", 1),
    ("s sec secs second seconds", 1000),
    ("m min mins minute minutes", 60_000),
    ("h hour hours", 3_600_000),
    ("d day days", 86_400_000),
];

/// A unit's names have spaces between them, and the empty one is for a bare number.
fn amount(text: &str, units: &[(&str, u64)]) -> Option<u64> {
    let text = text.trim();
    let (number, unit) = text.split_at(text.find(|each: char| !each.is_ascii_digit()).unwrap_or(text.len()));
    let (_, factor) =
        units.iter().find(|(names, _)| names.split(' ').any(|name| name.eq_ignore_ascii_case(unit.trim())))?;
    number.parse::<u64>().ok()?.checked_mul(*factor).filter(|amount| *amount > 0)
}

/// In bytes, from text such as `128MB`.
pub fn size(property: &str, written: &Option<String>, default: u64) -> Result<u64, Problem> {
    let bytes = written.as_ref().map_or(Some(default), |text| amount(text, &SIZES)).filter(|bytes| *bytes <= 16 << 30);
    bytes.ok_or_else(|| {
        Problem::new(property, "this is not a size", "write a whole number and a unit, such as 128MB, up to 16GB")
    })
}

/// In milliseconds, from text such as `30 s`.
pub fn duration(property: &str, written: &Option<String>, default: u64) -> Result<u64, Problem> {
    let time = written.as_ref().map_or(Some(default), |text| amount(text, &DURATIONS));
    time.ok_or_else(|| {
        Problem::new(property, "this is not a duration", "write a whole number and a unit, such as 30 s or 5 min")
    })
}

/// A whole number within the range.
pub fn number(
    property: &str,
    written: &Option<String>,
    range: RangeInclusive<u32>,
    default: u32,
) -> Result<u32, Problem> {
    let Some(text) = written else { return Ok(default) };
    text.trim().parse().ok().filter(|number| range.contains(number)).ok_or_else(|| {
        let fix = format!("write a whole number from {} to {}", range.start(), range.end());
        Problem::new(property, format!("`{property}` cannot be `{text:.40}`"), fix)
    })
}

/// The value of one of the names, in any case. The first is the default.
pub fn choice<T: Copy>(property: &str, written: &Option<String>, choices: &[(&str, T)]) -> Result<T, Problem> {
    let is_chosen = |name: &str| written.as_ref().is_none_or(|text| text.trim().eq_ignore_ascii_case(name));
    choices.iter().find(|(name, _)| is_chosen(name)).map(|(_, value)| *value).ok_or_else(|| {
        let names: Vec<&str> = choices.iter().map(|(name, _)| *name).collect();
        let cause = format!("`{property}` cannot be `{:.40}`", written.as_deref().unwrap_or_default());
        Problem::new(property, cause, format!("write one of {}", names.join(", ")))
    })
}

/// `true` or `false`.
pub fn flag(property: &str, written: &Option<String>, default: bool) -> Result<bool, Problem> {
    let names = [("false", false), ("true", true)];
    if written.is_some() { choice(property, written, &names) } else { Ok(default) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn units_are_read_in_any_case_with_or_without_a_space() {
        let sizes = ["128MB", "1 kb", " 7 ", "2g"].map(|text| amount(text, &SIZES));
        assert_eq!(sizes, [128 << 20, 1024, 7, 2 << 30].map(Some));
        let durations = ["30 min", "5m", "250", "1 Hour"].map(|text| amount(text, &DURATIONS));
        assert_eq!(durations, [1_800_000, 300_000, 250, 3_600_000].map(Some));
        for wrong in ["", "MB", "0", "-1", "1.5MB", "5 minutes", "99999999999999999999 gb"] {
            assert_eq!(amount(wrong, &SIZES), None, "{wrong}");
        }
    }
}
