//! Arrow's types for a stream's, and arrays of checked values.

use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::{ArrowError, DataType, Field, Fields, Schema, SchemaRef, TimeUnit};
use stepwell_config::streams::{Column, FieldType, TypeKind};

use crate::builder::Builder;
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
    filled(Builder::of_rows(schema.fields()), rows).finish_batch(schema)
}

pub fn array_of(field: &Field, data: &[Datum]) -> Result<ArrayRef, ArrowError> {
    filled(Builder::new(field.data_type()), data).finish(field, data.len())
}

fn filled(mut builder: Builder, data: &[Datum]) -> Builder {
    for (index, datum) in data.iter().enumerate() {
        builder.set(index, datum);
    }
    builder
}
