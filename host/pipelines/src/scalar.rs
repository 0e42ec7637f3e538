//! Arrays one value at a time, for what has no vectorised kernel with Flink's meaning.

use std::borrow::Cow;
use std::sync::Arc;

use arrow::array::*;
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::datatypes::*;

use crate::sizes::{Size, least_bytes};
use crate::types::digits_of;
use crate::{Problem, Result, budget};

/// Well within what an array's offsets can count.
const MOST_ARRAY_BYTES: usize = 1 << 30;

#[derive(Clone, Debug, Default, PartialEq)]
pub enum Scalar<'a> {
    #[default]
    Null,
    /// Also a boolean, a decimal without its point, a date in days, a time in nanoseconds, and an interval in
    /// milliseconds or months.
    Whole(i128),
    Real(f64),
    /// Text as it is read from an array.
    Text(&'a str),
    Made(String),
    Bytes(Cow<'a, [u8]>),
    /// An array's items, a row's fields, or a map's entries as rows of two.
    List(Vec<Self>),
}

/// Each accessor gives a zero for a value of another kind.
impl<'a> Scalar<'a> {
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    pub fn whole(&self) -> i128 {
        if let Self::Whole(whole) = self { *whole } else { 0 }
    }

    pub fn real(&self) -> f64 {
        if let Self::Real(real) = self { *real } else { 0.0 }
    }

    pub fn text(&self) -> &'a str {
        if let Self::Text(text) = self { text } else { "" }
    }

    pub fn bytes(&self) -> &[u8] {
        match self {
            Self::Text(text) => text.as_bytes(),
            Self::Made(text) => text.as_bytes(),
            Self::Bytes(bytes) => bytes,
            _ => &[],
        }
    }

    pub fn items(&self) -> &[Self] {
        if let Self::List(items) = self { items } else { &[] }
    }

    pub fn size(&self) -> usize {
        size_of::<Self>() + self.bytes().len() + self.items().iter().map(Self::size).sum::<usize>()
    }

    pub fn pair(key: impl Into<Self>, value: impl Into<Self>) -> Self {
        Self::List(vec![key.into(), value.into()])
    }
}

macro_rules! scalar_from {
    ($($type:ty => |$value:ident| $made:expr),+) => {$(
        impl<'a> From<$type> for Scalar<'a> {
            fn from($value: $type) -> Self {
                $made
            }
        }
    )+};
}

scalar_from!(bool => |flag| Self::Whole(flag.into()), i128 => |whole| Self::Whole(whole), usize => |count| Self::Whole(count as i128),
    f64 => |real| Self::Real(real), &'a str => |text| Self::Text(text), String => |text| Self::Made(text));

impl<'a, T: Into<Scalar<'a>>> From<Option<T>> for Scalar<'a> {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

impl<'a, T: Into<Scalar<'a>>> FromIterator<T> for Scalar<'a> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Self::List(items.into_iter().map(Into::into).collect())
    }
}

/// How many of a [`Scalar::Whole`] an array's one is.
fn unit_of(data_type: &DataType) -> i128 {
    match data_type {
        DataType::Time32(unit) | DataType::Time64(unit) | DataType::Timestamp(unit, _) => {
            10i128.pow(9 - u32::from(digits_of(*unit)))
        }
        _ => 1,
    }
}

pub type Reader<'a> = Box<dyn Fn(usize) -> Scalar<'a> + 'a>;

fn values<T: ArrowNativeType>(array: &dyn Array) -> arrow::buffer::ScalarBuffer<T> {
    let data = array.to_data();
    arrow::buffer::ScalarBuffer::new(data.buffers()[0].clone(), data.offset(), data.len())
}

/// Of an array of timestamps, in their own unit.
pub fn times_of(array: &dyn Array) -> arrow::buffer::ScalarBuffer<i64> {
    values(array)
}

pub fn reader(array: &dyn Array) -> Reader<'_> {
    fn checked<'a>(array: &'a dyn Array, read: impl Fn(usize) -> Scalar<'a> + 'a) -> Reader<'a> {
        match array.nulls() {
            Some(nulls) => Box::new(move |index| if nulls.is_null(index) { Scalar::Null } else { read(index) }),
            None => Box::new(read),
        }
    }
    fn numbers<'a, T: ArrowNativeType>(array: &'a dyn Array, convert: impl Fn(T) -> Scalar<'a> + 'a) -> Reader<'a> {
        let all = values::<T>(array);
        checked(array, move |index| convert(all[index]))
    }
    fn lists<'a>(array: &'a dyn Array, offsets: &'a [i32], items: &'a dyn Array) -> Reader<'a> {
        let item = reader(items);
        checked(array, move |index| (offsets[index]..offsets[index + 1]).map(|at| item(at as usize)).collect())
    }
    let unit = unit_of(array.data_type());
    match (array.data_type(), array.data_type().primitive_width()) {
        (DataType::Float32, _) => numbers(array, |real: f32| Scalar::Real(real.into())),
        (DataType::Float64, _) => numbers(array, Scalar::Real),
        (_, Some(1)) => numbers(array, |whole: i8| Scalar::Whole(whole.into())),
        (_, Some(2)) => numbers(array, |whole: i16| Scalar::Whole(whole.into())),
        (_, Some(4)) => numbers(array, move |whole: i32| Scalar::Whole(i128::from(whole) * unit)),
        (_, Some(8)) => numbers(array, move |whole: i64| Scalar::Whole(i128::from(whole) * unit)),
        (_, Some(16)) => numbers(array, Scalar::Whole),
        _ if let Some(flags) = array.as_boolean_opt() => checked(array, |index| flags.value(index).into()),
        _ if let Some(texts) = array.as_string_opt::<i32>() => checked(array, |index| Scalar::Text(texts.value(index))),
        _ if let Some(bytes) = array.as_binary_opt::<i32>() => {
            checked(array, |index| Scalar::Bytes(bytes.value(index).into()))
        }
        _ if let Some(list) = array.as_list_opt::<i32>() => lists(array, list.offsets(), list.values()),
        _ if let Some(map) = array.as_map_opt() => lists(array, map.offsets(), map.entries()),
        _ if let Some(rows) = array.as_struct_opt() => {
            let fields: Vec<Reader> = rows.columns().iter().map(|column| reader(column)).collect();
            checked(array, move |index| fields.iter().map(|field| field(index)).collect())
        }
        _ => Box::new(|_| Scalar::Null),
    }
}

/// An integer wraps around, and a decimal with too many digits is null, as in Flink.
pub fn array_of<'a: 'b, 'b>(data_type: &DataType, all: impl Iterator<Item = &'b Scalar<'a>>) -> Result<ArrayRef> {
    build(data_type, &all.collect::<Vec<_>>())
}

fn build(data_type: &DataType, all: &[&Scalar]) -> Result<ArrayRef> {
    budget::make_room(all.len().saturating_mul(least_bytes(data_type)))?;
    let bound =
        if let DataType::Decimal128(precision, _) = data_type { 10u128.pow((*precision).into()) } else { u128::MAX };
    let validity = NullBuffer::from_iter(all.iter().map(|each| !each.is_null() && each.whole().unsigned_abs() < bound));
    let (nulls, unit) = (Some(validity).filter(|nulls| nulls.null_count() > 0), unit_of(data_type));
    let wholes = all.iter().map(|each| match (i64::try_from(each.whole()), unit) {
        (_, 1) => each.whole(),
        // Far quicker than the wide division.
        (Ok(nanos), _) => nanos.div_euclid(unit as i64).into(),
        (Err(_), _) => each.whole().div_euclid(unit),
    });
    let flat = || all.iter().flat_map(|each| each.items()).collect::<Vec<_>>();
    let offsets = || OffsetBuffer::from_lengths(all.iter().map(|each| each.items().len()));
    let numbers = |buffer| -> Result<ArrayRef> {
        Ok(make_array(
            ArrayData::builder(data_type.clone()).len(all.len()).add_buffer(buffer).nulls(nulls.clone()).build()?,
        ))
    };
    Ok(match (data_type, data_type.primitive_width()) {
        (DataType::Float32, _) => numbers(all.iter().map(|each| each.real() as f32).collect())?,
        (DataType::Float64, _) => numbers(all.iter().map(|each| each.real()).collect())?,
        (_, Some(1)) => numbers(wholes.map(|whole| whole as i8).collect())?,
        (_, Some(2)) => numbers(wholes.map(|whole| whole as i16).collect())?,
        (_, Some(4)) => numbers(wholes.map(|whole| whole as i32).collect())?,
        (_, Some(8)) => numbers(wholes.map(|whole| whole as i64).collect())?,
        (_, Some(16)) => numbers(wholes.collect())?,
        (DataType::Boolean, _) => Arc::new(BooleanArray::new(wholes.map(|whole| whole != 0).collect(), nulls)),
        (DataType::Utf8 | DataType::Binary, _)
            if all.iter().map(|each| each.bytes().len()).sum::<usize>() > MOST_ARRAY_BYTES =>
        {
            return Err(Problem::too_large());
        }
        (DataType::Utf8 | DataType::Binary, _) => {
            let (offsets, bytes, _) = BinaryArray::from_iter_values(all.iter().map(|each| each.bytes())).into_parts();
            let array = BinaryArray::try_new(offsets, bytes, nulls)?;
            if *data_type == DataType::Utf8 { Arc::new(StringArray::try_from_binary(array)?) } else { Arc::new(array) }
        }
        (DataType::List(item), _) => {
            Arc::new(ListArray::try_new(item.clone(), offsets(), build(item.data_type(), &flat())?, nulls)?)
        }
        (DataType::Map(..), _) if flat().iter().any(|entry| entry.items()[0].is_null()) => {
            return Err(crate::problem::problem("a map cannot have a null key", "give the key a value with COALESCE"));
        }
        (DataType::Map(entry, _), _) => {
            let entries = build(entry.data_type(), &flat())?.as_struct().clone();
            Arc::new(MapArray::try_new(entry.clone(), offsets(), entries, nulls, false)?)
        }
        (DataType::Struct(fields), _) => {
            let column = |(index, field): (usize, &FieldRef)| {
                build(
                    field.data_type(),
                    &all.iter().map(|row| row.items().get(index).unwrap_or(&Scalar::Null)).collect::<Vec<_>>(),
                )
            };
            Arc::new(StructArray::try_new(
                fields.clone(),
                fields.iter().enumerate().map(column).collect::<Result<_>>()?,
                nulls,
            )?)
        }
        _ => new_null_array(data_type, all.len()),
    })
}

impl Size {
    /// Once it has been read as [`Scalar`]s.
    pub fn as_scalars(self) -> usize {
        self.bytes + self.values * size_of::<Scalar>()
    }
}
