//! Reads a time by a pattern.

use jiff::civil::{Date, DateTime, Time};

use crate::{DAYS, MONTHS, NAME_LENGTHS, Part, Pattern};

/// What becomes of a day such as the 30th of February. Java's parsers differ.
#[derive(Clone, Copy)]
pub enum PastMonthEnd {
    Refused,
    LastDay,
    NextMonth,
}

impl PastMonthEnd {
    pub fn date(self, year: i16, month: i8, day: i8) -> Option<Date> {
        Date::new(year, month, day).ok().or_else(|| {
            let last = Date::new(year, month, 1).ok().filter(|_| (29..=31).contains(&day))?.last_of_month();
            match self {
                Self::Refused => None,
                Self::LastDay => Some(last),
                Self::NextMonth => Date::new(year, month + 1, day - last.day()).ok(),
            }
        })
    }
}

struct Reader<'a>(&'a str);

impl Reader<'_> {
    fn number(&mut self, least: usize, most: usize) -> Option<i32> {
        let length = self.0.bytes().take(most.min(9)).take_while(u8::is_ascii_digit).count();
        let (digits, rest) = self.0.split_at(length);
        self.0 = rest;
        digits.parse().ok().filter(|_| length >= least)
    }

    /// Gives its index.
    fn name(&mut self, names: &str, length: usize) -> Option<i32> {
        let mut all = names.split(' ').zip(0..);
        let (rest, index) =
            all.find_map(|(name, index)| Some((self.0.strip_prefix(&name[..length.min(name.len())])?, index)))?;
        self.0 = rest;
        Some(index)
    }

    /// In seconds.
    fn offset(&mut self) -> Option<i32> {
        let sign = *[0, 0, 0, 1, -1].get(self.name("Z UTC GMT + -", 3)? as usize)?;
        if sign == 0 {
            return Some(0);
        }
        let hours = self.number(2, 2)?;
        self.0 = self.0.strip_prefix(':').unwrap_or(self.0);
        Some(sign * (hours * 60 + self.number(2, 2).unwrap_or(0)) * 60)
    }
}

impl Pattern {
    /// Whether [`Self::read`] knows each of its fields.
    pub fn can_read(&self) -> bool {
        self.0.iter().all(|part| !matches!(part, Part::Field(letter, _) if !"yuMLdEaHkKhmsSXxZz".contains(*letter)))
    }

    /// The time as it is written, and its offset in seconds. A part that the pattern lacks is that of 1970-01-01T00:00.
    pub fn read(&self, text: &str, past_month_end: PastMonthEnd) -> Option<(DateTime, i32)> {
        let (mut reader, mut offset, mut half_day) = (Reader(text), 0, 0);
        let [mut year, mut month, mut day, mut hour, mut minute, mut second, mut nanos] = [1970, 1, 1, 0, 0, 0, 0];
        for part in &self.0 {
            let (letter, count) = match *part {
                Part::Text(letter) => {
                    reader.0 = reader.0.strip_prefix(letter)?;
                    continue;
                }
                Part::Field(letter, count) => (letter, count),
            };
            match (letter, count) {
                ('y' | 'u', 2) => year = 2000 + reader.number(2, 2)?,
                ('y' | 'u', _) => year = reader.number(count, 4)?,
                ('M' | 'L', ..=2) => month = reader.number(count, 2)?,
                ('M' | 'L', _) => month = 1 + reader.name(MONTHS, *NAME_LENGTHS.get(count - 1)?)?,
                ('d', _) => day = reader.number(count, 2).filter(|day| *day <= 31)?,
                ('E', _) => drop(reader.name(DAYS, *NAME_LENGTHS.get(count - 1)?)?),
                ('a', _) => half_day = 12 * reader.name("AM PM", 2)?,
                ('H', _) => hour = reader.number(count, 2)?,
                ('k', _) => hour = reader.number(count, 2).filter(|hour| *hour <= 24)? % 24,
                ('K' | 'h', _) => hour = reader.number(count, 2).filter(|hour| *hour <= 12)? % 12,
                ('m', _) => minute = reader.number(count, 2)?,
                ('s', _) => second = reader.number(count, 2)?,
                ('S', _) => nanos = reader.number(count, count)? * 10i32.pow(9 - count as u32),
                ('X' | 'x' | 'Z' | 'z', _) => offset = reader.offset()?,
                _ => return None,
            }
        }
        let date = past_month_end.date(year as i16, month as i8, day as i8)?;
        let hour = if hour < 12 { hour + half_day } else { hour };
        let time = date.to_datetime(Time::new(hour as i8, minute as i8, second as i8, nanos).ok()?);
        reader.0.is_empty().then_some((time, offset))
    }
}
