//! Java's `DateTimeFormatter` patterns, in UTC and US English.

mod read;

pub use read::PastMonthEnd;

use std::fmt::Write;

use jiff::ToSpan;
use jiff::civil::{Date, DateTime};

const MONTHS: &str = "January February March April May June July August September October November December";
const DAYS: &str = "Sunday Monday Tuesday Wednesday Thursday Friday Saturday";

/// By how often the letter stands.
const NAME_LENGTHS: [usize; 5] = [3, 3, 3, 9, 1];

enum Part {
    Text(char),
    /// A letter, and how often it stands.
    Field(char, usize),
}

pub struct Pattern(Vec<Part>);

impl Pattern {
    pub fn parse(text: &str) -> Result<Self, String> {
        let (mut parts, mut letters, mut is_quoted) = (Vec::new(), text.chars().peekable(), false);
        while let Some(letter) = letters.next() {
            match letter {
                '\'' if letters.next_if_eq(&'\'').is_some() => parts.push(Part::Text('\'')),
                '\'' => is_quoted = !is_quoted,
                _ if is_quoted => parts.push(Part::Text(letter)),
                // What they enclose is optional, and every field is there.
                '[' | ']' => {}
                'a'..='z' | 'A'..='Z' => {
                    let count = 1 + std::iter::from_fn(|| letters.next_if_eq(&letter)).count();
                    if field(letter, count, DateTime::ZERO, &mut String::new()).is_none() {
                        return Err(format!(
                            "`{:.12}` is not a supported part of a date",
                            letter.to_string().repeat(count)
                        ));
                    }
                    parts.push(Part::Field(letter, count));
                }
                _ => parts.push(Part::Text(letter)),
            }
        }
        if is_quoted { Err("a quote is not closed".into()) } else { Ok(Self(parts)) }
    }

    pub fn write(&self, time: DateTime, out: &mut String) {
        for part in &self.0 {
            match *part {
                Part::Text(letter) => out.push(letter),
                Part::Field(letter, count) => field(letter, count, time, out).unwrap_or_default(),
            }
        }
    }
}

/// A week starts on Sunday, and belongs to the year that it ends in.
fn end_of_week(date: Date) -> Date {
    date.saturating_add((6 - date.weekday().to_sunday_zero_offset()).days())
}

enum Shown {
    Number(i32),
    /// Names, and the index of one.
    Name(&'static str, i8),
    Text(&'static str),
}

/// Gives nothing, and writes nothing, for a field that is not supported.
fn field(letter: char, count: usize, time: DateTime, out: &mut String) -> Option<()> {
    use Shown::{Name, Number, Text};
    let year = |year: i16| Number(i32::from(if count == 2 { year % 100 } else { year }));
    let (hour, weekday) = (i32::from(time.hour()), || time.weekday().to_sunday_zero_offset());
    let shown = match (letter, count) {
        ('y' | 'u', ..=9) => year(time.year()),
        ('Y', ..=9) => year(end_of_week(time.date()).year()),
        ('Q' | 'q', ..=2) => Number(((time.month() + 2) / 3).into()),
        ('Q' | 'q', 3) => Name("Q1 Q2 Q3 Q4", (time.month() - 1) / 3),
        ('M' | 'L', ..=2) => Number(time.month().into()),
        ('M' | 'L', _) => Name(MONTHS, time.month() - 1),
        ('w', ..=2) => Number(((end_of_week(time.date()).day_of_year() + 6) / 7).into()),
        ('W', 1) => Number(((time.day() - weekday() + 12) / 7).into()),
        ('D', ..=3) => Number(time.day_of_year().into()),
        ('d', ..=2) => Number(time.day().into()),
        ('e', ..=2) | ('c', 1) => Number((weekday() + 1).into()),
        ('E', _) | ('e' | 'c', 3..) => Name(DAYS, weekday()),
        ('a', 1) => Text(if hour < 12 { "AM" } else { "PM" }),
        ('H', ..=2) => Number(hour),
        ('k', ..=2) => Number((hour + 23) % 24 + 1),
        ('K', ..=2) => Number(hour % 12),
        ('h', ..=2) => Number((hour + 11) % 12 + 1),
        ('m', ..=2) => Number(time.minute().into()),
        ('s', ..=2) => Number(time.second().into()),
        ('S', ..=9) => Number(time.subsec_nanosecond() / 10i32.pow(9 - count as u32)),
        ('X', ..=5) => Text("Z"),
        ('Z', ..=3) | ('x', 2 | 4) => Text("+0000"),
        ('z', ..=3) | ('V', 2) => Text("UTC"),
        _ => return None,
    };
    match shown {
        Number(value) => write!(out, "{value:0count$}"),
        Name(names, index) => {
            write!(out, "{:.*}", *NAME_LENGTHS.get(count - 1)?, names.split(' ').nth(index as usize)?)
        }
        Text(text) => out.write_str(text),
    }
    .ok()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn formatted(pattern: &str, time: &str) -> String {
        let mut text = String::new();
        Pattern::parse(pattern).unwrap().write(time.parse().unwrap(), &mut text);
        text
    }

    #[test]
    fn patterns_give_what_java_gives() {
        const ALL: &str = "yy YYYY QQQ M MMM MMMM ww W DDD d e EEE EEEE a H kk K hh mm ss SSS 'o''c'";
        assert_eq!(
            formatted(ALL, "2025-12-28 00:04:05.678"),
            "25 2026 Q4 12 Dec December 01 5 362 28 1 Sun Sunday AM 0 24 0 12 04 05 678 o'c"
        );
        assert_eq!(
            formatted(ALL, "2022-01-01 15:00:00"),
            "22 2022 Q1 1 Jan January 01 1 001 1 7 Sat Saturday PM 15 15 3 03 00 00 000 o'c"
        );
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn what_is_written_is_read_back(days in 366..3_652_424i32, seconds in 0..86_400i32, text in "[0-9a-zA-Z :+ö]{0,30}") {
            let time = DateTime::ZERO.saturating_add(days.days().seconds(seconds));
            for pattern in ["yyyyMMddHHmmssSSS", "EEE, d MMMM uuuu h:mm:ss a Z", "dd/MMM/yyyy'T'H.m.sXXX"] {
                let read = |text: &str| Pattern::parse(pattern).unwrap().read(text, PastMonthEnd::LastDay);
                prop_assert_eq!(read(&formatted(pattern, &time.to_string())), Some((time, 0)));
                prop_assert_eq!(read(&format!("ö{text}")), None);
            }
        }

        #[test]
        fn quoted_text_stays_text(text in "[a-zA-Zö/=\\[][a-zA-Zö/=' ]{0,12}") {
            prop_assert_eq!(formatted(&format!("'{}'", text.replace('\'', "''")), "2026-03-01"), text);
        }

        #[test]
        fn a_pattern_that_is_read_can_write_any_day(text in "(y|M|E|w|W|Y|S|e|'|/|ö|[a-z]){0,8}", days in 0..3_652_424i32) {
            if let Ok(pattern) = Pattern::parse(&text) {
                let (time, mut out) = (DateTime::ZERO.saturating_add(days.days()), String::new());
                pattern.write(time, &mut out);
                prop_assert!(pattern.0.len() <= out.chars().count());
            }
        }
    }
}
