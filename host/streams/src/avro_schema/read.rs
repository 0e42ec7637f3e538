//! Avro data as JSON, by the schema that it was written with. Fields are then found by name, so a writer may have more
//! of them, fewer, or narrower types.
//!
//! A stream's fields have no defaults and no aliases. Those of the subject's latest schema stand in for them, as they
//! would for a consumer that was built on it.

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use serde_json::{Map, Value};
use stepwell_config::streams::TypeKind;

use super::{Field, Record, Schema, Type};
use crate::avro_datum::Reader;
use crate::datum::{Flaw, MAX_RECORD_VALUES};
use crate::wanted::Wanted;

/// A record may hold one of its own type, so its schema does not bound this.
const MAX_DEPTH: usize = 64;
/// Names and symbols are repeated for each value, at no cost to the writer, so their bytes count too.
const COST_OF_A_VALUE: usize = 16;

struct Decoder<'a> {
    schema: &'a Schema,
    latest: Option<&'a Schema>,
    budget: usize,
}

fn damaged() -> Flaw {
    Flaw::new("it is not Avro of its schema, or is too large or too deep; check its producer")
}

impl Schema {
    /// Takes one datum from the front of `reader`, and gives it as JSON text.
    pub(crate) fn read(&self, reader: &mut Reader) -> Option<Vec<u8>> {
        let value = self.decoder(None).value(&self.root, reader, Wanted::Anything, 0);
        value.ok().map(|value| value.to_string().into())
    }

    /// All the bytes must be one datum.
    pub(crate) fn read_whole(&self, bytes: &[u8], wanted: Wanted, latest: Option<&Self>) -> Result<Value, Flaw> {
        let mut reader = Reader(bytes);
        let value = self.decoder(latest).value(&self.root, &mut reader, wanted, 0)?;
        if reader.0.is_empty() { Ok(value) } else { Err(damaged()) }
    }

    fn decoder<'a>(&'a self, latest: Option<&'a Self>) -> Decoder<'a> {
        Decoder { schema: self, latest, budget: COST_OF_A_VALUE * MAX_RECORD_VALUES }
    }
}

fn items<T>(reader: &mut Reader, mut item: impl FnMut(&mut Reader) -> Result<T, Flaw>) -> Result<Vec<T>, Flaw> {
    let mut failure = None;
    let all = reader.blocks(|reader| item(reader).map_err(|flaw| failure = Some(flaw)).ok());
    all.ok_or_else(|| failure.unwrap_or_else(damaged))
}

/// Avro promotes bytes to a string, and a string to bytes.
fn bytes_or_text(bytes: &[u8], is_text: bool, wanted: Wanted) -> Result<Value, Flaw> {
    let as_text = match wanted {
        Wanted::Nothing => return Ok(Value::Null),
        Wanted::Field(TypeKind::Text(_)) => true,
        Wanted::Field(TypeKind::Bytes(_)) => false,
        _ => is_text,
    };
    if !as_text {
        return Ok(BASE64.encode(bytes).into());
    }
    str::from_utf8(bytes).map(Value::from).map_err(|_| Flaw::new("it is not UTF-8; make the field BYTES"))
}

fn primitive(of: &Type, reader: &mut Reader) -> Option<Value> {
    let real = |real: f64| if real.is_finite() { real.into() } else { real.to_string().into() };
    Some(match of {
        Type::Boolean => (reader.fixed().filter(|[byte]| *byte <= 1)? == [1]).into(),
        Type::Int | Type::Long => reader.long()?.into(),
        Type::Float => real(f32::from_le_bytes(reader.fixed()?).into()),
        Type::Double => real(f64::from_le_bytes(reader.fixed()?)),
        _ => Value::Null,
    })
}

/// Kafka Connect writes a map whose keys are not text as an array of these.
fn as_map(entries: &[Value]) -> Option<Value> {
    let entry = |entry: &Value| {
        let key = entry.get("key")?;
        Some((key.as_str().map_or_else(|| key.to_string(), str::to_owned), entry.get("value")?.clone()))
    };
    entries.iter().map(entry).collect()
}

/// The name that the stream knows a writer's field by, if either schema says that it has been renamed.
fn other_name<'a>(field: &'a Field, latest: Option<&'a Record>, wanted: Wanted) -> Option<&'a String> {
    let later = latest.iter().flat_map(|record| &record.fields).filter(|each| each.aliases.contains(&field.name));
    later.map(|each| &each.name).chain(&field.aliases).find(|name| !wanted.member(name, 0).is_nothing())
}

impl Decoder<'_> {
    fn spend(&mut self, cost: usize) -> Result<(), Flaw> {
        self.budget = self.budget.checked_sub(cost).ok_or_else(damaged)?;
        Ok(())
    }

    fn value(&mut self, of: &Type, reader: &mut Reader, wanted: Wanted, depth: usize) -> Result<Value, Flaw> {
        self.spend(if depth <= MAX_DEPTH { COST_OF_A_VALUE } else { usize::MAX })?;
        let index = |reader: &mut Reader| reader.long().and_then(|index| index.try_into().ok()).unwrap_or(usize::MAX);
        match self.schema.resolved(of) {
            Type::Bytes => bytes_or_text(reader.bytes().ok_or_else(damaged)?, false, wanted),
            Type::Text => bytes_or_text(reader.bytes().ok_or_else(damaged)?, true, wanted),
            Type::Fixed(size) => Ok(BASE64.encode(reader.0.split_off(..*size).ok_or_else(damaged)?).into()),
            Type::Enum(symbols) => {
                let symbol = symbols.get(index(reader)).ok_or_else(damaged)?;
                self.spend(symbol.len())?;
                Ok(symbol.as_str().into())
            }
            Type::Union(branches) => {
                self.value(branches.get(index(reader)).ok_or_else(damaged)?, reader, wanted, depth + 1)
            }
            Type::Array(item) => {
                let all = items(reader, |reader| self.value(item, reader, wanted.item(), depth + 1))?;
                let is_map = matches!(wanted, Wanted::Field(TypeKind::Map(..)));
                Ok(if is_map && let Some(map) = as_map(&all) { map } else { all.into() })
            }
            Type::Map(value) => {
                let entry = |reader: &mut Reader| {
                    let key = reader.string().ok_or_else(damaged)?;
                    self.value(value, reader, wanted.member(&key, 0), depth + 1).map(|value| (key, value))
                };
                Ok(items(reader, entry)?.into_iter().collect())
            }
            Type::Record(record) => self.record(record, reader, wanted, depth).map(Value::from),
            Type::Logical { meaning, is_standard, of } => {
                let plain =
                    self.value(of, reader, if wanted.is_nothing() { wanted } else { Wanted::Anything }, depth)?;
                if !is_standard && matches!(wanted, Wanted::Anything) {
                    return Ok(plain);
                }
                let converted = meaning.convert(plain, wanted)?;
                self.spend(converted.as_str().map_or(0, str::len).saturating_sub(4 * COST_OF_A_VALUE))?;
                Ok(converted)
            }
            other => primitive(other, reader).ok_or_else(damaged),
        }
    }

    fn record(
        &mut self,
        record: &Record,
        reader: &mut Reader,
        wanted: Wanted,
        depth: usize,
    ) -> Result<Map<String, Value>, Flaw> {
        let latest = self.latest.filter(|_| !wanted.columns().is_empty());
        let latest_record = latest.and_then(|latest| latest.record(&record.full_name));
        let mut object = Map::with_capacity(record.fields.len());
        for (index, field) in record.fields.iter().enumerate() {
            self.spend(field.name.len())?;
            let (mut name, mut member) = (&field.name, wanted.member(&field.name, index));
            if member.is_nothing()
                && let Some(other) = other_name(field, latest_record, wanted)
                && record.fields.iter().all(|each| each.name != *other)
            {
                (name, member) = (other, wanted.member(other, index));
            }
            let value = self.value(&field.of, reader, member, depth + 1).map_err(|flaw| flaw.inside(name))?;
            object.insert(name.clone(), value);
        }
        let Some((latest, latest_record)) = latest.zip(latest_record) else { return Ok(object) };
        for (index, field) in latest_record.fields.iter().enumerate() {
            let member = wanted.member(&field.name, index);
            if !member.is_nothing()
                && !object.contains_key(&field.name)
                && let Some(default) = latest.default_of(field)
            {
                self.spend(default.len())?;
                let value = latest.decoder(None).value(&field.of, &mut Reader(&default), member, depth + 1);
                object.insert(field.name.clone(), value.map_err(|flaw| flaw.inside(&field.name))?);
            }
        }
        Ok(object)
    }
}
