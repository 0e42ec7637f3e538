//! A trigger's `schedule`.

use croner::Cron;
use croner::parser::{CronParser, FixedTimeRule, Year};
use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::pacing::seconds;
use crate::source::{Node, Problems, nearest};

pub struct Schedule {
    timing: Timing,
    /// A time that has passed with no run is not made up for.
    pub skips_missed: bool,
    /// Says when it runs, and differs for any other times.
    pub text: String,
}

enum Timing {
    Cron(Box<Cron>, TimeZone),
    EveryMs(i64),
}

impl Schedule {
    pub(super) fn read(node: &Node, problems: &mut Problems) -> Option<Self> {
        let (timing, text) = match (node.get("cron"), seconds(node, "everySeconds")) {
            (Some(cron), None) => {
                let text = format!("{} in {}", cron.as_str()?.trim(), node.text("timeZone").unwrap_or("UTC"));
                let zone = node.get("timeZone").map_or(Some(TimeZone::UTC), |name| time_zone(name, problems));
                (Timing::Cron(Box::new(read_cron(cron, problems)?), zone?), text)
            }
            (None, Some(interval)) => {
                if let Some(zone) = node.member("timeZone") {
                    let help = "remove it, or write the times as `cron`";
                    problems.error(zone.key_span.clone(), "`everySeconds` has no time zone", help);
                }
                (Timing::EveryMs(interval.as_millis() as i64), format!("every {} s", interval.as_secs_f64()))
            }
            _ => {
                let help = r#"write "cron": "0 2 * * *", or "everySeconds": 300"#;
                problems.error(node.span.clone(), "a schedule needs one of `cron` and `everySeconds`", help);
                return None;
            }
        };
        Some(Self { timing, text, skips_missed: node.text("missed") == Some("skip") })
    }

    /// The first time after `after`. An interval keeps the beat of `earlier`, so it does not drift. Times are in
    /// milliseconds since 1970.
    pub fn next(&self, earlier: i64, after: i64) -> Option<i64> {
        match &self.timing {
            Timing::EveryMs(interval) => Some(earlier + ((after - earlier).max(0) / interval + 1) * interval),
            Timing::Cron(cron, zone) => next_of(cron, zone, after),
        }
    }
}

fn next_of(cron: &Cron, zone: &TimeZone, after: i64) -> Option<i64> {
    let after = Timestamp::from_second(after.div_euclid(1000)).ok()?.to_zoned_datetime(zone.clone());
    Some(cron.find_next_occurrence(&after, false).ok()?.timestamp().as_millisecond())
}

fn read_cron(node: &Node, problems: &mut Problems) -> Option<Cron> {
    // As in Vixie cron, `0 2,14 * * *` names fixed times, which daylight saving neither skips nor doubles.
    let parser = CronParser::builder().year(Year::Disallowed).fixed_time_rule(FixedTimeRule::NoWildcard).build();
    let (cause, help) = match parser.parse(node.as_str()?.trim()) {
        Ok(cron) if next_of(&cron, &TimeZone::UTC, 0).is_some() => return Some(cron),
        Ok(_) => ("no day matches it".to_owned(), "check the day of the month against the month"),
        Err(error) => (error.to_string(), "write minute, hour, day of the month, month and weekday, as in `0 2 * * *`"),
    };
    problems.error(node.span.clone(), format!("this `cron` is not valid: {}", cause.trim_end_matches('.')), help);
    None
}

fn time_zone(node: &Node, problems: &mut Problems) -> Option<TimeZone> {
    let name = node.as_str()?.trim();
    let zone = TimeZone::get(name).ok().filter(|zone| !zone.is_unknown());
    if zone.is_none() {
        let known: Vec<String> = jiff::tz::db().available().map(|name| name.to_string()).collect();
        let help = match nearest(name, known.iter().map(String::as_str)) {
            Some(meant) => format!("did you mean `{meant}`?"),
            None => "give its IANA name, such as `Europe/Berlin`".to_owned(),
        };
        problems.error(node.span.clone(), format!("there is no time zone `{name:.80}`"), help);
    }
    zone
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn times(cron: &str, zone: &str, after: &str, count: usize) -> Vec<String> {
        let node = Node::made(&json!({ "cron": cron, "timeZone": zone }), &(0..0));
        let schedule = Schedule::read(&node, &mut Problems::default()).unwrap();
        let start = after.parse::<Timestamp>().unwrap().as_millisecond();
        let all = std::iter::successors(Some(start), |last| schedule.next(*last, *last)).skip(1).take(count);
        all.map(|time| Timestamp::from_millisecond(time).unwrap().to_string()[5..16].to_owned()).collect()
    }

    #[test]
    fn a_fixed_time_comes_once_on_the_days_when_the_clocks_change() {
        let spring = times("30 2 * * *", "Europe/Berlin", "2027-03-27T00:00Z", 3);
        assert_eq!(spring, ["03-27T01:30", "03-28T01:00", "03-29T00:30"]);
        let autumn = times("30 2 * * *", "Europe/Berlin", "2027-10-30T00:00Z", 3);
        assert_eq!(autumn, ["10-30T00:30", "10-31T00:30", "11-01T01:30"]);
        let listed = times("30 2,14 * * *", "Europe/Berlin", "2027-10-31T00:00Z", 2);
        assert_eq!(listed, ["10-31T00:30", "10-31T13:30"]);
        // From inside the repeated hour, as after a restart.
        assert_eq!(times("30 2 * * *", "Europe/Berlin", "2027-10-31T01:10Z", 1), ["11-01T01:30"]);
    }

    #[test]
    fn a_time_with_a_wildcard_keeps_its_pace_through_both_changes() {
        let autumn = times("0 * * * *", "Europe/Berlin", "2027-10-30T23:30Z", 3);
        assert_eq!(autumn, ["10-31T00:00", "10-31T01:00", "10-31T02:00"]);
        let spring = times("*/30 * * * *", "America/New_York", "2027-03-14T06:10Z", 3);
        assert_eq!(spring, ["03-14T06:30", "03-14T07:00", "03-14T07:30"]);
    }

    #[test]
    fn an_interval_keeps_its_beat_after_a_gap() {
        let node = Node::made(&json!({ "everySeconds": 10 }), &(0..0));
        let schedule = Schedule::read(&node, &mut Problems::default()).unwrap();
        assert_eq!(
            [1000, 1003, 11_000, 95_000].map(|now| schedule.next(1000, now).unwrap()),
            [11_000, 11_000, 21_000, 101_000]
        );
    }
}
