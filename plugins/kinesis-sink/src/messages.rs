//! Turns a stream's records into Kinesis records: their partition keys and their data.

use kinesis_api::aggregate::md5;
use kinesis_api::decode_base64;
use stepwell_sdk::prelude::*;
use stepwell_sdk::property::{choice, size};
use stepwell_sdk::{Problem, Settings, StreamField};

use crate::Properties;
use crate::queue::{Entry, REQUEST_BYTES};

pub const MAX_SIZE: &str = "sink.record.max-size";
const KEY_FIELDS: &str = "key.fields";
const LONGEST_KEY: usize = 256;

#[derive(Clone, Copy, PartialEq)]
enum Format {
    Json,
    Debezium,
    Raw,
}

enum Shape {
    Json,
    /// With the fields of the primary key.
    Change(Vec<String>),
    Raw {
        field: String,
        is_bytes: bool,
    },
}

pub struct Encoder {
    pub json_style: String,
    pub max_bytes: usize,
    shape: Shape,
    key_fields: Vec<String>,
    delimiter: String,
}

fn shape_of(format: Format, fields: Option<&[StreamField]>, primary_key: Option<&[String]>) -> Result<Shape, Problem> {
    let problem = |cause: &str, fix: &str| Err(Problem::new("format", cause, fix));
    let is_of = |field: &StreamField, kinds: [&str; 3]| kinds.iter().any(|kind| field.data_type.starts_with(kind));
    match (format, fields, primary_key) {
        (Format::Raw, _, Some(_)) => problem("`raw` cannot hold a change", "use debezium-json"),
        (_, _, Some(key)) => Ok(Shape::Change(key.to_vec())),
        (Format::Json, ..) | (_, None, _) => Ok(Shape::Json),
        (Format::Debezium, ..) => problem("`debezium-json` needs a change stream", "use json"),
        (Format::Raw, Some([only]), _) if is_of(only, ["STRING", "VARCHAR", "CHAR"]) => {
            Ok(Shape::Raw { field: only.name.clone(), is_bytes: false })
        }
        (Format::Raw, Some([only]), _) if is_of(only, ["BYTES", "VARBINARY", "BINARY"]) => {
            Ok(Shape::Raw { field: only.name.clone(), is_bytes: true })
        }
        (Format::Raw, ..) => problem(
            "`raw` writes exactly one field, of text or bytes",
            "give the connection a schema of that one field",
        ),
    }
}

fn key_fields_of(settings: &Settings<Properties>) -> Result<Vec<String>, Problem> {
    let primary_key = settings.primary_key();
    let listed = |text: &String| text.split(';').map(|name| name.trim().to_owned()).collect();
    let names: Vec<String> = settings.properties.key_fields.as_ref().map_or_else(|| primary_key.clone(), listed);
    let Some(fields) = settings.row_fields() else { return Ok(names) };
    for name in &names {
        if !fields.iter().any(|field| field.name == *name) {
            let cause = format!("the partition key needs the field `{name:.100}`, which the connection does not have");
            return Err(Problem::new(KEY_FIELDS, cause, "list some of its fields, with `;` between them"));
        }
        if settings.is_change_stream && !primary_key.contains(name) {
            let cause = format!("`{name}` is not in the primary key, so a row's changes could reach different shards");
            return Err(Problem::new(KEY_FIELDS, cause, format!("choose among {}", primary_key.join(", "))));
        }
    }
    Ok(names)
}

impl Encoder {
    pub fn new(settings: &Settings<Properties>) -> Result<Self, Problem> {
        let properties = &settings.properties;
        let formats = [("json", Format::Json), ("debezium-json", Format::Debezium), ("raw", Format::Raw)];
        let format = choice("format", &properties.format, &formats)?;
        let max_bytes = size(MAX_SIZE, &properties.max_size, 1 << 20)?;
        if max_bytes > REQUEST_BYTES as u64 {
            return Err(Problem::new(MAX_SIZE, "this is more than one request holds", "write at most 5MB"));
        }
        let json_style = json!({
            "format": "json",
            "json.timestamp-format.standard":
                choice("json.timestamp-format.standard", &properties.timestamps, &["SQL", "ISO-8601"].map(|name| (name, name)))?,
            "json.encode.decimal-as-plain-number":
                choice("json.encode.decimal-as-plain-number", &properties.plain_decimals, &["false", "true"].map(|name| (name, name)))?,
        });
        let primary_key = settings.is_change_stream.then(|| settings.primary_key());
        Ok(Self {
            json_style: json_style.to_string(),
            max_bytes: max_bytes as usize,
            shape: shape_of(format, settings.fields.as_deref(), primary_key.as_deref())?,
            key_fields: key_fields_of(settings)?,
            delimiter: properties.delimiter.clone().unwrap_or_else(|| "|".into()),
        })
    }

    pub fn has_key(&self) -> bool {
        !self.key_fields.is_empty()
    }

    /// A key that Kinesis would refuse is replaced by its MD5, which keeps equal ones together.
    fn key_of(&self, row: &Value, offset: u64) -> String {
        if !self.has_key() {
            return offset.to_string();
        }
        let text = |name: &String| row[name].as_str().map_or_else(|| row[name].to_string(), str::to_owned);
        let key = self.key_fields.iter().map(text).collect::<Vec<_>>().join(&self.delimiter);
        if (1..=LONGEST_KEY).contains(&key.encode_utf16().count()) {
            return key;
        }
        format!("{:032x}", u128::from_be_bytes(md5(key.as_bytes())))
    }

    /// An error has its cause and its fix.
    pub fn messages(&self, record: &str, offset: u64) -> Result<Vec<Entry>, String> {
        let is_read = self.has_key() || !matches!(self.shape, Shape::Json);
        let value =
            if is_read { serde_json::from_str(record).map_err(|error| error.to_string())? } else { Value::Null };
        let entry = |row: &Value, data: Vec<u8>| Entry { offset, key: self.key_of(row, offset), data };
        let entries = match &self.shape {
            Shape::Json => vec![entry(&value, record.into())],
            Shape::Raw { field, is_bytes } => {
                let text =
                    value[field].as_str().ok_or_else(|| format!("`{field}` is null; filter such records out"))?;
                let data = if *is_bytes { decode_base64(text)? } else { text.into() };
                vec![entry(&value, data)]
            }
            Shape::Change(primary_key) => {
                let (before, after) = (&value["before"], &value["after"]);
                let change = |op: &str, before: &Value, after: &Value| {
                    json!({ "op": op, "before": before, "after": after }).to_string().into_bytes()
                };
                match value["op"].as_str() {
                    Some("d") => vec![entry(before, record.into())],
                    // Each key's shard must see its own half.
                    Some("u") if !before.is_null() && primary_key.iter().any(|name| before[name] != after[name]) => {
                        vec![
                            entry(before, change("d", before, &Value::Null)),
                            entry(after, change("c", &Value::Null, after)),
                        ]
                    }
                    _ => vec![entry(after, record.into())],
                }
            }
        };
        match entries.iter().map(Entry::size).find(|size| *size > self.max_bytes) {
            Some(size) => Err(format!(
                "with its key it has {size} bytes, and the limit is {}; make it smaller, or raise the Kinesis stream's \
                 limit and `{MAX_SIZE}`",
                self.max_bytes
            )),
            None => Ok(entries),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn encoded(shape: Shape, key_fields: &[&str], record: Value) -> Result<Vec<(String, Vec<u8>)>, String> {
        let key_fields = key_fields.iter().map(|name| name.to_string()).collect();
        let encoder = Encoder { json_style: String::new(), max_bytes: 2000, shape, key_fields, delimiter: "|".into() };
        Ok(encoder.messages(&record.to_string(), 7)?.into_iter().map(|entry| (entry.key, entry.data)).collect())
    }

    #[test]
    fn every_value_gives_a_key_that_kinesis_takes() {
        let key = |fields: &[&str], record| encoded(Shape::Json, fields, record).unwrap().remove(0).0;
        assert_eq!(key(&["a", "b", "c"], json!({ "a": "x", "b": 1, "c": null })), "x|1|null");
        assert_eq!(key(&[], json!({})), "7");
        assert_eq!(key(&["a"], json!({ "a": "" })), "d41d8cd98f00b204e9800998ecf8427e");
        assert_eq!([256, 257].map(|count| key(&["a"], json!({ "a": "é".repeat(count) })).len()), [512, 32]);
    }

    #[test]
    fn the_key_counts_towards_the_limit() {
        let raw = |text: Value| encoded(Shape::Raw { field: "a".into(), is_bytes: false }, &[], json!({ "a": text }));
        assert!(raw("x".repeat(1999).into()).is_ok());
        assert!(raw("x".repeat(2000).into()).unwrap_err().contains("2001 bytes"));
        assert!(raw(Value::Null).unwrap_err().contains("null"));
        let bytes = encoded(Shape::Raw { field: "a".into(), is_bytes: true }, &[], json!({ "a": "/wA=" }));
        assert_eq!(bytes.unwrap()[0].1, [255, 0]);
    }
}
