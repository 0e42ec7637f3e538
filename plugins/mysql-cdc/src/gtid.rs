//! The ids of transactions, and sets of them.
//!
//! MySQL numbers the transactions of each server, and of each tag on it, and a set may have gaps. MariaDB has one
//! sequence for each replication domain, so a set is everything up to one transaction in each. Both mean the same on
//! every server of a replication topology, which is what lets a source go on after a failover.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// Where a MySQL transaction was first committed.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
pub struct Origin {
    pub uuid: u128,
    /// Empty if it has none.
    pub tag: String,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub enum Gtid {
    Mysql { origin: Origin, number: u64 },
    Mariadb { domain: u32, server: u32, sequence: u64 },
}

/// Only one of its maps is in use. It is stored as the server writes it.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(try_from = "String", into = "String")]
pub struct GtidSet {
    /// First and last numbers, in order. No two intervals touch.
    origins: BTreeMap<Origin, Vec<(u64, u64)>>,
    /// The server and the sequence number of each domain's last transaction.
    domains: BTreeMap<u32, (u32, u64)>,
}

impl GtidSet {
    pub fn contains(&self, gtid: &Gtid) -> bool {
        match gtid {
            Gtid::Mysql { origin, number } => self.has_interval(origin, *number, *number),
            Gtid::Mariadb { domain, sequence, .. } => self.has_reached(*domain, *sequence),
        }
    }

    pub fn includes(&self, other: &Self) -> bool {
        let has_all = |origin, all: &[(u64, u64)]| all.iter().all(|each| self.has_interval(origin, each.0, each.1));
        other.origins.iter().all(|(origin, intervals)| has_all(origin, intervals))
            && other.domains.iter().all(|(domain, (_, sequence))| self.has_reached(*domain, *sequence))
    }

    pub fn add(&mut self, gtid: &Gtid) {
        match gtid {
            Gtid::Mysql { origin, number } => self.add_interval(origin, *number, *number),
            Gtid::Mariadb { domain, server, sequence } => {
                self.domains.insert(*domain, (*server, *sequence));
            }
        }
    }

    /// As `COM_BINLOG_DUMP_GTID` takes it. Servers before 8.3 do not know the form with tags.
    pub fn encoded(&self) -> Vec<u8> {
        let has_tags = self.origins.keys().any(|origin| !origin.tag.is_empty());
        let count = self.origins.len() as u64;
        let head = if has_tags { 1 << 56 | count << 8 | 1 } else { count };
        let mut bytes = head.to_le_bytes().to_vec();
        for (origin, intervals) in &self.origins {
            bytes.extend(origin.uuid.to_be_bytes());
            if has_tags {
                bytes.push((origin.tag.len() as u8) << 1);
                bytes.extend(origin.tag.as_bytes());
            }
            bytes.extend((intervals.len() as u64).to_le_bytes());
            for (first, last) in intervals {
                bytes.extend(first.to_le_bytes());
                bytes.extend(last.saturating_add(1).to_le_bytes());
            }
        }
        bytes
    }

    fn has_reached(&self, domain: u32, sequence: u64) -> bool {
        self.domains.get(&domain).is_some_and(|(_, last)| sequence <= *last)
    }

    fn has_interval(&self, origin: &Origin, first: u64, last: u64) -> bool {
        let Some(intervals) = self.origins.get(origin) else { return false };
        intervals.get(intervals.partition_point(|each| each.1 < last)).is_some_and(|each| each.0 <= first)
    }

    fn add_interval(&mut self, origin: &Origin, first: u64, last: u64) {
        let Some(intervals) = self.origins.get_mut(origin) else {
            self.origins.insert(origin.clone(), vec![(first, last)]);
            return;
        };
        let start = intervals.partition_point(|each| each.1.saturating_add(1) < first);
        let end = intervals.partition_point(|each| each.0 <= last.saturating_add(1));
        let joined =
            intervals[start..end].iter().fold((first, last), |all, each| (all.0.min(each.0), all.1.max(each.1)));
        intervals.splice(start..end, [joined]);
    }

    /// Such as `0-1-27`, or `3e11fa47-71ca-11e1-9e33-c80aa9429562:1-5:9:nightly:1-2`.
    fn add_text(&mut self, text: &str) -> Option<()> {
        let Some((uuid, rest)) = text.split_once(':') else {
            let [domain, server, sequence] = text.split('-').collect::<Vec<_>>()[..] else { return None };
            self.domains.insert(domain.parse().ok()?, (server.parse().ok()?, sequence.parse().ok()?));
            return Some(());
        };
        let mut origin = Origin { uuid: u128::from_str_radix(&uuid.replace('-', ""), 16).ok()?, tag: String::new() };
        for part in rest.split(':') {
            if part.starts_with(|first: char| first.is_ascii_digit()) {
                let (first, last) = part.split_once('-').unwrap_or((part, part));
                let (first, last) = (first.parse().ok()?, last.parse().ok().filter(|last| *last > 0)?);
                if first > last {
                    return None;
                }
                self.add_interval(&origin, first, last);
            } else {
                origin.tag = part.to_owned();
            }
        }
        Some(())
    }
}

impl FromStr for GtidSet {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut set = Self::default();
        for part in text.split(',').map(str::trim).filter(|part| !part.is_empty()) {
            set.add_text(part).ok_or_else(|| format!("`{part:.100}` is not a set of GTIDs"))?;
        }
        Ok(set)
    }
}

impl TryFrom<String> for GtidSet {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<GtidSet> for String {
    fn from(set: GtidSet) -> Self {
        set.to_string()
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let hex = format!("{:032x}", self.uuid);
        write!(out, "{}-{}-{}-{}-{}", &hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..])?;
        if self.tag.is_empty() { Ok(()) } else { write!(out, ":{}", self.tag) }
    }
}

impl fmt::Display for Gtid {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Mysql { origin, number } => write!(out, "{origin}:{number}"),
            Self::Mariadb { domain, server, sequence } => write!(out, "{domain}-{server}-{sequence}"),
        }
    }
}

impl fmt::Display for GtidSet {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let mut separator = "";
        for (origin, intervals) in &self.origins {
            write!(out, "{separator}{origin}")?;
            for (first, last) in intervals {
                write!(out, ":{first}-{last}")?;
            }
            separator = ",";
        }
        for (domain, (server, sequence)) in &self.domains {
            write!(out, "{separator}{domain}-{server}-{sequence}")?;
            separator = ",";
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;

    const UUID: &str = "00000000-0000-0000-0000-000000000007";

    fn gtid(tag: &str, number: u64) -> Gtid {
        Gtid::Mysql { origin: Origin { uuid: 7, tag: tag.into() }, number }
    }

    #[test]
    fn a_tag_has_numbers_of_its_own() {
        let set: GtidSet = format!("{UUID}:1-5:9:nightly:2,\n{}:4", UUID.replace('7', "8")).parse().unwrap();
        let asked = [("", 5), ("", 6), ("", 9), ("nightly", 1), ("nightly", 2)];
        assert_eq!(asked.map(|(tag, number)| set.contains(&gtid(tag, number))), [true, false, true, false, true]);
        assert_eq!(set.encoded()[..8], [1, 3, 0, 0, 0, 0, 0, 1]);
        assert!(format!("{UUID}:5-1").parse::<GtidSet>().is_err());
    }

    #[test]
    fn a_domain_has_one_sequence_whichever_server_writes() {
        let mut set: GtidSet = "0-1-27,5-1-3".parse().unwrap();
        let (before, next) = (set.clone(), Gtid::Mariadb { domain: 0, server: 2, sequence: 28 });
        assert!(!set.contains(&next));
        set.add(&next);
        assert_eq!(set.to_string(), "0-2-28,5-1-3");
        assert!(set.includes(&before) && !before.includes(&set) && !set.includes(&"6-1-1".parse().unwrap()));
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn intervals_behave_as_the_numbers_in_them(lists in [prop::collection::vec(1..20u64, 0..40), prop::collection::vec(1..20u64, 0..4)]) {
            let mut sets = [GtidSet::default(), GtidSet::default()];
            for (set, numbers) in sets.iter_mut().zip(&lists) {
                numbers.iter().for_each(|number| set.add(&gtid("t", *number)));
                prop_assert!((0..22).all(|number| set.contains(&gtid("t", number)) == numbers.contains(&number)));
                prop_assert_eq!(&set.to_string().parse::<GtidSet>().unwrap(), set);
            }
            let [many, few] = lists.map(BTreeSet::from_iter);
            prop_assert_eq!(sets[0].includes(&sets[1]), many.is_superset(&few));
        }
    }
}
