//! Rows as bytes that compare as the rows do, in Arrow's row format.

use arrow::array::{ArrayRef, new_null_array};
use arrow::compute::SortOptions;
use arrow::datatypes::DataType;
use arrow::row::{RowConverter, Rows, SortField};

use crate::Result;
use crate::kept::Packed;
use crate::types::names_of;

pub struct Codec {
    converter: RowConverter,
    types: Vec<DataType>,
}

/// Absent for rows with no column.
pub struct Encoded(Option<Rows>);

impl Encoded {
    pub fn row(&self, index: usize) -> &[u8] {
        self.0.as_ref().map_or(&[], |rows| rows.row(index).data())
    }
}

impl Codec {
    pub fn new(types: impl IntoIterator<Item = DataType>) -> Result<Self> {
        Self::sorting(types.into_iter().map(|data_type| (data_type, SortOptions::default())).collect())
    }

    pub fn sorting(fields: Vec<(DataType, SortOptions)>) -> Result<Self> {
        let sorted = fields.iter().map(|(data_type, options)| SortField::new_with_options(data_type.clone(), *options));
        Ok(Self {
            converter: RowConverter::new(sorted.collect())?,
            types: fields.into_iter().map(|(data_type, _)| data_type).collect(),
        })
    }

    pub fn encode(&self, columns: &[ArrayRef]) -> Result<Encoded> {
        Ok(Encoded((!columns.is_empty()).then(|| self.converter.convert_columns(columns)).transpose()?))
    }

    pub fn decode<'a>(&self, rows: impl IntoIterator<Item = &'a [u8]>) -> Result<Vec<ArrayRef>> {
        let parser = self.converter.parser();
        let rows: Vec<&[u8]> = rows.into_iter().collect();
        Ok(self.converter.convert_rows(rows.iter().map(|row| parser.parse(row)))?)
    }

    pub fn nulls(&self) -> Result<Packed> {
        Ok(self
            .encode(&self.types.iter().map(|data_type| new_null_array(data_type, 1)).collect::<Vec<_>>())?
            .row(0)
            .into())
    }
}

impl std::fmt::Display for Codec {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "({})", names_of(&self.types))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scalar::{Scalar, array_of};
    use crate::types::{MOMENT, list_of, map_of, row_of};

    /// Arrow does not promise it, and stored state rests on it. If this fails, state needs a migration.
    #[test]
    fn the_row_format_is_the_one_that_state_was_stored_in() {
        let columns = [
            (DataType::Int32, Scalar::Whole(-2)),
            (DataType::Float64, Scalar::Real(0.5)),
            (DataType::Utf8, "a text of more than thirty-two bytes".into()),
            (DataType::Decimal128(5, 2), Scalar::Null),
            (MOMENT, Scalar::Whole(7_000_000)),
            (list_of(DataType::Boolean), [true].into_iter().collect()),
            (
                map_of(DataType::Utf8, row_of([("x", DataType::Int8)])),
                [Scalar::pair("k", Scalar::List(vec![1usize.into()]))].into_iter().collect(),
            ),
        ];
        let arrays: Vec<_> =
            columns.iter().map(|(data_type, value)| array_of(data_type, [value].into_iter()).unwrap()).collect();
        let encoded = Codec::new(columns.map(|(data_type, _)| data_type)).unwrap().encode(&arrays).unwrap();
        assert_eq!((encoded.row(0).len(), xxhash_rust::xxh3::xxh3_64(encoded.row(0))), (141, 17210888654955525940));
    }
}
