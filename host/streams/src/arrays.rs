//! Arrow's types for a stream's, and arrays of checked values.

use std::sync::Arc;

use arrow_array::types::*;
use arrow_array::{
    ArrayRef, BinaryArray, BooleanArray, ListArray, MapArray, PrimitiveArray, RecordBatch, StringArray, StructArray,
};
use arrow_buffer::{NullBuffer, OffsetBuffer};
use arrow_schema::{ArrowError, DataType, Field, Fields, Schema, SchemaRef, TimeUnit};
use stepwell_config::streams::{Column, FieldType, TypeKind};

use crate::datum::Datum;

pub fn schema_of(columns: &[Column]) -> SchemaRef {
    Arc::new(Schema::new(fields_of(columns)))
}

fn fields_of(columns: &[Column]) -> Fields {
    columns.iter().map(|column| field_of(&column.name, &column.data_type)).collect()
}

fn field_of(name: &str, data_type: &FieldType) -> Field {
    let unit = |digits| match digits {
        0..=3 => TimeUnit::Millisecond,
        4..=6 => TimeUnit::Microsecond,
        _ => TimeUnit::Nanosecond,
    };
    let arrow_type = match &data_type.kind {
        TypeKind::Text(_) => DataType::Utf8,
        TypeKind::Bytes(_) => DataType::Binary,
        TypeKind::Decimal { precision, scale } => DataType::Decimal128(*precision, *scale as i8),
        TypeKind::Integer(8) => DataType::Int8,
        TypeKind::Integer(16) => DataType::Int16,
        TypeKind::Integer(32) | TypeKind::YearInterval => DataType::Int32,
        TypeKind::Integer(_) | TypeKind::DayInterval => DataType::Int64,
        TypeKind::Float => DataType::Float32,
        TypeKind::Double => DataType::Float64,
        TypeKind::Boolean => DataType::Boolean,
        TypeKind::Date => DataType::Date32,
        TypeKind::Time(0..=3) => DataType::Time32(TimeUnit::Millisecond),
        TypeKind::Time(digits) => DataType::Time64(unit(*digits)),
        TypeKind::Timestamp { digits, is_instant } => {
            DataType::Timestamp(unit(*digits), is_instant.then(|| "UTC".into()))
        }
        // The inner names are Parquet's.
        TypeKind::Array(item) => DataType::List(field_of("element", item).into()),
        TypeKind::Map(key, value) => {
            let entry = Field::new_struct("key_value", vec![field_of("key", key), field_of("value", value)], false);
            DataType::Map(entry.into(), false)
        }
        TypeKind::Row(columns) => DataType::Struct(fields_of(columns)),
    };
    Field::new(name, arrow_type, data_type.is_nullable)
}

pub fn batch_of(schema: &SchemaRef, rows: &[Datum]) -> Result<RecordBatch, ArrowError> {
    RecordBatch::try_new(schema.clone(), children(schema.fields(), &rows.iter().collect::<Vec<_>>())?)
}

fn children(fields: &Fields, rows: &[&Datum]) -> Result<Vec<ArrayRef>, ArrowError> {
    let column = |index| rows.iter().map(|row| row.items().get(index).unwrap_or(&Datum::Null)).collect::<Vec<_>>();
    fields.iter().enumerate().map(|(index, field)| array_of(field, &column(index))).collect()
}

/// A `NOT NULL` field of a row that is null gets a zero, which no reader sees.
pub fn array_of(field: &Field, data: &[&Datum]) -> Result<ArrayRef, ArrowError> {
    let validity = || NullBuffer::from_iter(data.iter().map(|datum| !matches!(datum, Datum::Null)));
    let nulls = field.is_nullable().then(validity).filter(|nulls| nulls.null_count() > 0);
    let wholes = data.iter().map(|datum| if let Datum::Whole(whole) = datum { *whole } else { 0 });
    let reals = data.iter().map(|datum| if let Datum::Real(real) = datum { *real } else { 0.0 });
    let flat = || data.iter().flat_map(|datum| datum.items()).collect::<Vec<_>>();
    let offsets = || OffsetBuffer::from_lengths(data.iter().map(|datum| datum.items().len()));
    macro_rules! primitive {
        ($type:ty, $values:ident) => {
            Arc::new(
                PrimitiveArray::<$type>::try_new($values.map(|value| value as _).collect(), nulls)?
                    .with_data_type(field.data_type().clone()),
            )
        };
    }
    Ok(match field.data_type() {
        DataType::Int8 => primitive!(Int8Type, wholes),
        DataType::Int16 => primitive!(Int16Type, wholes),
        DataType::Int32 => primitive!(Int32Type, wholes),
        DataType::Int64 => primitive!(Int64Type, wholes),
        DataType::Float32 => primitive!(Float32Type, reals),
        DataType::Float64 => primitive!(Float64Type, reals),
        DataType::Decimal128(..) => primitive!(Decimal128Type, wholes),
        DataType::Date32 => primitive!(Date32Type, wholes),
        DataType::Time32(_) => primitive!(Time32MillisecondType, wholes),
        DataType::Time64(TimeUnit::Microsecond) => primitive!(Time64MicrosecondType, wholes),
        DataType::Time64(_) => primitive!(Time64NanosecondType, wholes),
        DataType::Timestamp(TimeUnit::Millisecond, _) => primitive!(TimestampMillisecondType, wholes),
        DataType::Timestamp(TimeUnit::Microsecond, _) => primitive!(TimestampMicrosecondType, wholes),
        DataType::Timestamp(..) => primitive!(TimestampNanosecondType, wholes),
        DataType::Boolean => Arc::new(BooleanArray::new(wholes.map(|whole| whole != 0).collect(), nulls)),
        DataType::List(item) => Arc::new(ListArray::try_new(item.clone(), offsets(), array_of(item, &flat())?, nulls)?),
        DataType::Map(entry, _) => {
            let entries = StructArray::from(array_of(entry, &flat())?.to_data());
            Arc::new(MapArray::try_new(entry.clone(), offsets(), entries, nulls, false)?)
        }
        DataType::Struct(fields) => Arc::new(StructArray::try_new(fields.clone(), children(fields, data)?, nulls)?),
        text_or_bytes => {
            let values = data.iter().map(|datum| if let Datum::Bytes(bytes) = datum { bytes.as_slice() } else { &[] });
            let (offsets, values, _) = BinaryArray::from_iter_values(values).into_parts();
            match text_or_bytes {
                DataType::Utf8 => Arc::new(StringArray::try_new(offsets, values, nulls)?),
                _ => Arc::new(BinaryArray::try_new(offsets, values, nulls)?),
            }
        }
    })
}
