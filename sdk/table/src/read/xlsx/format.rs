//! Number formats: how a cell's value is shown.

use ssfmt::ast::{DatePart, FormatPart};
use ssfmt::date_serial::serial_to_date;
use ssfmt::{DateSystem, FormatOptions, NumberFormat};

/// Excel's own limit.
const MAX_CODE_CHARS: usize = 255;
/// The day after 9999-12-31.
const END_OF_DATES: f64 = 2_958_466.0;
const ENGLISH: u32 = 0x09;
/// Stands for `General` in a longer code, where the formatter would lose the number or some of its digits.
const GENERAL: char = '\u{1}';

#[derive(Clone, Copy, PartialEq)]
enum Meaning {
    Number,
    Date,
    Duration,
}

pub struct Format {
    /// Absent for a date that is given in ISO 8601.
    pattern: Option<NumberFormat>,
    meaning: Meaning,
    options: FormatOptions,
}

/// Whether the file alone cannot tell how the section looks: it follows the reader's system, or names a month or a day
/// in another language.
fn depends_on_locale(parts: &[FormatPart]) -> bool {
    let locale = parts.iter().find_map(|part| if let FormatPart::Locale(locale) = part { locale.lcid } else { None });
    let is_name = |part: &FormatPart| {
        use DatePart::{DayAbbr, DayFull, MonthAbbr, MonthFull, MonthLetter};
        matches!(part, FormatPart::DatePart(MonthAbbr | MonthFull | MonthLetter | DayAbbr | DayFull))
    };
    locale.is_some_and(|id| matches!(id, 0xf400 | 0xf800) || id & 0x3ff != ENGLISH && parts.iter().any(is_name))
}

fn with_general_marked(code: &str) -> String {
    let mark = |(index, piece): (usize, &str)| match piece.to_ascii_lowercase().find("general") {
        Some(at) if index % 2 == 0 => format!("{}\"{GENERAL}\"{}", &piece[..at], with_general_marked(&piece[at + 7..])),
        _ => piece.to_owned(),
    };
    code.split('"').enumerate().map(mark).collect::<Vec<_>>().join("\"")
}

/// To the 15 digits that Excel shows, so that 0.1 + 0.2 is 0.3.
pub fn in_general(number: f64) -> String {
    format!("{number:.14e}").parse::<f64>().unwrap_or(number).to_string()
}

impl Format {
    /// `code` is the workbook's own for this id. Gives `None` if values are shown as they are.
    pub fn new(id: u32, code: Option<&str>, counts_from_1904: bool) -> Option<Self> {
        let date_system = if counts_from_1904 { DateSystem::Date1904 } else { DateSystem::Date1900 };
        let options = FormatOptions { date_system, ..FormatOptions::default() };
        let code = match (code, id) {
            (Some(code), _) => code,
            // The short date of the reader's system, and East Asia's dates.
            (None, 14 | 22 | 27..=36 | 50..=58) => {
                return Some(Self { pattern: None, meaning: Meaning::Date, options });
            }
            (None, 47) => "mm:ss.0",
            (None, _) => ssfmt::format_code_from_id(id)?,
        };
        let bare = code.replace('\\', "").to_lowercase();
        if matches!(bare.as_str(), "" | "general" | "@") || code.chars().count() > MAX_CODE_CHARS {
            return None;
        }
        let Ok(pattern) = NumberFormat::parse(&with_general_marked(code)) else {
            return bare.contains("yy").then_some(Self { pattern: None, meaning: Meaning::Date, options });
        };
        let parts = &pattern.sections().first()?.parts;
        let meaning = if parts.iter().any(|part| matches!(part, FormatPart::Elapsed(_))) {
            Meaning::Duration
        } else if parts.iter().any(FormatPart::is_date_part) {
            Meaning::Date
        } else {
            Meaning::Number
        };
        let is_iso = meaning == Meaning::Date
            && (bare.contains("yyyy-mm-dd") || bare.contains("x-sys") || depends_on_locale(parts));
        Some(Self { pattern: (!is_iso).then_some(pattern), meaning, options })
    }

    /// A date, a time or a duration in ISO 8601's spelling, if the number is one.
    pub fn as_time(&self, number: f64) -> Option<String> {
        if self.meaning == Meaning::Number || !(0.0..END_OF_DATES).contains(&number) {
            return None;
        }
        let seconds = (number * 86_400_000.0).round() as u64 / 1000;
        let clock = |seconds: u64| format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60);
        if self.meaning == Meaning::Duration || number < 1.0 {
            return Some(clock((number * 86_400.0).round() as u64));
        }
        let (year, month, day) = serial_to_date((seconds / 86_400) as f64, self.options.date_system)?;
        let date = format!("{year:04}-{month:02}-{day:02}");
        Some(if seconds.is_multiple_of(86_400) { date } else { format!("{date}T{}", clock(seconds % 86_400)) })
    }

    /// Absent if the format cannot show the number.
    pub fn show_number(&self, number: f64) -> Option<String> {
        let pattern = self.pattern.as_ref()?;
        // Past this, the formatter's whole numbers overflow.
        let range = if self.meaning == Meaning::Number { -1e16..1e16 } else { 0.0..END_OF_DATES };
        if !range.contains(&number) {
            return None;
        }
        // A spreadsheet rounds the decimal 1.005 up, though the nearest float is just below it. And the formatter cuts
        // off a whole number that the format counts in thousands.
        let is_scaled = pattern.sections().iter().any(|section| is_in_thousands(&section.parts));
        let is_rounded = self.meaning == Meaning::Number && (number.fract() != 0.0 || is_scaled);
        let nudged = if is_rounded && !pattern.has_condition() { number * (1.0 + 2.0 * f64::EPSILON) } else { number };
        let shown = pattern.try_format(nudged, &self.options).ok()?;
        // With more sections, the code itself says how a negative number looks.
        let needs_sign = number < 0.0 && pattern.sections().len() == 1;
        if shown.contains(GENERAL) {
            let sign = if needs_sign && !shown.starts_with('-') { "-" } else { "" };
            return Some(format!("{sign}{}", shown.replace(GENERAL, &in_general(number.abs()))));
        }
        // What rounds to zero has no sign.
        match shown.strip_prefix('-') {
            Some(zero) if needs_sign && pattern.try_format(0.0, &self.options).is_ok_and(|it| it == zero) => {
                Some(zero.into())
            }
            _ => Some(shown),
        }
    }

    /// Absent unless the format adds something to text, as `"Berth "@` does.
    pub fn show_text(&self, text: &str) -> Option<String> {
        let section = self.pattern.as_ref()?.sections().last().filter(|section| section.has_text_placeholder())?;
        let mut shown = String::new();
        for part in &section.parts {
            match part {
                FormatPart::TextPlaceholder => shown.push_str(text),
                FormatPart::Literal(literal) | FormatPart::EscapedLiteral(literal) => shown.push_str(literal),
                _ => {}
            }
        }
        Some(shown)
    }
}

fn is_in_thousands(parts: &[FormatPart]) -> bool {
    let mut after_digits = parts.iter().rev().take_while(|part| !matches!(part, FormatPart::Digit(_)));
    after_digits.any(|part| *part == FormatPart::ThousandsSeparator)
}
