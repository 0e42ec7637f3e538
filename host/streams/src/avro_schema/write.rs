//! Writes rows by a schema that someone else may have made. Fields are matched by name, and no value is narrowed.

use serde_json::Value;
use stepwell_config::streams::{Column, FieldType, TypeKind};

use super::{Field, Record, Schema, Type};
use crate::avro_datum::{put_bytes, put_long, shortest_bytes};
use crate::datum::{Datum, Flaw, unit_nanos};
use crate::logical::Logical;

/// Whether it can hold such values, with no regard to what is inside them.
fn takes(of: &Type, kind: &TypeKind) -> bool {
    match (of, kind) {
        (Type::Logical { meaning, of, .. }, _) => match (*meaning, kind) {
            (Logical::Date, TypeKind::Date) => true,
            (Logical::Time(unit), TypeKind::Time(digits))
            | (Logical::Timestamp { digits: unit, .. }, TypeKind::Timestamp { digits, .. }) => unit >= *digits,
            (Logical::Decimal { scale, .. }, TypeKind::Decimal { scale: own, .. }) => scale >= i64::from(*own),
            (_, TypeKind::Text(_)) => matches!(**of, Type::Text),
            _ => false,
        },
        (Type::Int | Type::Long, TypeKind::Integer(_) | TypeKind::YearInterval | TypeKind::DayInterval)
        | (Type::Boolean, TypeKind::Boolean)
        | (Type::Float | Type::Double, TypeKind::Float)
        | (Type::Double, TypeKind::Double)
        | (Type::Text | Type::Enum(_) | Type::Bytes, TypeKind::Text(_))
        | (Type::Bytes | Type::Fixed(_), TypeKind::Bytes(_))
        | (Type::Array(_), TypeKind::Array(_))
        | (Type::Map(_), TypeKind::Map(..))
        | (Type::Record(_), TypeKind::Row(_)) => true,
        _ => false,
    }
}

fn refusal(cause: impl std::fmt::Display) -> Flaw {
    Flaw::new(format!("{cause}; register a version of the schema that takes it, or change the connection's fields"))
}

fn put_scalar(of: &Type, kind: &TypeKind, datum: &Datum, out: &mut Vec<u8>) -> Option<()> {
    match (of, datum) {
        (Type::Boolean, Datum::Whole(flag)) => out.push(*flag as u8),
        (Type::Int, Datum::Whole(whole)) => put_long(i32::try_from(*whole).ok()?.into(), out),
        (Type::Long, Datum::Whole(whole)) => put_long((*whole).try_into().ok()?, out),
        (Type::Float, Datum::Real(real)) => out.extend((*real as f32).to_le_bytes()),
        (Type::Double, Datum::Real(real)) => out.extend(real.to_le_bytes()),
        (Type::Text | Type::Bytes, Datum::Bytes(bytes)) => put_bytes(bytes, out),
        (Type::Fixed(size), Datum::Bytes(bytes)) if bytes.len() == *size => out.extend(bytes),
        (Type::Enum(symbols), Datum::Bytes(text)) => {
            put_long(symbols.iter().position(|symbol| symbol.as_bytes() == text)? as i64, out)
        }
        (Type::Bytes, Datum::Whole(unscaled)) => put_bytes(shortest_bytes(&unscaled.to_be_bytes()), out),
        (Type::Fixed(size @ ..=64), Datum::Whole(unscaled)) => {
            let whole = unscaled.to_be_bytes();
            let bytes = shortest_bytes(&whole);
            out.extend(std::iter::repeat_n(if *unscaled < 0 { 0xff } else { 0 }, size.checked_sub(bytes.len())?));
            out.extend(bytes);
        }
        (Type::Logical { meaning, of, .. }, Datum::Whole(whole)) => {
            put_scalar(of, kind, &Datum::Whole(rescaled(*whole, kind, *meaning)?), out)?
        }
        (Type::Logical { of, .. }, other) => put_scalar(of, kind, other, out)?,
        _ => return None,
    }
    Some(())
}

fn rescaled(whole: i128, kind: &TypeKind, to: Logical) -> Option<i128> {
    match (kind, to) {
        (TypeKind::Time(own), Logical::Time(digits))
        | (TypeKind::Timestamp { digits: own, .. }, Logical::Timestamp { digits, .. }) => {
            Some(whole * unit_nanos(*own) / unit_nanos(digits))
        }
        (TypeKind::Decimal { scale: own, .. }, Logical::Decimal { precision, scale }) => {
            let unscaled = whole.checked_mul(10i128.checked_pow((scale - i64::from(*own)).try_into().ok()?)?)?;
            let digits = unscaled.unsigned_abs().checked_ilog10().map_or(0, |log| u64::from(log) + 1);
            precision.is_none_or(|most| digits <= most).then_some(unscaled)
        }
        _ => Some(whole),
    }
}

/// A default writes each byte as one character.
fn bytes_of(default: &Value) -> Option<Vec<u8>> {
    default.as_str()?.chars().map(|each| u8::try_from(each).ok()).collect()
}

impl Schema {
    /// Says why no record of this type could be written. One that it passes may still have a value that is refused.
    pub(crate) fn check_fit(&self, data_type: &FieldType) -> Result<(), Flaw> {
        self.fit(&self.root, &data_type.kind)
    }

    fn fit(&self, of: &Type, kind: &TypeKind) -> Result<(), Flaw> {
        let mut last = Err(refusal(format!("the schema's type cannot hold {:.60}", kind.to_string())));
        for branch in self.branches(of).filter(|branch| takes(branch, kind)) {
            last = match (branch, kind) {
                (Type::Array(inner), TypeKind::Array(own)) | (Type::Map(inner), TypeKind::Map(_, own)) => {
                    self.fit(inner, &own.kind)
                }
                (Type::Record(record), TypeKind::Row(columns)) => self.fit_record(record, columns),
                _ => Ok(()),
            };
            if last.is_ok() {
                break;
            }
        }
        last
    }

    fn fit_record(&self, record: &Record, columns: &[Column]) -> Result<(), Flaw> {
        for Column { name, data_type, .. } in columns {
            let field = record.fields.iter().find(|field| field.name == *name);
            let field = field.ok_or_else(|| refusal("the schema has no such field").inside(name))?;
            self.fit(&field.of, &data_type.kind).map_err(|flaw| flaw.inside(name))?;
        }
        for field in record.fields.iter().filter(|field| columns.iter().all(|column| column.name != field.name)) {
            if self.default_of(field).is_none() {
                let cause =
                    "the schema needs it, and has no default; add the field to the stream, or give it a default";
                return Err(Flaw::new(cause).inside(&field.name));
            }
        }
        Ok(())
    }

    /// For a type that has passed [`Self::check_fit`].
    pub(crate) fn write(&self, data_type: &FieldType, datum: &Datum, out: &mut Vec<u8>) -> Result<(), Flaw> {
        self.put(&self.root, &data_type.kind, datum, out)
    }

    /// With the first branch that takes it.
    fn put(&self, of: &Type, kind: &TypeKind, datum: &Datum, out: &mut Vec<u8>) -> Result<(), Flaw> {
        let (start, is_null, mut failure) = (out.len(), matches!(datum, Datum::Null), None);
        let is_choice = self.branches(of).filter(|branch| matches!(branch, Type::Record(_))).nth(1).is_some();
        for (index, branch) in self.branches(of).enumerate() {
            let is_fit = if is_null { matches!(branch, Type::Null) } else { takes(branch, kind) };
            if !is_fit || is_choice && !is_null && self.fit(branch, kind).is_err() {
                continue;
            }
            if let Type::Union(_) = of {
                put_long(index as i64, out);
            }
            match self.put_branch(branch, kind, datum, out) {
                Ok(()) => return Ok(()),
                Err(flaw) => failure = Some(flaw),
            }
            out.truncate(start);
        }
        Err(failure.unwrap_or_else(|| refusal("the schema does not take null here")))
    }

    fn put_branch(&self, of: &Type, kind: &TypeKind, datum: &Datum, out: &mut Vec<u8>) -> Result<(), Flaw> {
        match (of, kind) {
            (Type::Null, _) => {}
            (Type::Record(record), TypeKind::Row(columns)) => {
                for (index, field) in record.fields.iter().enumerate() {
                    let is_its = |at: &usize| columns.get(*at).is_some_and(|column| column.name == field.name);
                    match [index].into_iter().chain(0..columns.len()).find(is_its) {
                        Some(at) => self
                            .put(&field.of, &columns[at].data_type.kind, &datum.items()[at], out)
                            .map_err(|flaw| flaw.inside(&field.name))?,
                        None => out.extend(self.default_of(field).unwrap_or_default()),
                    }
                }
            }
            (Type::Array(inner), TypeKind::Array(own)) | (Type::Map(inner), TypeKind::Map(_, own)) => {
                if !datum.items().is_empty() {
                    put_long(datum.items().len() as i64, out);
                }
                for mut item in datum.items() {
                    if let (Type::Map(_), [Datum::Bytes(key), value]) = (of, item.items()) {
                        put_bytes(key, out);
                        item = value;
                    }
                    self.put(inner, &own.kind, item, out)?;
                }
                out.push(0);
            }
            _ => put_scalar(of, kind, datum, out).ok_or_else(|| match datum {
                Datum::Bytes(text) if matches!(of, Type::Enum(_)) => {
                    refusal(format!("`{:.60}` is not among the enum's symbols", String::from_utf8_lossy(text)))
                }
                _ => refusal("the value is outside the range or the size of the schema's type"),
            })?,
        }
        Ok(())
    }

    /// As a datum. A field with no default that may be null is null.
    pub(super) fn default_of(&self, field: &Field) -> Option<Vec<u8>> {
        let mut out = Vec::new();
        self.put_default(&field.of, field.default.as_ref().unwrap_or(&Value::Null), &mut out).map(|()| out)
    }

    fn put_default(&self, of: &Type, default: &Value, out: &mut Vec<u8>) -> Option<()> {
        match self.resolved(of) {
            Type::Null => default.as_null()?,
            Type::Boolean => out.push(default.as_bool()?.into()),
            Type::Int | Type::Long => put_long(default.as_i64()?, out),
            Type::Float => out.extend((default.as_f64()? as f32).to_le_bytes()),
            Type::Double => out.extend(default.as_f64()?.to_le_bytes()),
            Type::Text => put_bytes(default.as_str()?.as_bytes(), out),
            Type::Bytes => put_bytes(&bytes_of(default)?, out),
            Type::Fixed(size) => out.extend(bytes_of(default).filter(|bytes| bytes.len() == *size)?),
            Type::Enum(symbols) => put_long(symbols.iter().position(|symbol| default == symbol)? as i64, out),
            Type::Logical { of, .. } => self.put_default(of, default, out)?,
            Type::Union(branches) => {
                let index = branches.iter().position(|branch| matches!(branch, Type::Null) == default.is_null())?;
                put_long(index as i64, out);
                self.put_default(&branches[index], default, out)?;
            }
            Type::Array(item) => {
                for each in default.as_array()? {
                    put_long(1, out);
                    self.put_default(item, each, out)?;
                }
                out.push(0);
            }
            Type::Map(value) => {
                for (key, each) in default.as_object()? {
                    put_long(1, out);
                    put_bytes(key.as_bytes(), out);
                    self.put_default(value, each, out)?;
                }
                out.push(0);
            }
            Type::Record(record) => {
                let given = default.as_object()?;
                for field in &record.fields {
                    // A field's own default may be a record again, without end.
                    let own = field.default.as_ref().filter(|own| !own.is_object() && !own.is_array());
                    self.put_default(&field.of, given.get(&field.name).or(own).unwrap_or(&Value::Null), out)?;
                }
            }
            Type::Named(_) => return None,
        }
        Some(())
    }
}
