//! Avro container files. What Avro has no type for is written as one with the same layout, so that nothing is lost.

use std::collections::HashSet;
use std::io::Write;
use std::sync::Arc;

use arrow_array::{Array, RecordBatch, StructArray};
use arrow_avro::compression::CompressionCodec;
use arrow_avro::writer::WriterBuilder;
use arrow_avro::writer::format::AvroOcfFormat;
use arrow_data::ArrayData;
use arrow_schema::{ArrowError, DataType, FieldRef, Fields, Schema, SchemaRef, TimeUnit};
use stepwell_contract::Result;

use crate::{fault, scratch_failure};

pub fn write(schema: &SchemaRef, batches: impl Iterator<Item = Result<RecordBatch>>, out: impl Write) -> Result<()> {
    let fields = avro_fields(schema.fields());
    let builder = WriterBuilder::new(Schema::new(fields.clone())).with_compression(Some(CompressionCodec::Snappy));
    let mut writer = builder.build::<_, AvroOcfFormat>(out).map_err(scratch_failure)?;
    for batch in batches {
        let rows = retyped(StructArray::from(batch?).into_data(), &DataType::Struct(fields.clone())).map_err(fault)?;
        writer.write(&StructArray::from(rows).into()).map_err(scratch_failure)?;
    }
    writer.finish().map_err(scratch_failure)
}

/// Avro's names have only ASCII letters, digits and `_`.
fn avro_fields(fields: &Fields) -> Fields {
    let plain = |name: &str| {
        let start = if name.starts_with(|first: char| first.is_ascii_digit()) { "_" } else { "" };
        start.to_owned() + &name.replace(|each: char| !each.is_ascii_alphanumeric(), "_")
    };
    let mut taken: HashSet<String> = fields.iter().map(|field| field.name().clone()).collect();
    let renamed = |field: &FieldRef| {
        let mut name = plain(field.name());
        while name != *field.name() && !taken.insert(name.clone()) {
            name.push('_');
        }
        field.as_ref().clone().with_name(name).with_data_type(avro_type(field.data_type()))
    };
    fields.iter().map(renamed).collect()
}

fn avro_type(data_type: &DataType) -> DataType {
    let inner = |field: &FieldRef| Arc::new(field.as_ref().clone().with_data_type(avro_type(field.data_type())));
    match data_type {
        DataType::Time64(TimeUnit::Nanosecond) => DataType::Int64,
        DataType::Map(entry, _) => match entry.data_type() {
            DataType::Struct(pair) if *pair[0].data_type() == DataType::Utf8 => DataType::Map(inner(entry), false),
            _ => DataType::List(inner(entry)),
        },
        DataType::List(item) => DataType::List(inner(item)),
        DataType::Struct(fields) => DataType::Struct(avro_fields(fields)),
        same => same.clone(),
    }
}

fn retyped(data: ArrayData, to: &DataType) -> Result<ArrayData, ArrowError> {
    let inner = match to {
        _ if data.data_type() == to => return Ok(data),
        DataType::List(item) | DataType::Map(item, _) => std::slice::from_ref(item),
        DataType::Struct(fields) => fields,
        _ => &[],
    };
    let children = data.child_data().iter().zip(inner).map(|(child, field)| retyped(child.clone(), field.data_type()));
    let children = children.collect::<Result<_, _>>()?;
    data.into_builder().data_type(to.clone()).child_data(children).build()
}
