//! One record as a bare Avro datum, as a Kafka message holds it. Its schema is the one that Flink derives from the
//! fields: a type that may be null is the union `["null", type]`.

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use serde_json::{Map, Value};
use stepwell_config::streams::{Column, FieldType, TypeKind};

use crate::datum::{Datum, unit_nanos};
use crate::scalars::{NANOS_IN_A_DAY, date_time, write_date, write_decimal, write_time, write_timestamp};

pub(crate) fn put_long(number: i64, out: &mut Vec<u8>) {
    let mut rest = ((number << 1) ^ (number >> 63)) as u64;
    while rest >= 0x80 {
        out.push(rest as u8 | 0x80);
        rest >>= 7;
    }
    out.push(rest as u8);
}

pub(crate) fn put_bytes(bytes: &[u8], out: &mut Vec<u8>) {
    put_long(bytes.len() as i64, out);
    out.extend(bytes);
}

/// Of a number that is big-endian, in two's complement.
pub(crate) fn shortest_bytes(bytes: &[u8; 16]) -> &[u8] {
    let number = i128::from_be_bytes(*bytes);
    let spare_bytes = ((number ^ (number >> 127)).leading_zeros() - 1) / 8;
    &bytes[spare_bytes as usize..]
}

fn put_block(items: &[Datum], out: &mut Vec<u8>, put: impl Fn(&Datum, &mut Vec<u8>)) {
    if !items.is_empty() {
        put_long(items.len() as i64, out);
        items.iter().for_each(|item| put(item, out));
    }
    out.push(0);
}

pub fn write_row(columns: &[Column], row: &Datum, out: &mut Vec<u8>) {
    columns.iter().zip(row.items()).for_each(|(column, field)| write(&column.data_type, field, out));
}

fn write(data_type: &FieldType, datum: &Datum, out: &mut Vec<u8>) {
    if data_type.is_nullable {
        put_long(i64::from(!matches!(datum, Datum::Null)), out);
    }
    match (&data_type.kind, datum) {
        (_, Datum::Null) => {}
        (TypeKind::Boolean, Datum::Whole(flag)) => out.push(*flag as u8),
        (TypeKind::Decimal { .. }, Datum::Whole(scaled)) => put_bytes(shortest_bytes(&scaled.to_be_bytes()), out),
        (_, Datum::Whole(whole)) => put_long(*whole as i64, out),
        (TypeKind::Float, Datum::Real(real)) => out.extend((*real as f32).to_le_bytes()),
        (_, Datum::Real(real)) => out.extend(real.to_le_bytes()),
        (_, Datum::Bytes(bytes)) => put_bytes(bytes, out),
        (TypeKind::Row(columns), row) => write_row(columns, row, out),
        (TypeKind::Array(item_type), Datum::List(items)) => {
            put_block(items, out, |item, out| write(item_type, item, out))
        }
        (TypeKind::Map(_, value_type), Datum::List(entries)) => put_block(entries, out, |entry, out| {
            if let [Datum::Bytes(key), value] = entry.items() {
                put_bytes(key, out);
                write(value_type, value, out);
            }
        }),
        (_, Datum::List(_)) => {}
    }
}

/// Absent unless all the bytes are one datum of these fields.
pub fn read_row(columns: &[Column], bytes: &[u8]) -> Option<Map<String, Value>> {
    let mut reader = Reader(bytes);
    reader.row(columns).filter(|_| reader.0.is_empty())
}

pub(crate) struct Reader<'a>(pub &'a [u8]);

fn text(write: impl FnOnce(&mut Vec<u8>)) -> Value {
    crate::records::text(write).into()
}

fn decimal(bytes: &[u8], scale: u8) -> Option<Value> {
    let (first, rest) = bytes.split_first().filter(|_| bytes.len() <= 16)?;
    let scaled = rest.iter().fold(i128::from(*first as i8), |sum, byte| sum << 8 | i128::from(*byte));
    Some(text(|out| write_decimal(scaled, scale as i8, true, out)))
}

impl<'a> Reader<'a> {
    pub fn long(&mut self) -> Option<i64> {
        let length = self.0.iter().take(10).position(|byte| *byte < 0x80)? + 1;
        let zigzag = self.0.split_off(..length)?.iter().rev().fold(0u64, |sum, byte| sum << 7 | u64::from(byte & 0x7f));
        Some((zigzag >> 1) as i64 ^ -((zigzag & 1) as i64))
    }

    pub fn bytes(&mut self) -> Option<&'a [u8]> {
        let length = usize::try_from(self.long()?).ok()?;
        self.0.split_off(..length)
    }

    pub fn string(&mut self) -> Option<String> {
        String::from_utf8(self.bytes()?.to_vec()).ok()
    }

    pub fn fixed<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.0.split_off(..N)?.try_into().ok()
    }

    pub fn blocks<T>(&mut self, mut item: impl FnMut(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        let mut items = Vec::new();
        loop {
            // No item is shorter than a byte, so a count cannot ask for more than the message has.
            let count = self.long().filter(|count| count.unsigned_abs() <= self.0.len() as u64)?;
            match count {
                0 => return Some(items),
                ..0 => drop(self.long()?),
                _ => {}
            }
            for _ in 0..count.abs() {
                items.push(item(self)?);
            }
        }
    }

    fn row(&mut self, columns: &[Column]) -> Option<Map<String, Value>> {
        columns.iter().map(|column| Some((column.name.clone(), self.value(&column.data_type)?))).collect()
    }

    pub fn value(&mut self, data_type: &FieldType) -> Option<Value> {
        if data_type.is_nullable && self.long().filter(|branch| matches!(branch, 0 | 1))? == 0 {
            return Some(Value::Null);
        }
        let real = |real: f64| if real.is_finite() { real.into() } else { real.to_string().into() };
        let in_calendar = |nanos: i128| date_time(nanos).map(|_| nanos);
        Some(match &data_type.kind {
            TypeKind::Text(_) => self.string()?.into(),
            TypeKind::Bytes(_) => BASE64.encode(self.bytes()?).into(),
            TypeKind::Boolean => (self.fixed().filter(|[byte]| *byte <= 1)? == [1]).into(),
            TypeKind::Float => real(f32::from_le_bytes(self.fixed()?).into()),
            TypeKind::Double => real(f64::from_le_bytes(self.fixed()?)),
            TypeKind::Integer(_) | TypeKind::YearInterval | TypeKind::DayInterval => self.long()?.into(),
            TypeKind::Decimal { scale, .. } => decimal(self.bytes()?, *scale)?,
            TypeKind::Date => {
                let days = i32::try_from(self.long()?).ok()?;
                in_calendar(i128::from(days) * NANOS_IN_A_DAY).map(|_| text(|out| write_date(days, out)))?
            }
            TypeKind::Time(digits) => {
                let nanos = i128::from(self.long()?) * unit_nanos(*digits);
                (0..NANOS_IN_A_DAY).contains(&nanos).then(|| text(|out| write_time(nanos, out)))?
            }
            TypeKind::Timestamp { digits, .. } => {
                let nanos = in_calendar(i128::from(self.long()?) * unit_nanos(*digits))?;
                text(|out| write_timestamp(nanos, b' ', out))
            }
            TypeKind::Array(item) => self.blocks(|reader| reader.value(item))?.into(),
            TypeKind::Map(_, value) => {
                self.blocks(|reader| Some((reader.string()?, reader.value(value)?)))?.into_iter().collect()
            }
            TypeKind::Row(columns) => self.row(columns)?.into(),
        })
    }
}
