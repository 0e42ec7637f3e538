//! Checks one JSON value against its type. It is as lenient as Flink's JSON format, short of losing anything silently.

use std::collections::{BTreeSet, HashSet};

use base64::Engine;
use base64::engine::general_purpose::STANDARD_PAD_INDIFFERENT as BASE64;
use serde_json::{Map, Value};
use stepwell_config::streams::{Column, FieldType, TypeKind};

use crate::scalars::{NANOS_IN_A_DAY, nanos_of_time, nanos_of_timestamp, scaled};

/// Counting each null that stands for a field left out, since an array holds those too.
pub const MAX_RECORD_VALUES: usize = 1_000_000;
const MOST_IGNORED_NAMES: usize = 20;

#[derive(Debug)]
pub enum Datum {
    Null,
    /// Also a boolean, a scaled decimal, and a date or time in its type's unit.
    Whole(i128),
    Real(f64),
    /// Also text.
    Bytes(Vec<u8>),
    /// An array's items, a row's fields, or a map's entries as rows of two.
    List(Vec<Datum>),
}

impl Datum {
    pub fn items(&self) -> &[Self] {
        if let Self::List(items) = self { items } else { &[] }
    }
}

#[derive(Debug)]
pub struct Flaw {
    /// Like `stops[2].name`. Empty for the record itself.
    pub path: String,
    /// With the fix.
    pub cause: String,
}

impl Flaw {
    pub fn new(cause: impl Into<String>) -> Self {
        Self { path: String::new(), cause: cause.into() }
    }

    pub fn inside(mut self, step: &str) -> Self {
        let dot = if self.path.is_empty() || self.path.starts_with('[') { "" } else { "." };
        self.path = format!("{step}{dot}{}", self.path);
        self
    }
}

/// How many nanoseconds a time with this many digits counts in.
pub fn unit_nanos(digits: u8) -> i128 {
    match digits {
        0..=3 => 1_000_000,
        4..=6 => 1_000,
        _ => 1,
    }
}

fn in_unit(nanos: i128, digits: u8) -> i128 {
    let step = 10i64.pow(9 - u32::from(digits));
    nanos.div_euclid(step.into()) * i128::from(step / unit_nanos(digits) as i64)
}

#[derive(Default)]
pub struct Checker {
    /// Of the record in hand.
    pub values: usize,
    /// Keys that the schema lacks.
    pub ignored: BTreeSet<String>,
}

impl Checker {
    pub fn row(&mut self, columns: &[Column], mut object: Map<String, Value>) -> Result<Datum, Flaw> {
        let mut fields = Vec::with_capacity(columns.len());
        for Column { name, data_type, .. } in columns {
            let value = object.swap_remove(name).unwrap_or_default();
            fields.push(self.datum(data_type, value).map_err(|flaw| flaw.inside(name))?);
        }
        let room = MOST_IGNORED_NAMES.saturating_sub(self.ignored.len());
        self.ignored.extend(object.keys().take(room).map(|key| format!("{key:.100}")));
        Ok(Datum::List(fields))
    }

    pub fn datum(&mut self, data_type: &FieldType, value: Value) -> Result<Datum, Flaw> {
        self.values += if value.is_null() { data_type.width() } else { 1 };
        if self.values > MAX_RECORD_VALUES {
            return Err(Flaw::new("the record has more than a million values; split it"));
        }
        match (&data_type.kind, value) {
            (_, Value::Null) if data_type.is_nullable => Ok(Datum::Null),
            (_, Value::Null) => Err(Flaw::new("it is NOT NULL, and has no value; give it one")),
            (TypeKind::Row(columns), Value::Object(object)) => self.row(columns, object),
            (TypeKind::Array(item_type), Value::Array(items)) => {
                let item =
                    |(index, item)| self.datum(item_type, item).map_err(|flaw| flaw.inside(&format!("[{index}]")));
                items.into_iter().enumerate().map(item).collect::<Result<_, _>>().map(Datum::List)
            }
            (TypeKind::Map(key_type, value_type), Value::Object(entries)) => self.map(key_type, value_type, entries),
            (TypeKind::Text(limit), value) => {
                let text = if let Value::String(text) = value { text } else { value.to_string() };
                if text.len() > *limit as usize && text.chars().count() > *limit as usize {
                    return Err(Flaw::new(format!(
                        "it is longer than {limit} characters; shorten it, or widen the field"
                    )));
                }
                Ok(Datum::Bytes(text.into()))
            }
            (kind, value) => scalar_of(kind, &value).ok_or_else(|| {
                Flaw::new(format!(
                    "{:.60} is no {kind:.60}; write {}",
                    value.to_string(),
                    wanted(kind),
                    kind = kind.to_string()
                ))
            }),
        }
    }

    /// JSON's keys are text, so a key of another type is that value as text.
    fn map(
        &mut self,
        key_type: &FieldType,
        value_type: &FieldType,
        entries: Map<String, Value>,
    ) -> Result<Datum, Flaw> {
        let (mut pairs, mut seen) = (Vec::with_capacity(entries.len()), HashSet::new());
        for (text, value) in entries {
            let inside = |flaw: Flaw| flaw.inside(&format!("[{text:.60?}]"));
            let compound = key_type.is_compound().then(|| serde_json::from_str(&text).ok()).flatten();
            let key = self.datum(key_type, compound.unwrap_or_else(|| text.as_str().into())).map_err(inside)?;
            if !matches!(key_type.kind, TypeKind::Text(_)) && !seen.insert(format!("{key:?}")) {
                return Err(inside(Flaw::new("this key has the same value as an earlier one; remove one of the two")));
            }
            pairs.push(Datum::List(vec![key, self.datum(value_type, value).map_err(inside)?]));
        }
        Ok(Datum::List(pairs))
    }
}

fn scalar_of(kind: &TypeKind, value: &Value) -> Option<Datum> {
    match value {
        Value::Bool(flag) => (*kind == TypeKind::Boolean).then_some(Datum::Whole((*flag).into())),
        Value::Number(number) => scalar(kind, number.as_str(), false),
        Value::String(text) => scalar(kind, text, true),
        _ => None,
    }
}

/// Of a JSON string's text, or of a number as it is written.
pub fn scalar(kind: &TypeKind, written: &str, is_text: bool) -> Option<Datum> {
    let number = if is_text { written.trim() } else { written };
    let text = is_text.then_some(number);
    let whole = |bits: u8| {
        let (whole, is_exact) =
            number.parse::<i64>().map_or_else(|_| scaled(number, 0), |whole| Some((whole.into(), true)))?;
        (is_exact && (-(1 << (bits - 1))..1 << (bits - 1)).contains(&whole)).then_some(whole)
    };
    // Infinity by name is a value. A number too large for the type is not.
    let is_named = || !number.contains(|each: char| each.is_ascii_digit());
    let real = |real: f64| (real.is_finite() || is_named()).then_some(Datum::Real(real));
    Some(Datum::Whole(match *kind {
        TypeKind::Float => return real(number.parse::<f32>().ok()?.into()),
        TypeKind::Double => return real(number.parse().ok()?),
        TypeKind::Bytes(limit) => {
            return BASE64.decode(text?).ok().filter(|bytes| bytes.len() <= limit as usize).map(Datum::Bytes);
        }
        TypeKind::Boolean => text?.to_ascii_lowercase().parse::<bool>().ok()?.into(),
        TypeKind::Integer(bits) => whole(bits)?,
        TypeKind::YearInterval => whole(32)?,
        TypeKind::DayInterval => whole(64)?,
        TypeKind::Decimal { precision, scale } => {
            Some(scaled(number, scale)?.0).filter(|value| value.abs() < 10i128.pow(precision.into()))?
        }
        TypeKind::Date => nanos_of_timestamp(text.filter(|text| text.len() == 10)?)? / NANOS_IN_A_DAY,
        TypeKind::Time(digits) => in_unit(nanos_of_time(text?)?, digits),
        TypeKind::Timestamp { digits, .. } => i64::try_from(in_unit(nanos_of_timestamp(text?)?, digits)).ok()?.into(),
        TypeKind::Text(_) | TypeKind::Array(_) | TypeKind::Map(..) | TypeKind::Row(_) => return None,
    }))
}

fn wanted(kind: &TypeKind) -> String {
    match *kind {
        TypeKind::Integer(bits) => {
            format!("a whole number from {} to {}", -1i128 << (bits - 1), (1i128 << (bits - 1)) - 1)
        }
        TypeKind::Decimal { precision, scale } => {
            format!("a number with at most {} digits before the point", precision - scale)
        }
        TypeKind::Float | TypeKind::Double => "a number within its range".into(),
        TypeKind::Bytes(_) => "base64 text within its length".into(),
        TypeKind::Boolean => "true or false".into(),
        TypeKind::Date => "text like 2026-03-01".into(),
        TypeKind::Time(_) => "text like 14:30:00".into(),
        TypeKind::Timestamp { digits: 7.., .. } => "text like 2026-03-01 14:30:00, from the years 1678 to 2261".into(),
        TypeKind::Timestamp { .. } => "text like 2026-03-01 14:30:00 or 2026-03-01T14:30:00Z".into(),
        TypeKind::YearInterval => "a whole number of months".into(),
        TypeKind::DayInterval => "a whole number of milliseconds".into(),
        TypeKind::Array(_) => "a list".into(),
        TypeKind::Text(_) | TypeKind::Map(..) | TypeKind::Row(_) => "an object".into(),
    }
}
