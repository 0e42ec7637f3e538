//! Where a source with no state starts.

use std::collections::BTreeMap;

use stepwell_contract::PropertyProblem;

use super::Properties;
use super::values::{Result, choice, listed, missing, text};

#[derive(Debug, PartialEq)]
pub enum KafkaStart {
    Earliest,
    Latest,
    Group(String),
    /// In milliseconds since 1970.
    Time(i64),
    /// By partition. Any other starts at its earliest.
    Offsets(BTreeMap<usize, u64>),
}

impl KafkaStart {
    pub fn read(properties: &Properties) -> Result<Self> {
        const TIME: &str = "scan.startup.timestamp-millis";
        const OFFSETS: &str = "scan.startup.specific-offsets";
        let modes = ["earliest-offset", "latest-offset", "group-offsets", "timestamp", "specific-offsets"];
        let required = |name: &str| text(properties, name).ok_or_else(|| missing(name, "this `scan.startup.mode`"));
        Ok(match choice(properties, "scan.startup.mode", &modes.map(|mode| (mode, mode)))? {
            Some("latest-offset") => Self::Latest,
            Some("group-offsets") => Self::Group(required("properties.group.id")?.to_owned()),
            Some("timestamp") => {
                let time = required(TIME)?.parse().ok().filter(|time| *time >= 0);
                Self::Time(
                    time.ok_or_else(|| {
                        PropertyProblem::new(TIME, "this is not a time", "write milliseconds since 1970")
                    })?,
                )
            }
            Some("specific-offsets") => {
                required(OFFSETS)?;
                let fix = "write them like partition:0,offset:42;partition:1,offset:300";
                let all: Option<_> = listed(properties, OFFSETS).map(offset).collect();
                Self::Offsets(all.ok_or_else(|| PropertyProblem::new(OFFSETS, "these are not offsets", fix))?)
            }
            _ => Self::Earliest,
        })
    }
}

fn offset(written: &str) -> Option<(usize, u64)> {
    let (partition, offset) = written.split_once(',')?;
    let number = |text: &str, name: &str| {
        text.trim().strip_prefix(name)?.trim().parse::<i64>().ok().filter(|number| *number >= 0)
    };
    Some((number(partition, "partition:")? as usize, number(offset, "offset:")? as u64))
}
