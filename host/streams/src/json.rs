//! Writes arrays' values as JSON, the way Flink's JSON format does, or as bare text.

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, StructArray};
use arrow_schema::{DataType, TimeUnit};
use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use serde::Serialize;

use crate::scalars::{write_date, write_decimal, write_time, write_timestamp};

#[derive(Clone, Copy, Default)]
pub struct JsonStyle {
    /// A `T` between date and time, and no space.
    pub is_iso: bool,
    pub has_plain_decimals: bool,
}

impl JsonStyle {
    /// What `stream read` and partition values use.
    pub const PLAIN: Self = Self { is_iso: false, has_plain_decimals: true };
}

/// Writes the value at an index.
pub type Writer<'a> = Box<dyn Fn(usize, &mut Vec<u8>) + 'a>;

fn json(value: &(impl Serialize + ?Sized), out: &mut Vec<u8>) {
    // A vector takes every write.
    let _ = serde_json::to_writer(out, value);
}

pub fn json_writer(array: &dyn Array, style: JsonStyle) -> Writer<'_> {
    let text = text_writer(array, style);
    let write: Writer = match array.data_type() {
        DataType::Utf8 => {
            let strings = array.as_string::<i32>();
            Box::new(move |index, out| json(strings.value(index), out))
        }
        DataType::Binary | DataType::Date32 | DataType::Time32(_) | DataType::Time64(_) | DataType::Timestamp(..) => {
            Box::new(move |index, out| {
                out.push(b'"');
                text(index, out);
                out.push(b'"');
            })
        }
        DataType::Float32 | DataType::Float64 => Box::new(move |index, out| {
            let start = out.len();
            text(index, out);
            if !out.last().is_some_and(u8::is_ascii_digit) {
                out.insert(start, b'"');
                out.push(b'"');
            }
        }),
        _ => text,
    };
    match array.nulls() {
        Some(nulls) => {
            Box::new(move |index, out| if nulls.is_null(index) { out.extend(b"null") } else { write(index, out) })
        }
        None => write,
    }
}

/// For values that are not null. A compound one is written as JSON.
pub fn text_writer(array: &dyn Array, style: JsonStyle) -> Writer<'_> {
    macro_rules! each {
        ($type:ty, $write:expr) => {{
            let (values, write) = (array.as_primitive::<$type>().values(), $write);
            Box::new(move |index, out| write(values[index], out))
        }};
    }
    macro_rules! number {
        ($type:ty) => {
            each!($type, |value, out: &mut Vec<u8>| json(&value, out))
        };
    }
    macro_rules! real {
        ($type:ty) => {
            each!($type, |value, out: &mut Vec<u8>| match f64::from(value) {
                f64::INFINITY => out.extend(b"Infinity"),
                f64::NEG_INFINITY => out.extend(b"-Infinity"),
                wide if wide.is_nan() => out.extend(b"NaN"),
                _ => json(&value, out),
            })
        };
    }
    let time = |unit: i128| move |count: i64, out: &mut Vec<u8>| write_time(i128::from(count) * unit, out);
    let is_instant = matches!(array.data_type(), DataType::Timestamp(_, Some(_)));
    let timestamp = |unit: i128| {
        move |count: i64, out: &mut Vec<u8>| {
            write_timestamp(i128::from(count) * unit, if style.is_iso { b'T' } else { b' ' }, out);
            out.extend(is_instant.then_some(b'Z'));
        }
    };
    match array.data_type() {
        DataType::Int8 => number!(Int8Type),
        DataType::Int16 => number!(Int16Type),
        DataType::Int32 => number!(Int32Type),
        DataType::Int64 => number!(Int64Type),
        DataType::Float32 => real!(Float32Type),
        DataType::Float64 => real!(Float64Type),
        &DataType::Decimal128(_, scale) => {
            each!(Decimal128Type, move |value, out: &mut Vec<u8>| write_decimal(
                value,
                scale,
                style.has_plain_decimals,
                out
            ))
        }
        DataType::Date32 => each!(Date32Type, write_date),
        DataType::Time32(_) => {
            each!(Time32MillisecondType, |count, out: &mut Vec<u8>| write_time(i128::from(count) * 1_000_000, out))
        }
        DataType::Time64(TimeUnit::Microsecond) => each!(Time64MicrosecondType, time(1_000)),
        DataType::Time64(_) => each!(Time64NanosecondType, time(1)),
        DataType::Timestamp(TimeUnit::Millisecond, _) => each!(TimestampMillisecondType, timestamp(1_000_000)),
        DataType::Timestamp(TimeUnit::Microsecond, _) => each!(TimestampMicrosecondType, timestamp(1_000)),
        DataType::Timestamp(..) => each!(TimestampNanosecondType, timestamp(1)),
        DataType::Boolean => Box::new(|index, out| json(&array.as_boolean().value(index), out)),
        DataType::Utf8 => Box::new(|index, out| out.extend(array.as_string::<i32>().value(index).bytes())),
        DataType::Binary => {
            Box::new(|index, out| out.extend(BASE64.encode(array.as_binary::<i32>().value(index)).bytes()))
        }
        DataType::List(_) => {
            let list = array.as_list::<i32>();
            between(*b"[]", list.value_offsets(), json_writer(list.values(), style))
        }
        DataType::Map(..) => {
            let map = array.as_map();
            let (key, value) = (text_writer(map.keys(), style), json_writer(map.values(), style));
            let entry = move |index, out: &mut Vec<u8>| {
                let mut text = Vec::new();
                key(index, &mut text);
                json(&String::from_utf8_lossy(&text), out);
                out.push(b':');
                value(index, out);
            };
            between(*b"{}", map.value_offsets(), Box::new(entry))
        }
        _ => row_writer(array.as_struct(), style),
    }
}

fn between<'a>([open, close]: [u8; 2], offsets: &'a [i32], item: Writer<'a>) -> Writer<'a> {
    Box::new(move |index, out| {
        out.push(open);
        for position in offsets[index]..offsets[index + 1] {
            out.extend((position > offsets[index]).then_some(b','));
            item(position as usize, out);
        }
        out.push(close);
    })
}

fn row_writer(rows: &StructArray, style: JsonStyle) -> Writer<'_> {
    let mut members = Vec::new();
    for (field, column) in rows.fields().iter().zip(rows.columns()) {
        let mut before = if members.is_empty() { Vec::new() } else { vec![b','] };
        json(field.name(), &mut before);
        before.push(b':');
        members.push((before, json_writer(column, style)));
    }
    Box::new(move |index, out| {
        out.push(b'{');
        for (before, write) in &members {
            out.extend_from_slice(before);
            write(index, out);
        }
        out.push(b'}');
    })
}
