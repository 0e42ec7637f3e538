//! Rows as an Iceberg table has them: under its names and field ids, and in its types.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, ArrayRef, BooleanArray, ListArray, MapArray, RecordBatch, StructArray};
use arrow_schema::{ArrowError, DataType, Field, Fields, Schema, SchemaRef, TimeUnit};
use arrow_select::filter::filter;
use arrow_select::interleave::interleave_record_batch;
use parquet::arrow::PARQUET_FIELD_ID_META_KEY;
use serde_json::Value;
use stepwell_contract::PropertyProblem;

use crate::arrays::batch_of;
use crate::datum::Datum;
use crate::format::Reader;

/// A struct type in Iceberg's JSON, in which each field also has `source`: its name in the record.
const SCHEMA: &str = "parquet.iceberg.schema";
/// The field of the record that holds the row, such as `after`.
const ROW: &str = "parquet.iceberg.row";

pub struct IcebergRows {
    row_field: Option<String>,
    columns: Vec<Target>,
    pub schema: SchemaRef,
}

struct Target {
    source: String,
    field: Arc<Field>,
    /// A struct's fields, a list's element, or a map's key and value.
    children: Vec<Target>,
}

fn primitive(name: &str) -> Option<DataType> {
    Some(match name {
        "boolean" => DataType::Boolean,
        "int" => DataType::Int32,
        "long" => DataType::Int64,
        "float" => DataType::Float32,
        "double" => DataType::Float64,
        "date" => DataType::Date32,
        "time" => DataType::Time64(TimeUnit::Microsecond),
        "timestamp" => DataType::Timestamp(TimeUnit::Microsecond, None),
        "timestamptz" => DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
        "string" => DataType::Utf8,
        "binary" => DataType::Binary,
        _ => {
            let (precision, scale) = name.strip_prefix("decimal(")?.strip_suffix(')')?.split_once(',')?;
            let precision = precision.trim().parse().ok().filter(|precision| (1..=38).contains(precision))?;
            DataType::Decimal128(precision, scale.trim().parse().ok()?)
        }
    })
}

fn fields_of(targets: &[Target]) -> Fields {
    targets.iter().map(|target| target.field.clone()).collect()
}

fn members(row: &Value) -> Option<Vec<Target>> {
    let member = |field: &Value| {
        let target = Target::read(field["name"].as_str()?, &field["id"], &field["type"], field["required"] == true)?;
        Some(Target { source: field["source"].as_str()?.to_owned(), ..target })
    };
    row["fields"].as_array().filter(|fields| !fields.is_empty())?.iter().map(member).collect()
}

impl Target {
    fn read(name: &str, id: &Value, kind: &Value, is_required: bool) -> Option<Self> {
        let part = |name: &str| {
            let is_required = name == "key" || kind[format!("{name}-required")] == true;
            Self::read(name, &kind[format!("{name}-id")], &kind[name], is_required)
        };
        let (data_type, children) = match kind["type"].as_str() {
            Some("struct") => members(kind).map(|members| (DataType::Struct(fields_of(&members)), members))?,
            Some("list") => part("element").map(|element| (DataType::List(element.field.clone()), vec![element]))?,
            Some("map") => {
                let parts = vec![part("key")?, part("value")?];
                (DataType::Map(Field::new_struct("key_value", fields_of(&parts), false).into(), false), parts)
            }
            _ => (primitive(kind.as_str()?)?, Vec::new()),
        };
        let id = (PARQUET_FIELD_ID_META_KEY.to_owned(), id.as_i64()?.to_string());
        let field = Field::new(name, data_type, !is_required).with_metadata(std::collections::HashMap::from([id]));
        Some(Self { source: name.to_owned(), field: field.into(), children })
    }

    fn convert(&self, array: &ArrayRef) -> Result<ArrayRef, ArrowError> {
        let (nulls, wanted) = (array.nulls().cloned(), self.field.data_type());
        macro_rules! each {
            ($from:ty, $to:ty, $convert:expr) => {
                Arc::new(array.as_primitive::<$from>().unary::<_, $to>($convert).with_data_type(wanted.clone()))
            };
        }
        let micros = |nanos: i64| nanos.div_euclid(1000);
        Ok(match (array.data_type(), wanted) {
            (DataType::Struct(_), DataType::Struct(fields)) => {
                Arc::new(StructArray::try_new(fields.clone(), convert_all(&self.children, array.as_struct())?, nulls)?)
            }
            (DataType::List(_), DataType::List(element)) => {
                let list = array.as_list::<i32>();
                let values = self.children[0].convert(list.values())?;
                Arc::new(ListArray::try_new(element.clone(), list.offsets().clone(), values, nulls)?)
            }
            (DataType::Map(..), DataType::Map(entry, _)) => {
                let map = array.as_map();
                let parts = convert_all(&self.children, map.entries())?;
                let entries = StructArray::try_new(fields_of(&self.children), parts, None)?;
                Arc::new(MapArray::try_new(entry.clone(), map.offsets().clone(), entries, nulls, false)?)
            }
            (given, wanted) if given == wanted => array.clone(),
            (DataType::Int8, DataType::Int32) => each!(Int8Type, Int32Type, i32::from),
            (DataType::Int16, DataType::Int32) => each!(Int16Type, Int32Type, i32::from),
            (DataType::Int8, DataType::Int64) => each!(Int8Type, Int64Type, i64::from),
            (DataType::Int16, DataType::Int64) => each!(Int16Type, Int64Type, i64::from),
            (DataType::Int32, DataType::Int64) => each!(Int32Type, Int64Type, i64::from),
            (DataType::Float32, DataType::Float64) => each!(Float32Type, Float64Type, f64::from),
            (DataType::Decimal128(digits, scale), DataType::Decimal128(room, same))
                if digits <= room && scale == same =>
            {
                each!(Decimal128Type, Decimal128Type, |value| value)
            }
            (DataType::Time32(_), DataType::Time64(_)) => {
                each!(Time32MillisecondType, Time64MicrosecondType, |millis| i64::from(millis) * 1000)
            }
            (DataType::Time64(_), DataType::Time64(_)) => each!(Time64NanosecondType, Time64MicrosecondType, micros),
            (DataType::Timestamp(TimeUnit::Millisecond, _), DataType::Timestamp(..)) => {
                each!(TimestampMillisecondType, TimestampMicrosecondType, |millis| millis.saturating_mul(1000))
            }
            (DataType::Timestamp(TimeUnit::Nanosecond, _), DataType::Timestamp(..)) => {
                each!(TimestampNanosecondType, TimestampMicrosecondType, micros)
            }
            (given, wanted) => {
                return Err(ArrowError::CastError(format!("`{}` is {given}, and not {wanted}", self.source)));
            }
        })
    }
}

fn column<'a>(rows: &'a StructArray, name: &str) -> Result<&'a ArrayRef, ArrowError> {
    rows.column_by_name(name).ok_or_else(|| ArrowError::SchemaError(format!("there is no field `{name:.100}`")))
}

fn convert_all(targets: &[Target], rows: &StructArray) -> Result<Vec<ArrayRef>, ArrowError> {
    targets.iter().map(|target| target.convert(column(rows, &target.source)?)).collect()
}

impl IcebergRows {
    /// Absent if the format does not ask for them. `records` is the schema of what will be converted.
    pub fn read(format: &Reader, records: &SchemaRef) -> Result<Option<Self>, PropertyProblem> {
        let Some(written) = format.0.get(SCHEMA) else { return Ok(None) };
        let problem = |cause: String| PropertyProblem::new(SCHEMA, cause, "tell the plugin's author");
        let columns = serde_json::from_str(written).ok().and_then(|row| members(&row));
        let columns = columns.ok_or_else(|| problem("this is no schema of an Iceberg table".into()))?;
        let schema = Arc::new(Schema::new(fields_of(&columns)));
        let rows = Self { row_field: format.0.get(ROW).cloned(), columns, schema };
        let converted = rows.convert(RecordBatch::new_empty(records.clone()));
        converted.map_err(|error| problem(format!("the records do not fit it: {error}")))?;
        Ok(Some(rows))
    }

    /// A record that has no row gives one of zeros, which must go to no file.
    pub fn convert(&self, records: RecordBatch) -> Result<RecordBatch, ArrowError> {
        let records = StructArray::from(records);
        let rows = match &self.row_field {
            Some(name) => column(&records, name)?
                .as_struct_opt()
                .ok_or_else(|| ArrowError::SchemaError(format!("`{name:.100}` is no row")))?,
            None => &records,
        };
        let Some(present) = rows.nulls().filter(|nulls| nulls.null_count() > 0) else {
            return RecordBatch::try_new(self.schema.clone(), convert_all(&self.columns, rows)?);
        };
        // Under a null row, even a required field may be null.
        let kept = filter(rows, &BooleanArray::new(present.inner().clone(), None))?;
        let kept = RecordBatch::try_new(self.schema.clone(), convert_all(&self.columns, kept.as_struct())?)?;
        let mut places = vec![(1, 0); rows.len()];
        for (number, index) in present.valid_indices().enumerate() {
            places[index] = (0, number);
        }
        interleave_record_batch(&[&kept, &batch_of(&self.schema, &[Datum::Null])?], &places)
    }
}
