//! Sizes and durations as Flink writes them.

use stepwell_sdk::Problem;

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

pub fn size(property: &str, written: &Option<String>, default: u64) -> Result<u64, Problem> {
    let bytes = written.as_ref().map_or(Some(default), |text| amount(text, &SIZES)).filter(|bytes| *bytes <= 16 << 30);
    bytes.ok_or_else(|| {
        Problem::new(property, "this is not a size", "write a whole number and a unit, such as 128MB, up to 16GB")
    })
}

/// In milliseconds.
pub fn duration(property: &str, written: &Option<String>, default: u64) -> Result<u64, Problem> {
    let time = written.as_ref().map_or(Some(default), |text| amount(text, &DURATIONS));
    time.ok_or_else(|| {
        Problem::new(property, "this is not a duration", "write a whole number and a unit, such as 30 s or 5 min")
    })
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
