//! The function `date`.

use jiff::civil::Time;
use jiff::fmt::strtime;
use jiff::fmt::temporal::Pieces;
use jiff::tz::TimeZone;
use jiff::{Timestamp, ZonedDateTime};
use serde_json::Value;
use stepwell_contract::{Failure, Result};

use crate::expr::{Allowance, SyntaxError, text_of};
use crate::source::nearest;

const USUAL_FORMAT: &str = "%Y-%m-%dT%H:%M:%SZ";
const MAX_FORMAT_BYTES: usize = 256;
/// Text with fewer digits, such as `20250304`, is not taken for a count of seconds.
const LEAST_EPOCH_DIGITS: usize = 9;

#[derive(Clone, Debug, PartialEq)]
pub(in crate::expr) struct DateFormat {
    format: String,
    zone: TimeZone,
    counts_microseconds: bool,
}

impl DateFormat {
    pub fn new(format: Option<&String>, zone: Option<&String>, counts_microseconds: bool) -> Result<Self, SyntaxError> {
        let zone = zone.map_or(Ok(TimeZone::UTC), |name| find_zone(name))?;
        let format = format.map_or(USUAL_FORMAT, String::as_str);
        let wrong = |cause: &str| {
            let help = "write it with strftime's codes, such as '%Y-%m-%d %H:%M:%S'";
            Err(SyntaxError::new(format!("`{format:.60}` is not a format for `date`: {cause}"), help))
        };
        if !format.contains('%') {
            return wrong("it has no `%` code");
        } else if format.len() > MAX_FORMAT_BYTES {
            return wrong(&format!("it is longer than {MAX_FORMAT_BYTES} bytes"));
        } else if let Err(error) = strtime::format(format, &Timestamp::UNIX_EPOCH.to_zoned_datetime(zone.clone())) {
            return wrong(&error.to_string());
        }
        Ok(Self { format: format.to_owned(), zone, counts_microseconds })
    }

    pub fn write(&self, value: &Value) -> Result<String> {
        let text = self.read(value).and_then(|time| strtime::format(&self.format, &time).ok()).ok_or_else(|| {
            let found = value.to_string();
            let wanted = "an ISO 8601 date such as 2025-03-04T10:00:00Z, or a number of seconds since 1970";
            Failure::permanent("TypeMismatch", format!("`date` needs {wanted}, but its value is {found:.100}"))
        })?;
        Allowance::check(text.len()).map(|()| text)
    }

    fn read(&self, value: &Value) -> Option<ZonedDateTime> {
        let text = text_of(value);
        let text = text.trim();
        let digits = text.bytes().take_while(u8::is_ascii_digit).count();
        if value.is_number() || digits >= LEAST_EPOCH_DIGITS {
            return Some(self.since_1970(text)?.to_zoned_datetime(self.zone.clone()));
        }
        let pieces = Pieces::parse(text).ok()?;
        let time = pieces.date().to_datetime(pieces.time().unwrap_or(Time::midnight()));
        match pieces.to_numeric_offset() {
            Some(offset) => Some(offset.to_timestamp(time).ok()?.to_zoned_datetime(self.zone.clone())),
            // Moving it would turn a plain date into the day before, west of Greenwich.
            None => time.to_zoned_datetime(self.zone.clone()).ok(),
        }
    }

    /// Its size tells the unit, for any time from 1974 to the year 5000.
    fn since_1970(&self, number: &str) -> Option<Timestamp> {
        let float: f64 = number.parse().ok()?;
        let nanoseconds_in_unit: i128 = match float.abs() {
            _ if self.counts_microseconds => 1_000,
            ..1e11 => 1_000_000_000,
            ..1e14 => 1_000_000,
            ..1e17 => 1_000,
            _ => 1,
        };
        let nanoseconds = match number.parse::<i128>() {
            Ok(whole) => whole.checked_mul(nanoseconds_in_unit)?,
            // A float of today's seconds is exact to the microsecond only.
            Err(_) => ((float * nanoseconds_in_unit as f64 / 1e3).round() as i128).checked_mul(1_000)?,
        };
        let second = i64::try_from(nanoseconds / 1_000_000_000).ok()?;
        Timestamp::new(second, (nanoseconds % 1_000_000_000) as i32).ok()
    }
}

fn find_zone(name: &str) -> Result<TimeZone, SyntaxError> {
    TimeZone::get(name).ok().filter(|zone| !zone.is_unknown()).ok_or_else(|| {
        let known: Vec<String> = jiff::tz::db().available().map(|name| name.to_string()).collect();
        let help = match nearest(name, known.iter().map(String::as_str)) {
            Some(meant) => format!("did you mean `{meant}`?"),
            None => "use a name from the IANA database, such as `Europe/Berlin` or `UTC`".to_owned(),
        };
        SyntaxError::new(format!("there is no time zone `{name:.60}`"), help)
    })
}
