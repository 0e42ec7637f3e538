//! As much of Avro as manifests use. A record's fields are known by their Iceberg ids, so what one writer's schema has
//! read can be written under another's.

mod container;

use std::collections::HashMap;

use serde_json::Value;

pub use container::{FileWriter, read_file};

#[derive(Clone, Debug, Default, PartialEq)]
pub enum Datum {
    #[default]
    Null,
    /// Also an int, and a boolean.
    Long(i64),
    Real(f64),
    /// Also text.
    Bytes(Vec<u8>),
    List(Vec<Datum>),
    Record(Vec<(i32, Datum)>),
}

impl Datum {
    pub fn text(text: &str) -> Self {
        Self::Bytes(text.into())
    }

    /// Null if it lacks that field.
    pub fn get(&self, id: i32) -> &Self {
        let Self::Record(fields) = self else { return &Self::Null };
        fields.iter().find(|(own, _)| *own == id).map_or(&Self::Null, |(_, value)| value)
    }

    pub fn set(&mut self, id: i32, value: Self) {
        if let Self::Record(fields) = self {
            fields.retain(|(own, _)| *own != id);
            fields.push((id, value));
        }
    }

    /// Zero for null, which is what format version 2 takes the numbers to be that version 1 lacks.
    pub fn long(&self) -> i64 {
        if let Self::Long(whole) = self { *whole } else { 0 }
    }

    pub fn bytes(&self) -> &[u8] {
        if let Self::Bytes(bytes) = self { bytes } else { &[] }
    }

    pub fn as_text(&self) -> Option<&str> {
        if let Self::Bytes(bytes) = self { std::str::from_utf8(bytes).ok() } else { None }
    }

    pub fn items(&self) -> &[Self] {
        if let Self::List(items) = self { items } else { &[] }
    }
}

enum Schema {
    Null,
    Boolean,
    Long,
    Float,
    Double,
    Bytes,
    Fixed(usize),
    Array(Box<Schema>),
    Record(Vec<(i32, Schema)>),
    Union(Vec<Schema>),
}

pub fn write_varint(mut value: u64, out: &mut Vec<u8>) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

pub fn write_long(value: i64, out: &mut Vec<u8>) {
    write_varint((value << 1 ^ value >> 63) as u64, out);
}

fn write_bytes(bytes: &[u8], out: &mut Vec<u8>) {
    write_long(bytes.len() as i64, out);
    out.extend(bytes);
}

fn read_long(input: &mut &[u8]) -> Option<i64> {
    let mut value = 0u64;
    for shift in (0..64).step_by(7) {
        let byte = *input.split_off_first()?;
        value |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some((value >> 1) as i64 ^ -((value & 1) as i64));
        }
    }
    None
}

fn read_bytes<'a>(input: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = usize::try_from(read_long(input)?).ok()?;
    input.split_off(..length)
}

/// The items of an array, or the entries of a map.
fn read_blocks<'a, T>(input: &mut &'a [u8], item: impl Fn(&mut &'a [u8]) -> Option<T>) -> Option<Vec<T>> {
    let (mut items, most) = (Vec::new(), input.len());
    loop {
        let count = read_long(input)?;
        if count == 0 {
            return Some(items);
        } else if count < 0 {
            read_long(input)?;
        }
        for _ in 0..count.unsigned_abs() {
            // Items of no bytes would otherwise come without end.
            items.push(item(input).filter(|_| items.len() < most)?);
        }
    }
}

impl Schema {
    /// `sizes` has the fixed types so far, since one that is used twice is only named the second time.
    fn parse(json: &Value, sizes: &mut HashMap<String, usize>) -> Option<Self> {
        if let Some(branches) = json.as_array() {
            return branches.iter().map(|branch| Self::parse(branch, sizes)).collect::<Option<_>>().map(Self::Union);
        }
        Some(match json.as_str().or(json["type"].as_str())? {
            "null" => Self::Null,
            "boolean" => Self::Boolean,
            "int" | "long" => Self::Long,
            "float" => Self::Float,
            "double" => Self::Double,
            "bytes" | "string" => Self::Bytes,
            "fixed" => {
                let size = json["size"].as_u64()?.try_into().ok()?;
                sizes.insert(json["name"].as_str()?.to_owned(), size);
                Self::Fixed(size)
            }
            "array" => Self::Array(Self::parse(&json["items"], sizes)?.into()),
            "record" => {
                let field = |field: &Value| {
                    Some((field["field-id"].as_i64()?.try_into().ok()?, Self::parse(&field["type"], sizes)?))
                };
                Self::Record(json["fields"].as_array()?.iter().map(field).collect::<Option<_>>()?)
            }
            name => Self::Fixed(*sizes.get(name)?),
        })
    }

    fn read(&self, input: &mut &[u8]) -> Option<Datum> {
        Some(match self {
            Self::Null => Datum::Null,
            Self::Boolean => Datum::Long((*input.split_off_first()?).into()),
            Self::Long => Datum::Long(read_long(input)?),
            Self::Float => Datum::Real(f32::from_le_bytes(input.split_off(..4)?.try_into().ok()?).into()),
            Self::Double => Datum::Real(f64::from_le_bytes(input.split_off(..8)?.try_into().ok()?)),
            Self::Bytes => Datum::Bytes(read_bytes(input)?.into()),
            Self::Fixed(size) => Datum::Bytes(input.split_off(..*size)?.into()),
            Self::Array(item) => Datum::List(read_blocks(input, |input| item.read(input))?),
            Self::Record(fields) => {
                let mut values = Vec::with_capacity(fields.len());
                for (id, schema) in fields {
                    values.push((*id, schema.read(input)?));
                }
                Datum::Record(values)
            }
            Self::Union(branches) => branches.get(usize::try_from(read_long(input)?).ok()?)?.read(input)?,
        })
    }

    /// A union is of null and one other type, in that order.
    fn write(&self, value: &Datum, out: &mut Vec<u8>) -> Option<()> {
        match (self, value) {
            (Self::Null, Datum::Null) => {}
            (Self::Boolean, Datum::Long(flag)) => out.push(*flag as u8),
            (Self::Long, Datum::Long(_) | Datum::Null) => write_long(value.long(), out),
            (Self::Float, Datum::Real(real)) => out.extend((*real as f32).to_le_bytes()),
            (Self::Double, Datum::Real(real)) => out.extend(real.to_le_bytes()),
            (Self::Bytes, Datum::Bytes(bytes)) => write_bytes(bytes, out),
            (Self::Fixed(size), Datum::Bytes(bytes)) => {
                // Only a decimal can be shorter, and it keeps its sign.
                let sign = if *bytes.first()? >= 0x80 { 0xff } else { 0 };
                out.extend(std::iter::repeat_n(sign, size.checked_sub(bytes.len())?));
                out.extend(bytes);
            }
            (Self::Array(schema), Datum::List(items)) => {
                if !items.is_empty() {
                    write_long(items.len() as i64, out);
                }
                for item in items {
                    schema.write(item, out)?;
                }
                out.push(0);
            }
            (Self::Record(fields), Datum::Record(_)) => {
                for (id, schema) in fields {
                    schema.write(value.get(*id), out)?;
                }
            }
            (Self::Union(branches), _) => {
                let branch = usize::from(!matches!(value, Datum::Null));
                write_long(branch as i64, out);
                branches.get(branch)?.write(value, out)?;
            }
            _ => return None,
        }
        Some(())
    }
}
