//! A table's metadata file, for a catalog that does not write it. What an update does not touch is copied as it is.

use std::collections::BTreeMap;
use std::io::Write;

use serde_json::value::{RawValue, to_raw_value};
use stepwell_sdk::prelude::*;

use super::{NewTable, Update};
use crate::table::partitions::FIRST_FIELD_ID;
use crate::table::{Table, schema_json};

pub fn first(table: &NewTable, uuid: &str, location: &str, now_ms: u64) -> Value {
    json!({
        "format-version": 2,
        "table-uuid": uuid,
        "location": location,
        "last-sequence-number": 0,
        "last-updated-ms": now_ms,
        "last-column-id": table.last_column_id,
        "current-schema-id": 0,
        "schemas": [schema_json(0, &table.columns, &table.key_ids)],
        "default-spec-id": 0,
        "partition-specs": [{ "spec-id": 0, "fields": table.spec }],
        "last-partition-id": FIRST_FIELD_ID - 1 + table.spec.len() as i32,
        "default-sort-order-id": 0,
        "sort-orders": [{ "order-id": 0, "fields": [] }],
        "properties": NewTable::properties(),
        "current-snapshot-id": -1,
        "refs": {},
        "snapshots": [],
        "snapshot-log": [],
        "metadata-log": [],
    })
}

#[derive(Serialize)]
#[serde(untagged)]
enum Member<'a> {
    Old(&'a RawValue),
    New(Box<RawValue>),
    List(Vec<Member<'a>>),
}

struct Members<'a>(BTreeMap<String, Member<'a>>);

impl<'a> Members<'a> {
    fn take<T: Deserialize<'a> + Default>(&mut self, name: &str) -> Result<T> {
        let Some(Member::Old(old)) = self.0.remove(name) else { return Ok(T::default()) };
        Ok(serde_json::from_str::<Option<T>>(old.get())?.unwrap_or_default())
    }

    fn set(&mut self, name: &str, value: impl Serialize) -> Result<()> {
        self.0.insert(name.to_owned(), Member::New(to_raw_value(&value)?));
        Ok(())
    }

    fn set_within(&mut self, name: &str, key: &str, value: Value) -> Result<()> {
        let mut object: serde_json::Map<String, Value> = self.take(name)?;
        object.insert(key.to_owned(), value);
        self.set(name, object)
    }

    fn push(&mut self, name: &str, item: &Value) -> Result<()> {
        let old = self.take::<Vec<&RawValue>>(name)?.into_iter().map(Member::Old);
        self.0.insert(name.to_owned(), Member::List(old.chain([Member::New(to_raw_value(item)?)]).collect()));
        Ok(())
    }
}

/// `table` is what `metadata` says, and `path` is where that is. Gives the earlier files that its log no longer has.
pub fn write_next(
    metadata: &[u8],
    path: &str,
    table: &Table,
    update: &Update,
    now_ms: u64,
    out: impl Write,
) -> Result<Vec<String>> {
    let old: BTreeMap<String, &RawValue> = serde_json::from_slice(metadata)?;
    let mut members = Members(old.into_iter().map(|(name, value)| (name, Member::Old(value))).collect());
    members.set("last-updated-ms", now_ms.max(table.last_updated_ms))?;
    match update {
        Update::Schema { schema, last_column_id, .. } => {
            members.push("schemas", schema)?;
            members.set("current-schema-id", &schema["schema-id"])?;
            members.set("last-column-id", last_column_id)?;
        }
        Update::Snapshot { snapshot, property, value } => {
            let id = &snapshot["snapshot-id"];
            members.push("snapshots", snapshot)?;
            members.push("snapshot-log", &json!({ "snapshot-id": id, "timestamp-ms": snapshot["timestamp-ms"] }))?;
            members.set("current-snapshot-id", id)?;
            members.set("last-sequence-number", &snapshot["sequence-number"])?;
            members.set_within("refs", "main", table.main_at(id))?;
            members.set_within("properties", property, value.as_str().into())?;
        }
    }
    let mut log: Vec<Value> = members.take("metadata-log")?;
    log.push(json!({ "metadata-file": path, "timestamp-ms": table.last_updated_ms }));
    let kept = table.setting("write.metadata.previous-versions-max", 100usize).max(1);
    let forgotten = log.drain(..log.len().saturating_sub(kept));
    let forgotten = forgotten.filter_map(|entry| Some(entry["metadata-file"].as_str()?.to_owned())).collect();
    members.set("metadata-log", log)?;
    serde_json::to_writer(out, &members.0).map_err(std::io::Error::from)?;
    Ok(forgotten)
}
