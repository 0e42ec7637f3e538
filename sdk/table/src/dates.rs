//! Dates as locales spell them.

use crate::DateOrder::{self, Dmy, Mdy, Ymd};

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
/// A year of two digits below this is in the 2000s, as in POSIX.
const PIVOT_YEAR: u32 = 69;

#[derive(Clone, Copy)]
enum Part {
    Number { value: u32, digits: usize },
    Month(u32),
}

pub struct WrittenDate {
    parts: [Part; 3],
    /// What follows the date in ISO 8601, such as `T14:30:00Z`, or nothing.
    time: String,
    pub is_dotted: bool,
}

impl WrittenDate {
    pub fn parse(text: &str) -> Option<Self> {
        let hour_start =
            text.find(':').map(|colon| text[..colon].trim_end_matches(|found: char| found.is_ascii_digit()).len());
        let (date, time) = text.split_at(hour_start.unwrap_or(text.len()));
        let date = date.strip_suffix(['T', 't']).filter(|_| !time.is_empty()).unwrap_or(date);
        let compact = (date.len() == 8 && date.bytes().all(|byte| byte.is_ascii_digit()))
            .then(|| format!("{}-{}-{}", &date[..4], &date[4..6], &date[6..]));

        let mut parts = Vec::with_capacity(3);
        for word in compact
            .as_deref()
            .unwrap_or(date)
            .split(|found: char| found.is_whitespace() || "/-.,年月日년월일".contains(found))
        {
            let is_short_for = |name: &&str| {
                word.len() >= 3 && name.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word))
            };
            let digits = ["st", "nd", "rd", "th"].iter().find_map(|ending| word.strip_suffix(ending)).unwrap_or(word);
            if !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit()) {
                parts.push(Part::Number { value: digits.parse().ok()?, digits: digits.len() });
            } else if let Some(month) = MONTHS.iter().position(is_short_for) {
                parts.push(Part::Month(month as u32 + 1));
            } else if !matches!(word, "" | "at" | "of") && !WEEKDAYS.iter().any(is_short_for) {
                return None;
            }
        }
        let time = if time.is_empty() { String::new() } else { iso_time(time)? };
        Some(Self { parts: parts.try_into().ok()?, time, is_dotted: date.matches('.').count() >= 2 })
    }

    fn in_order(&self, order: DateOrder) -> Option<(u32, u32, u32)> {
        let [a, b, c] = self.parts;
        let (year, month, day) = match order {
            Dmy => (c, b, a),
            Mdy => (c, a, b),
            Ymd => (a, b, c),
        };
        let year = match year {
            Part::Number { value, digits: 4 } => value,
            Part::Number { value, digits: 2 } => value + if value < PIVOT_YEAR { 2000 } else { 1900 },
            _ => return None,
        };
        let (
            Part::Month(month) | Part::Number { value: month, digits: 1 | 2 },
            Part::Number { value: day, digits: 1 | 2 },
        ) = (month, day)
        else {
            return None;
        };
        let is_leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
        let days = [31, 28 + u32::from(is_leap), 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
        (1..=*days.get(month.checked_sub(1)? as usize)?).contains(&day).then_some((year, month, day))
    }

    fn has_month_name(&self) -> bool {
        self.parts.iter().any(|part| matches!(part, Part::Month(_)))
    }

    fn starts_with_year(&self) -> bool {
        matches!(self.parts[0], Part::Number { digits: 4, .. })
    }

    fn possible_orders(&self, given: Option<DateOrder>) -> impl Iterator<Item = (DateOrder, (u32, u32, u32))> {
        let is_allowed = move |order: &DateOrder| match given {
            _ if self.starts_with_year() => true,
            // `04-Mar-25` is a spreadsheet's own format, and its day comes first.
            _ if self.has_month_name() => (*order == Ymd) == (given == Some(Ymd) && self.in_order(Ymd).is_some()),
            Some(given) => given == *order,
            None => true,
        };
        [Dmy, Mdy, Ymd].into_iter().filter(is_allowed).filter_map(|order| Some((order, self.in_order(order)?)))
    }

    /// Each date that it could be, in ISO 8601.
    pub fn readings(&self, given: Option<DateOrder>) -> Vec<(DateOrder, String)> {
        self.possible_orders(given)
            .map(|(order, (year, month, day))| (order, format!("{year:04}-{month:02}-{day:02}{}", self.time)))
            .collect()
    }

    /// The order, if the text is a date of numbers in one order and in no other. A leading year says nothing of other dates.
    pub fn order_shown(text: &str) -> Option<DateOrder> {
        // This sees every row, so an ISO date takes a short way.
        if text.as_bytes().get(..4).is_some_and(|start| start.iter().all(u8::is_ascii_digit)) {
            return None;
        }
        let written = Self::parse(text).filter(|written| !written.has_month_name())?;
        let mut orders = written.possible_orders(None);
        orders.next().filter(|_| orders.next().is_none()).map(|(order, _)| order)
    }
}

fn iso_time(text: &str) -> Option<String> {
    let (clock, rest) =
        text.split_at(text.find(|found: char| !found.is_ascii_digit() && !":.,".contains(found)).unwrap_or(text.len()));
    let (clock, fraction) = clock.split_once(['.', ',']).unwrap_or((clock, ""));
    let numbers: Vec<u32> = clock.split(':').map(|number| number.parse().ok()).collect::<Option<_>>()?;
    let (hour, minute, second) = match numbers[..] {
        [hour, minute] if fraction.is_empty() => (hour, minute, 0),
        [hour, minute, second] => (hour, minute, second),
        _ => return None,
    };
    let rest: String =
        rest.to_ascii_uppercase().chars().filter(|found| !found.is_whitespace() && *found != '.').collect();
    let (hour, zone) = match (rest.strip_prefix("AM"), rest.strip_prefix("PM")) {
        (None, None) => (hour, rest.as_str()),
        _ if !(1..=12).contains(&hour) => return None,
        (Some(zone), _) => (hour % 12, zone),
        (_, Some(zone)) => (hour % 12 + 12, zone),
    };
    // A zone's short name, such as CST, does not say which zone it is.
    let zone = match zone {
        "Z" | "UTC" | "GMT" => "Z",
        _ if zone.is_empty()
            || zone.starts_with(['+', '-']) && zone[1..].bytes().all(|byte| byte.is_ascii_digit() || byte == b':') =>
        {
            zone
        }
        _ => return None,
    };
    let point = if fraction.is_empty() { "" } else { "." };
    (hour < 24 && minute < 60 && second <= 60)
        .then(|| format!("T{hour:02}:{minute:02}:{second:02}{point}{fraction}{zone}"))
}
