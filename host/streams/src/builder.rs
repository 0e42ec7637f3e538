//! Gathers checked values by column, until they become an Arrow array.

use std::sync::Arc;

use arrow_array::types::*;
use arrow_array::{
    ArrayRef, BinaryArray, BooleanArray, ListArray, MapArray, PrimitiveArray, RecordBatch, StringArray, StructArray,
};
use arrow_buffer::{BooleanBuffer, NullBuffer, OffsetBuffer};
use arrow_schema::{ArrowError, DataType, Field, Fields, SchemaRef, TimeUnit};

use crate::datum::Datum;

/// Values are set in the order of their indexes. One that is passed over is null, so a null row costs its fields nothing.
pub struct Builder {
    is_valid: Vec<bool>,
    values: Values,
}

enum Values {
    Wholes(Vec<i128>),
    Reals(Vec<f64>),
    Bytes { starts: Vec<usize>, bytes: Vec<u8> },
    List { starts: Vec<usize>, items: Box<Builder> },
    Row(Vec<Builder>),
}

impl Builder {
    pub fn new(data_type: &DataType) -> Self {
        let values = match data_type {
            DataType::Float32 | DataType::Float64 => Values::Reals(Vec::new()),
            DataType::Utf8 | DataType::Binary => Values::Bytes { starts: Vec::new(), bytes: Vec::new() },
            DataType::List(item) | DataType::Map(item, _) => {
                Values::List { starts: Vec::new(), items: Box::new(Self::new(item.data_type())) }
            }
            DataType::Struct(fields) => return Self::of_rows(fields),
            _ => Values::Wholes(Vec::new()),
        };
        Self { is_valid: Vec::new(), values }
    }

    pub fn of_rows(fields: &Fields) -> Self {
        let fields = fields.iter().map(|field| Self::new(field.data_type())).collect();
        Self { is_valid: Vec::new(), values: Values::Row(fields) }
    }

    pub fn len(&self) -> usize {
        self.is_valid.len()
    }

    pub fn has(&self, index: usize) -> bool {
        self.is_valid.get(index) == Some(&true)
    }

    /// Of a row. Any other has none.
    pub fn fields(&self) -> &[Self] {
        if let Values::Row(fields) = &self.values { fields } else { &[] }
    }

    /// The text or bytes at `index`, which must be the last.
    pub fn last_bytes(&self, index: usize) -> Option<&[u8]> {
        let Values::Bytes { starts, bytes } = &self.values else { return None };
        bytes.get(*starts.get(index)?..)
    }

    /// Adds nulls up to `len`.
    fn pad(&mut self, len: usize) {
        self.is_valid.resize(len, false);
        match &mut self.values {
            Values::Wholes(wholes) => wholes.resize(len, 0),
            Values::Reals(reals) => reals.resize(len, 0.0),
            Values::Bytes { starts, bytes } => starts.resize(len, bytes.len()),
            Values::List { starts, items } => starts.resize(len, items.len()),
            Values::Row(_) => {}
        }
    }

    #[inline]
    fn start(&mut self, index: usize) -> &mut Values {
        if self.len() < index {
            self.pad(index);
        }
        self.is_valid.push(true);
        &mut self.values
    }

    pub fn set_null(&mut self, index: usize) {
        self.pad(index + 1);
    }

    #[inline]
    pub fn set_bytes(&mut self, index: usize, value: &[u8]) {
        if let Values::Bytes { starts, bytes } = self.start(index) {
            starts.push(bytes.len());
            bytes.extend_from_slice(value);
        }
    }

    /// Gives the fields, each to be set at the same index.
    pub fn start_row(&mut self, index: usize) -> &mut [Self] {
        if let Values::Row(fields) = self.start(index) { fields } else { &mut [] }
    }

    /// Gives the items, to be added at their end.
    pub fn start_list(&mut self, index: usize) -> Option<&mut Self> {
        let Values::List { starts, items } = self.start(index) else { return None };
        starts.push(items.len());
        Some(items)
    }

    /// A checked value is of its column's kind.
    pub fn set(&mut self, index: usize, datum: &Datum) {
        match (datum, &self.values) {
            (Datum::Null, _) => self.set_null(index),
            (Datum::Bytes(bytes), _) => self.set_bytes(index, bytes),
            (Datum::List(values), Values::Row(_)) => {
                for (field, value) in self.start_row(index).iter_mut().zip(values) {
                    field.set(index, value);
                }
            }
            (Datum::List(values), _) => {
                let Some(items) = self.start_list(index) else { return };
                for value in values {
                    items.set(items.len(), value);
                }
            }
            (Datum::Whole(whole), _) => {
                if let Values::Wholes(wholes) = self.start(index) {
                    wholes.push(*whole);
                }
            }
            (Datum::Real(real), _) => {
                if let Values::Reals(reals) = self.start(index) {
                    reals.push(*real);
                }
            }
        }
    }

    /// Takes back the values from `len` on, even one that is only partly set.
    pub fn truncate(&mut self, len: usize) {
        self.is_valid.truncate(len);
        match &mut self.values {
            Values::Wholes(wholes) => wholes.truncate(len),
            Values::Reals(reals) => reals.truncate(len),
            Values::Bytes { starts, bytes } => {
                bytes.truncate(starts.get(len).copied().unwrap_or(usize::MAX));
                starts.truncate(len);
            }
            Values::List { starts, items } => {
                items.truncate(starts.get(len).copied().unwrap_or(usize::MAX));
                starts.truncate(len);
            }
            Values::Row(fields) => fields.iter_mut().for_each(|field| field.truncate(len)),
        }
    }

    /// Takes its rows, and leaves it empty.
    pub fn finish_batch(&mut self, schema: &SchemaRef) -> Result<RecordBatch, ArrowError> {
        let rows = self.len();
        self.is_valid.clear();
        let fields = if let Values::Row(fields) = &mut self.values { &mut fields[..] } else { &mut [] };
        RecordBatch::try_new(schema.clone(), finish_all(fields, schema.fields(), rows)?)
    }

    /// Takes `len` values, and leaves it empty. A `NOT NULL` field of a row that is null gets a zero, which no reader sees.
    pub fn finish(&mut self, field: &Field, len: usize) -> Result<ArrayRef, ArrowError> {
        self.pad(len);
        let validity = || NullBuffer::new(BooleanBuffer::collect_bool(len, |index| self.is_valid[index]));
        let nulls = (field.is_nullable() && self.is_valid.contains(&false)).then(validity);
        let array: ArrayRef = match (&mut self.values, field.data_type()) {
            (Values::Wholes(wholes), data_type) => of_wholes(wholes, data_type, nulls)?,
            (Values::Reals(reals), DataType::Float32) => {
                primitive::<Float32Type>(reals.iter().map(|real| *real as f32), field.data_type(), nulls)?
            }
            (Values::Reals(reals), data_type) => primitive::<Float64Type>(reals.iter().copied(), data_type, nulls)?,
            (Values::Bytes { starts, bytes }, DataType::Utf8) => {
                Arc::new(StringArray::try_new(offsets(starts, bytes.len())?, std::mem::take(bytes).into(), nulls)?)
            }
            (Values::Bytes { starts, bytes }, _) => {
                Arc::new(BinaryArray::try_new(offsets(starts, bytes.len())?, std::mem::take(bytes).into(), nulls)?)
            }
            (Values::List { starts, items }, DataType::List(item)) => {
                let offsets = offsets(starts, items.len())?;
                Arc::new(ListArray::try_new(item.clone(), offsets, items.finish(item, items.len())?, nulls)?)
            }
            (Values::List { starts, items }, DataType::Map(entry, _)) => {
                let offsets = offsets(starts, items.len())?;
                let entries = StructArray::from(items.finish(entry, items.len())?.to_data());
                Arc::new(MapArray::try_new(entry.clone(), offsets, entries, nulls, false)?)
            }
            (Values::Row(builders), DataType::Struct(fields)) => {
                Arc::new(StructArray::try_new(fields.clone(), finish_all(builders, fields, len)?, nulls)?)
            }
            (_, other) => return Err(ArrowError::SchemaError(format!("the values are no {other}"))),
        };
        self.truncate(0);
        Ok(array)
    }
}

fn finish_all(builders: &mut [Builder], fields: &Fields, len: usize) -> Result<Vec<ArrayRef>, ArrowError> {
    builders.iter_mut().zip(fields).map(|(builder, field)| builder.finish(field, len)).collect()
}

fn offsets(starts: &[usize], end: usize) -> Result<OffsetBuffer<i32>, ArrowError> {
    let end = i32::try_from(end).map_err(|_| ArrowError::OffsetOverflowError(end))?;
    Ok(OffsetBuffer::new(starts.iter().map(|start| *start as i32).chain([end]).collect()))
}

fn primitive<T: ArrowPrimitiveType>(
    values: impl Iterator<Item = T::Native>,
    data_type: &DataType,
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef, ArrowError> {
    Ok(Arc::new(PrimitiveArray::<T>::try_new(values.collect(), nulls)?.with_data_type(data_type.clone())))
}

fn of_wholes(wholes: &[i128], data_type: &DataType, nulls: Option<NullBuffer>) -> Result<ArrayRef, ArrowError> {
    macro_rules! of {
        ($type:ty) => {
            primitive::<$type>(wholes.iter().map(|whole| *whole as _), data_type, nulls)
        };
    }
    match data_type {
        DataType::Int8 => of!(Int8Type),
        DataType::Int16 => of!(Int16Type),
        DataType::Int32 => of!(Int32Type),
        DataType::Int64 => of!(Int64Type),
        DataType::Decimal128(..) => of!(Decimal128Type),
        DataType::Date32 => of!(Date32Type),
        DataType::Time32(_) => of!(Time32MillisecondType),
        DataType::Time64(TimeUnit::Microsecond) => of!(Time64MicrosecondType),
        DataType::Time64(_) => of!(Time64NanosecondType),
        DataType::Timestamp(TimeUnit::Millisecond, _) => of!(TimestampMillisecondType),
        DataType::Timestamp(TimeUnit::Microsecond, _) => of!(TimestampMicrosecondType),
        DataType::Timestamp(..) => of!(TimestampNanosecondType),
        DataType::Boolean => {
            let flags = BooleanBuffer::collect_bool(wholes.len(), |index| wholes[index] != 0);
            Ok(Arc::new(BooleanArray::new(flags, nulls)))
        }
        other => Err(ArrowError::SchemaError(format!("a stream has no {other}"))),
    }
}
