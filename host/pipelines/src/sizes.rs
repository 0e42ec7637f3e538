//! How large rows are, found without copying them. Arrow's own measure counts all the items under a sliced list.

use std::ops::Range;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::datatypes::DataType;

const OFFSET_BYTES: usize = size_of::<i32>();

#[derive(Clone, Copy, Default)]
pub struct Size {
    /// Of a copy in Arrow's format.
    pub bytes: usize,
    /// With those inside others.
    pub values: usize,
    /// Of fields' names, which JSON repeats for each value.
    name_bytes: usize,
}

impl std::ops::Add for Size {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            bytes: self.bytes + other.bytes,
            values: self.values + other.values,
            name_bytes: self.name_bytes + other.name_bytes,
        }
    }
}

impl Size {
    pub fn of(array: &dyn Array) -> Self {
        Self::of_rows(array, 0..array.len())
    }

    pub fn of_rows(array: &dyn Array, rows: Range<usize>) -> Self {
        let count = rows.len();
        let flat = |bytes: usize| Self { bytes, values: count, name_bytes: 0 };
        let inside = |offsets: &[i32]| offsets[rows.start] as usize..offsets[rows.end] as usize;
        if let Some(width) = array.data_type().primitive_width() {
            flat(count * width)
        } else if let Some(texts) = array.as_string_opt::<i32>() {
            flat(count * OFFSET_BYTES + inside(texts.offsets()).len())
        } else if let Some(bytes) = array.as_binary_opt::<i32>() {
            flat(count * OFFSET_BYTES + inside(bytes.offsets()).len())
        } else if let Some(list) = array.as_list_opt::<i32>() {
            flat(count * OFFSET_BYTES) + Self::of_rows(list.values(), inside(list.offsets()))
        } else if let Some(map) = array.as_map_opt() {
            flat(count * OFFSET_BYTES) + Self::of_rows(map.entries(), inside(map.offsets()))
        } else if let Some(fields) = array.as_struct_opt() {
            let name_bytes = count * fields.fields().iter().map(|field| field.name().len()).sum::<usize>();
            Self { name_bytes, ..flat(0) } + Self::of_columns(fields.columns(), rows)
        } else {
            flat(count)
        }
    }

    pub fn of_columns(columns: &[ArrayRef], rows: Range<usize>) -> Self {
        columns.iter().fold(Self::default(), |sum, column| sum + Self::of_rows(column, rows.clone()))
    }

    /// Roughly.
    pub fn as_json(self) -> usize {
        self.bytes + self.values * 4 + self.name_bytes
    }
}

/// What even a null of this type takes in an array.
pub fn least_bytes(data_type: &DataType) -> usize {
    match data_type {
        DataType::Struct(fields) => fields.iter().map(|field| least_bytes(field.data_type())).sum(),
        other => other.primitive_width().unwrap_or(1),
    }
}
