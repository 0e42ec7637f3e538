//! What a run of records comes to for each primary key.

use std::borrow::Cow;
use std::collections::HashSet;
use std::fmt;

use serde::de::{IgnoredAny, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::Value;
use serde_json::value::RawValue;
use stepwell_contract::{Change, Failure, Result};

use crate::fault;

#[derive(Deserialize)]
struct Envelope<'a> {
    op: &'a str,
    #[serde(borrow)]
    before: Option<&'a RawValue>,
    #[serde(borrow)]
    after: Option<&'a RawValue>,
}

/// Picks the values of these fields out of a row, and builds nothing of the rest.
struct Picker<'a>(&'a [String]);

#[derive(Deserialize)]
struct Name<'a>(#[serde(borrow)] Cow<'a, str>);

impl<'de> Visitor<'de> for Picker<'_> {
    type Value = Vec<Option<&'de RawValue>>;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a row")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut row: A) -> Result<Self::Value, A::Error> {
        let mut values = vec![None; self.0.len()];
        while let Some(Name(name)) = row.next_key()? {
            if let Some(index) = self.0.iter().position(|wanted| *wanted == name) {
                values[index] = Some(row.next_value()?);
            } else {
                row.next_value::<IgnoredAny>()?;
            }
        }
        Ok(values)
    }
}

fn no_key() -> Failure {
    let fix = "give the stream a `primary_key`, and keep its fields in the connection's schema";
    Failure::invalid_config("NoPrimaryKey", format!("this sink finds rows by their primary key; {fix}"))
}

/// `quoted` has the names as JSON.
fn key_of(row: &str, names: &[String], quoted: &[String]) -> Result<String> {
    let values = serde_json::Deserializer::from_str(row).deserialize_map(Picker(names)).map_err(fault)?;
    let mut key = String::new();
    for (name, value) in quoted.iter().zip(values) {
        let before = if key.is_empty() { "{" } else { "," };
        key.extend([before, name, ":", value.ok_or_else(no_key)?.get()]);
    }
    if key.is_empty() { Err(no_key()) } else { Ok(key + "}") }
}

/// In the order of each key's last change.
pub(crate) fn by_key(records: &[String], primary_key: &[String], is_change: bool) -> Result<Vec<Change>> {
    let quoted: Vec<String> = primary_key.iter().map(|name| Value::from(name.as_str()).to_string()).collect();
    let (mut changes, mut seen) = (Vec::with_capacity(records.len()), HashSet::with_capacity(records.len()));
    for text in records.iter().rev() {
        let (mut written, mut deleted) = (Some(text.as_str()), None);
        if is_change {
            let Envelope { op, before, after } = serde_json::from_str(text).map_err(fault)?;
            written = after.filter(|_| op != "d").map(RawValue::get);
            deleted = before.filter(|_| op == "u" || op == "d").map(RawValue::get);
        }
        // An update that keeps its key has been seen by the time of its `before`.
        for (row, is_kept) in [(written, true), (deleted, false)] {
            let Some(row) = row else { continue };
            let key = key_of(row, primary_key, &quoted)?;
            if seen.insert(key.clone()) {
                changes.push(Change { key, row: is_kept.then(|| row.to_owned()) });
            }
        }
    }
    changes.reverse();
    Ok(changes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_change_of_each_key_counts_and_a_new_key_deletes_the_old() {
        let records = [
            r#"{"op":"c","before":null,"after":{"id":1,"n":"a"}}"#,
            r#"{"op":"r","before":null,"after":{"id":2,"n":"b"}}"#,
            r#"{"op":"u","before":{"id":1},"after":{"id":3,"n":"c"}}"#,
            r#"{"op":"d","before":{"id":4},"after":null}"#,
            r#"{"op":"u","before":{"id":2},"after":{"id":2,"n":"d"}}"#,
        ];
        let changes = by_key(&records.map(String::from), &["id".into()], true).unwrap();
        let shown: Vec<_> = changes.iter().map(|change| (change.key.as_str(), change.row.as_deref())).collect();
        let (moved, updated) = (Some(r#"{"id":3,"n":"c"}"#), Some(r#"{"id":2,"n":"d"}"#));
        assert_eq!(
            shown,
            [(r#"{"id":1}"#, None), (r#"{"id":3}"#, moved), (r#"{"id":4}"#, None), (r#"{"id":2}"#, updated)]
        );
    }

    #[test]
    fn rows_without_their_key_are_refused() {
        for key in [vec![], vec!["id".to_owned()]] {
            assert_eq!(by_key(&[r#"{"n":1}"#.into()], &key, false).unwrap_err().code, "NoPrimaryKey");
        }
    }
}
