//! Flink's types as Arrow's. Here everything may be null, and a length is no part of a type.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Fields, IntervalUnit, Schema, SchemaRef, TimeUnit};
use stepwell_config::streams::{Column, TypeKind, UNBOUNDED};

pub const MOMENT: DataType = DataType::Timestamp(TimeUnit::Millisecond, None);
pub const SPAN: DataType = DataType::Duration(TimeUnit::Millisecond);
pub const MONTHS: DataType = DataType::Interval(IntervalUnit::YearMonth);
pub const MOST_DIGITS: u8 = 38;

pub fn instant() -> DataType {
    DataType::Timestamp(TimeUnit::Millisecond, Some("UTC".into()))
}

pub fn list_of(item: DataType) -> DataType {
    DataType::List(Field::new("element", item, true).into())
}

pub fn map_of(key: DataType, value: DataType) -> DataType {
    DataType::Map(
        Field::new_struct("key_value", vec![Field::new("key", key, false), Field::new("value", value, true)], false)
            .into(),
        false,
    )
}

fn fields_of<N: Into<String>>(fields: impl IntoIterator<Item = (N, DataType)>) -> Fields {
    fields.into_iter().map(|(name, data_type)| Field::new(name, data_type, true)).collect()
}

pub fn row_of<N: Into<String>>(fields: impl IntoIterator<Item = (N, DataType)>) -> DataType {
    DataType::Struct(fields_of(fields))
}

pub fn schema_of<N: Into<String>>(fields: impl IntoIterator<Item = (N, DataType)>) -> SchemaRef {
    Arc::new(Schema::new(fields_of(fields)))
}

/// An array's item, a map's key and value, or a row's fields.
pub fn parts_of(data_type: &DataType) -> Vec<&DataType> {
    match data_type {
        DataType::List(item) => vec![item.data_type()],
        DataType::Map(entry, _) => parts_of(entry.data_type()),
        DataType::Struct(fields) => fields.iter().map(|field| field.data_type()).collect(),
        _ => Vec::new(),
    }
}

pub fn digits_of(unit: TimeUnit) -> u8 {
    3 * unit as u8
}

pub fn engine_type(kind: &TypeKind) -> DataType {
    let unit = |digits: u8| {
        [TimeUnit::Second, TimeUnit::Millisecond, TimeUnit::Microsecond, TimeUnit::Nanosecond]
            [usize::from(digits.div_ceil(3))]
    };
    match kind {
        TypeKind::Text(_) => DataType::Utf8,
        TypeKind::Bytes(_) => DataType::Binary,
        TypeKind::Decimal { precision, scale } => DataType::Decimal128(*precision, *scale as i8),
        TypeKind::Integer(8) => DataType::Int8,
        TypeKind::Integer(16) => DataType::Int16,
        TypeKind::Integer(32) => DataType::Int32,
        TypeKind::Integer(_) => DataType::Int64,
        TypeKind::Float => DataType::Float32,
        TypeKind::Double => DataType::Float64,
        TypeKind::Boolean => DataType::Boolean,
        TypeKind::Date => DataType::Date32,
        TypeKind::Time(digits @ 0..=3) => DataType::Time32(unit(*digits)),
        TypeKind::Time(digits) => DataType::Time64(unit(*digits)),
        TypeKind::Timestamp { digits, is_instant } => {
            DataType::Timestamp(unit(*digits), is_instant.then(|| "UTC".into()))
        }
        TypeKind::YearInterval => MONTHS,
        TypeKind::DayInterval => SPAN,
        TypeKind::Array(item) => list_of(engine_type(&item.kind)),
        TypeKind::Map(key, value) => map_of(engine_type(&key.kind), engine_type(&value.kind)),
        TypeKind::Row(columns) => {
            row_of(columns.iter().map(|column| (&column.name, engine_type(&column.data_type.kind))))
        }
    }
}

/// A bare `NULL` is taken for text.
pub fn kind_of(data_type: &DataType) -> TypeKind {
    let part = |index: usize| kind_of(parts_of(data_type)[index]);
    match data_type {
        DataType::Binary => TypeKind::Bytes(UNBOUNDED),
        DataType::Decimal128(precision, scale) => TypeKind::Decimal { precision: *precision, scale: *scale as u8 },
        whole if whole.is_integer() => TypeKind::Integer(8 * whole.primitive_width().unwrap_or(8) as u8),
        DataType::Float32 => TypeKind::Float,
        DataType::Float64 => TypeKind::Double,
        DataType::Boolean => TypeKind::Boolean,
        DataType::Date32 => TypeKind::Date,
        DataType::Time32(unit) | DataType::Time64(unit) => TypeKind::Time(digits_of(*unit)),
        DataType::Timestamp(unit, zone) => TypeKind::Timestamp { digits: digits_of(*unit), is_instant: zone.is_some() },
        DataType::Interval(_) => TypeKind::YearInterval,
        DataType::Duration(_) => TypeKind::DayInterval,
        DataType::List(_) => TypeKind::Array(part(0).nullable().into()),
        DataType::Map(..) => TypeKind::Map(part(0).required().into(), part(1).nullable().into()),
        DataType::Struct(fields) => TypeKind::Row(
            fields.iter().map(|field| Column::new(field.name(), kind_of(field.data_type()).nullable())).collect(),
        ),
        _ => TypeKind::Text(UNBOUNDED),
    }
}

pub fn names_of<'a>(types: impl IntoIterator<Item = &'a DataType>) -> String {
    let name =
        |data_type: &DataType| if data_type.is_null() { "NULL".to_owned() } else { kind_of(data_type).to_string() };
    types.into_iter().map(name).collect::<Vec<_>>().join(", ")
}

/// The digits before and after the point of an integer or a decimal.
pub fn exact_digits(data_type: &DataType) -> Option<(u8, u8)> {
    Some(match data_type {
        DataType::Int8 => (3, 0),
        DataType::Int16 => (5, 0),
        DataType::Int32 => (10, 0),
        DataType::Int64 => (19, 0),
        DataType::Decimal128(precision, scale) => (precision - *scale as u8, *scale as u8),
        _ => return None,
    })
}

pub fn scale_of(data_type: &DataType) -> u8 {
    exact_digits(data_type).map_or(0, |(_, scale)| scale)
}

/// The narrowest type that both fit in.
pub fn common(a: &DataType, b: &DataType) -> Option<DataType> {
    use DataType::*;
    let parts = || parts_of(a).into_iter().zip(parts_of(b)).map(|(a, b)| common(a, b)).collect::<Option<Vec<_>>>();
    Some(match (a, b) {
        (Null, other) | (other, Null) => other.clone(),
        _ if a == b => a.clone(),
        _ if a.is_integer() && b.is_integer() => if a.primitive_width() > b.primitive_width() { a } else { b }.clone(),
        _ if let Some((a, b)) = exact_digits(a).zip(exact_digits(b)) => {
            let scale = a.1.max(b.1).min(MOST_DIGITS - a.0.max(b.0));
            Decimal128(a.0.max(b.0) + scale, scale as i8)
        }
        (Float32, other) | (other, Float32) if other.is_integer() => Float32,
        _ if a.is_numeric() && b.is_numeric() => Float64,
        (Timestamp(unit, zone), Timestamp(other, other_zone)) => {
            Timestamp(*unit.max(other), zone.clone().or(other_zone.clone()))
        }
        (Date32, other @ Timestamp(..)) | (other @ Timestamp(..), Date32) => other.clone(),
        (Time32(unit) | Time64(unit), Time32(other) | Time64(other)) => if unit > other { a } else { b }.clone(),
        (List(_), List(_)) => list_of(parts()?.pop()?),
        (Map(..), Map(..)) => parts().map(|parts| map_of(parts[0].clone(), parts[1].clone()))?,
        (Struct(fields), Struct(others)) if fields.len() == others.len() => {
            row_of(fields.iter().map(|field| field.name()).zip(parts()?))
        }
        _ => return None,
    })
}

/// Whether Flink would write a value of the one type to a column of the other with no `CAST`.
pub fn is_assignable(from: &DataType, to: &DataType) -> bool {
    use DataType::*;
    match (from, to) {
        (Null, _)
        | (Timestamp(..), Timestamp(..) | Date32)
        | (Time32(_) | Time64(_) | Timestamp(..), Time32(_) | Time64(_)) => true,
        (_, Decimal128(..) | Float64) => from.is_numeric(),
        (_, Float32) => from.is_numeric() && *from != Float64,
        (List(_), List(_)) | (Map(..), Map(..)) | (Struct(_), Struct(_)) => {
            let (from, to) = (parts_of(from), parts_of(to));
            from.len() == to.len() && from.into_iter().zip(to).all(|(from, to)| is_assignable(from, to))
        }
        _ => from == to || (from.is_integer() && to.is_integer() && from.primitive_width() < to.primitive_width()),
    }
}

/// The type of `window_time`, for a window over a time of this type.
pub fn window_time(time: DataType) -> DataType {
    if let DataType::Timestamp(_, zone) = time { DataType::Timestamp(TimeUnit::Millisecond, zone) } else { MOMENT }
}
