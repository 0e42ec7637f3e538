//! Turns records in JSON into sealed batches, and says which do not fit.

use std::collections::BTreeSet;

use arrow_schema::SchemaRef;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use stepwell_config::streams::{Column, StreamSpec, TIME_KEY};
use stepwell_contract::{Failure, RawRecord, Result};

use crate::arrays::schema_of;
use crate::builder::Builder;
use crate::datum::{Checker, Datum, Flaw};
use crate::{Sealed, fault};

pub const MAX_RECORD_BYTES: usize = 4 * 1024 * 1024;
/// What one write may hold. Values count those of fields that are left out.
const MAX_RECORDS: usize = 100_000;
const MAX_VALUES: usize = 20_000_000;
/// A batch is sealed when it reaches any of these.
const BATCH_RECORDS: usize = 8192;
const BATCH_VALUES: usize = 500_000;
const BATCH_BYTES: usize = 4 * 1024 * 1024;
/// The records that follow one which cannot be read directly are probably like it.
const DETOUR_RECORDS: usize = 32;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Misfit {
    /// Such as `line 3`.
    pub place: String,
    pub field: Option<String>,
    /// With the fix.
    pub cause: String,
    /// As it came, up to the limit on a record's size.
    pub record: String,
}

impl std::fmt::Display for Misfit {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        let field = self.field.as_ref().map(|field| format!(", field `{field}`")).unwrap_or_default();
        write!(out, "{}{field}: {}", self.place, self.cause)
    }
}

#[derive(Default)]
pub struct Taken {
    pub batches: Vec<Sealed>,
    pub set_aside: Vec<Misfit>,
    /// Some of the keys that the schema lacks.
    pub ignored: BTreeSet<String>,
}

impl Taken {
    pub fn count(&self) -> u64 {
        self.batches.iter().map(|batch| u64::from(batch.count)).sum()
    }
}

pub struct Intake {
    columns: Vec<Column>,
    schema: SchemaRef,
    is_change: bool,
    key: Vec<String>,
    /// For how many more records the direct way is not tried.
    detour: usize,
    sets_aside: bool,
    arrived: Value,
    checker: Checker,
    rows: Builder,
    /// Values and bytes in `rows`.
    held: (usize, usize),
    /// Records and values so far.
    total: (usize, usize),
    taken: Taken,
}

impl Intake {
    /// `columns` are the stream's, or those of a connection that fits it. Unless it `sets_aside`, a misfit fails it.
    pub fn new(stream: &StreamSpec, columns: &[Column], sets_aside: bool, now_ms: i64) -> Self {
        let columns = stream.envelope(columns);
        let has_metadata = columns.iter().any(|column| column.metadata_key.is_some());
        let schema = schema_of(&columns);
        Self {
            key: stream.key.clone(),
            detour: if has_metadata { usize::MAX } else { 0 },
            is_change: stream.is_change,
            arrived: jiff::Timestamp::from_millisecond(now_ms).unwrap_or_default().to_string().into(),
            checker: Checker::default(),
            rows: Builder::of_rows(schema.fields()),
            held: (0, 0),
            total: (0, 0),
            taken: Taken::default(),
            schema,
            sets_aside,
            columns,
        }
    }

    /// JSON lines, of which blank ones are passed over. `unit` is what a misfit's place calls one.
    pub fn add_lines(&mut self, text: &[u8], unit: &str, first_line: u64) -> Result<()> {
        let lines = text.strip_prefix(b"\xef\xbb\xbf").unwrap_or(text).split(|byte| *byte == b'\n');
        let mut records = lines.map(<[u8]>::trim_ascii).zip(first_line..).filter(|(line, _)| !line.is_empty());
        records.try_for_each(|(line, number)| self.add(line, None, || format!("{unit} {number}")))
    }

    /// `metadata` is a JSON object.
    pub fn add(&mut self, record: &[u8], metadata: Option<&str>, place: impl FnOnce() -> String) -> Result<()> {
        self.checker.values = 0;
        let checked = self.check(record, metadata);
        self.take(record, checked, place)
    }

    /// `number` is its place, unless it has one of its own. A change also says its key, and the name of its `stream`.
    pub fn add_raw(&mut self, record: &RawRecord, number: usize, stream: &str) -> Result<()> {
        self.checker.values = 0;
        let checked = match &record.flaw {
            Some(cause) => Err(Flaw::new(cause.clone())),
            None => self.check(&record.bytes, record.metadata.as_deref()),
        };
        let key = if checked.is_err() && self.is_change { key_of(&record.bytes, &self.key) } else { None };
        self.take(&record.bytes, checked, || {
            let place = record.place.clone().unwrap_or_else(|| format!("event {number}"));
            key.map_or(place.clone(), |key| format!("{place} of `{stream}`, with the key {key:.200}"))
        })
    }

    /// For what could not be turned into JSON. `cause` has the fix too.
    pub fn add_misfit(&mut self, record: &[u8], cause: String, place: impl FnOnce() -> String) -> Result<()> {
        self.checker.values = 0;
        self.take(record, Err(Flaw::new(cause)), place)
    }

    fn take(&mut self, record: &[u8], checked: Result<(), Flaw>, place: impl FnOnce() -> String) -> Result<()> {
        self.total = (self.total.0 + 1, self.total.1 + self.checker.values);
        if self.total.0 > MAX_RECORDS || self.total.1 > MAX_VALUES {
            let message = "one write may hold 100,000 records and 20 million values; send fewer at a time";
            return Err(Failure::permanent("TooLarge", message));
        }
        match checked {
            Ok(()) => self.held = (self.held.0 + self.checker.values, self.held.1 + record.len()),
            Err(Flaw { path, cause }) => {
                let record = String::from_utf8_lossy(&record[..record.len().min(MAX_RECORD_BYTES)]).into_owned();
                let misfit =
                    Misfit { place: place(), field: Some(path).filter(|path| !path.is_empty()), cause, record };
                if !self.sets_aside {
                    return Err(Failure::permanent("RecordDoesNotFit", misfit.to_string()));
                }
                self.taken.set_aside.push(misfit);
            }
        }
        let is_full = self.rows.len() >= BATCH_RECORDS || self.held.0 >= BATCH_VALUES || self.held.1 >= BATCH_BYTES;
        if is_full { self.seal() } else { Ok(()) }
    }

    pub fn finish(mut self) -> Result<Taken> {
        self.seal()?;
        Ok(Taken { ignored: self.checker.ignored, ..self.taken })
    }

    fn seal(&mut self) -> Result<()> {
        if self.rows.len() > 0 {
            self.taken.batches.push(Sealed::of(&self.rows.finish_batch(&self.schema).map_err(fault)?)?);
        }
        self.held = (0, 0);
        Ok(())
    }

    /// Adds the record to `rows` if it fits.
    fn check(&mut self, record: &[u8], metadata: Option<&str>) -> Result<(), Flaw> {
        if record.len() > MAX_RECORD_BYTES {
            return Err(Flaw::new("the record is larger than the limit of 4 MiB; put large content in a file"));
        }
        let index = self.rows.len();
        if self.detour == 0 {
            let fits = self.checker.add_directly(&self.columns, record, &mut self.rows);
            if fits && (!self.is_change || is_whole_change(&self.rows, index)) {
                return Ok(());
            }
            self.rows.truncate(index);
            (self.checker.values, self.detour) = (0, DETOUR_RECORDS);
        }
        self.detour -= 1;
        let row = self.row_by_tree(record, metadata)?;
        self.rows.set(index, &row);
        Ok(())
    }

    fn row_by_tree(&mut self, record: &[u8], metadata: Option<&str>) -> Result<Datum, Flaw> {
        let mut object = match serde_json::from_slice(record) {
            Ok(Value::Object(object)) if self.is_change => change_of(object)?,
            Ok(Value::Object(object)) => object,
            Ok(_) => return Err(Flaw::new("a record must be a JSON object; put its fields in { }")),
            Err(error) => {
                let text = error.to_string();
                let cause = text.rsplit_once(" at line ").map_or(text.as_str(), |(cause, _)| cause);
                return Err(Flaw::new(format!("this is not JSON ({cause} at column {}); correct it", error.column())));
            }
        };
        let metadata: Value = metadata.and_then(|text| serde_json::from_str(text).ok()).unwrap_or_default();
        for column in &self.columns {
            let Some(key) = &column.metadata_key else { continue };
            let value = metadata.get(key).or((key == TIME_KEY).then_some(&self.arrived));
            object.extend(value.map(|value| (column.name.clone(), value.clone())));
        }
        self.checker.row(&self.columns, object)
    }
}

fn is_whole_change(rows: &Builder, last: usize) -> bool {
    let [op, before, after] = rows.fields() else { return false };
    match op.last_bytes(last) {
        Some(b"d") => before.has(last),
        Some(b"c" | b"r" | b"u") => after.has(last),
        _ => false,
    }
}

/// Of a change, as a JSON object.
fn key_of(record: &[u8], names: &[String]) -> Option<String> {
    let change: Value = serde_json::from_slice(record).ok()?;
    let row = change["after"].as_object().or(change["before"].as_object())?;
    let key: Option<Value> = names.iter().map(|name| Some((name, row.get(name)?.clone()))).collect();
    key.map(|key| key.to_string())
}

/// Debezium's envelope, with or without its `payload` wrapper, cut down to `op`, `before` and `after`.
fn change_of(mut envelope: Map<String, Value>) -> Result<Map<String, Value>, Flaw> {
    if let Some(Value::Object(payload)) = envelope.swap_remove("payload") {
        envelope = payload;
    }
    let op = envelope.swap_remove("op").or_else(|| envelope.swap_remove("OP")).unwrap_or_default();
    let needed = match op.as_str() {
        Some("c" | "r" | "u") => "after",
        Some("d") => "before",
        _ => {
            let cause = r#"a change stream takes {"op", "before", "after"}; write c, r, u or d as its op"#;
            return Err(Flaw::new(cause).inside("op"));
        }
    };
    if envelope.get(needed).is_none_or(Value::is_null) {
        return Err(Flaw::new(format!("a change whose op is {op} needs it; give the row")).inside(needed));
    }
    envelope.retain(|key, _| key == "before" || key == "after");
    envelope.insert("op".into(), op);
    Ok(envelope)
}
