//! Partition templates, date patterns and tables.

use serde_json::json;
use stepwell_java_time::{PastMonthEnd, Pattern};
use stepwell_table::{Join, Query, Spelling, read};

use crate::first_line;
use crate::folders::{Folders, MAX_PREFIX_BYTES};

/// A template, and then a value for each of its fields.
pub fn partitions(input: &[u8]) {
    let Some((template, value)) = first_line(input) else { return };
    let value = String::from_utf8_lossy(value);
    for folders in [Folders::template(template, None), Folders::hive(template, None)].into_iter().flatten() {
        let path = folders.of(&vec![Some(value.to_string()); folders.fields.len()]);
        assert!(path.len() + MAX_PREFIX_BYTES < 1024);
        assert!(path.split_terminator('/').all(|name| !matches!(name, "" | "." | "..")));
    }
    if let Some(pattern) = Pattern::parse(template).ok().filter(Pattern::can_read)
        && let Some((time, _)) = pattern.read(&value, PastMonthEnd::NextMonth)
    {
        pattern.write(time, &mut String::new());
    }
}

/// A file with the columns `key` and `value`.
pub fn tables(input: &[u8]) {
    for type_name in [None, Some("number"), Some("date"), Some("boolean")] {
        let keys = json!({ "field": "key", "keys": ["a", "b", "1"], "ignoreCase": type_name.is_none() });
        let query = json!({ "match": keys, "fields": [{ "name": "value", "type": type_name }] });
        let query: Query = serde_json::from_value(query).unwrap();
        let mut join = Join::new(&query, Spelling::default());
        match read::table(&mut &input[..], &read::Options::default(), &mut join)
            .and_then(|_| join.finish(String::new()))
        {
            Ok(answer) => assert!(answer.records.len() as u64 <= answer.records_read),
            Err(error) => assert!(error.message.contains("; "), "{error:?}"),
        }
    }
}
