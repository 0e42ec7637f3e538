//! Aggregate functions' names and types. [`crate::operators`] computes them.

use std::hash::{Hash, Hasher};

use arrow::datatypes::DataType;
use datafusion_common::ScalarValue;
use datafusion_expr::function::AccumulatorArgs;
use datafusion_expr::{Accumulator, AggregateUDFImpl, Signature, Volatility};
use datafusion_sql::sqlparser::tokenizer::Location;

use super::kernel::any_arguments;
use crate::problem::problem;
use crate::types::{MOST_DIGITS, common, list_of, map_of, names_of};
use crate::{Problem, Result};

pub const NAMES: &str = "COUNT SUM AVG MIN MAX FIRST_VALUE LAST_VALUE LISTAGG ARRAY_AGG COLLECT VAR_POP VAR_SAMP VARIANCE STDDEV_POP STDDEV_SAMP STDDEV APPROX_PERCENTILE LAG ROW_NUMBER";
/// Under `OVER`, the first arguments are the frame's unit and how far it reaches back.
pub const FRAME_ARGUMENTS: usize = 2;

#[derive(Debug)]
pub struct Aggregate {
    /// In lower case, by which DataFusion knows `count`.
    name: String,
    is_over: bool,
    /// No part of what it is, so that a call in `HAVING` is the one in `SELECT`.
    place: Location,
    signature: Signature,
}

impl Aggregate {
    pub fn new(name: &str, is_over: bool, place: Location) -> Self {
        Self { name: name.to_ascii_lowercase(), is_over, place, signature: any_arguments(Volatility::Immutable) }
    }

    fn result_type(&self, given: &[DataType]) -> Result<DataType> {
        use DataType::{Decimal128, Float64, Int32, Int64, Utf8};
        let given = &given[if self.is_over { FRAME_ARGUMENTS } else { 0 }..];
        Ok(match (self.name.as_str(), given) {
            ("lag" | "row_number", _) if !self.is_over => {
                return Err(problem("this function needs a window", "add OVER (ORDER BY ...)"));
            }
            ("count", [_]) | ("row_number", []) => Int64,
            ("sum", [Decimal128(_, scale)]) => Decimal128(MOST_DIGITS, *scale),
            ("avg", [Decimal128(_, scale)]) => Decimal128(MOST_DIGITS, (*scale).max(6)),
            ("sum" | "avg", [number]) if number.is_numeric() => number.clone(),
            ("min" | "max", [plain]) if !plain.is_nested() => plain.clone(),
            ("first_value" | "last_value", [any]) | ("lag", [any] | [any, Int32]) => any.clone(),
            ("lag", [any, Int32, default]) if common(any, default).as_ref() == Some(any) => any.clone(),
            ("listagg", [Utf8] | [Utf8, Utf8]) => Utf8,
            ("array_agg", [any]) => list_of(any.clone()),
            ("collect", [any]) => map_of(any.clone(), Int32),
            (name, [Float64]) if name.starts_with("var") || name.starts_with("stddev") => Float64,
            ("approx_percentile", [number, share]) if number.is_numeric() && share.is_numeric() => Float64,
            (name, _) => {
                let fix = if name.starts_with("var") || name.starts_with("stddev") {
                    "CAST the value to DOUBLE"
                } else {
                    "check its arguments"
                };
                return Err(problem(format!("{} cannot take ({})", name.to_ascii_uppercase(), names_of(given)), fix));
            }
        })
    }
}

impl PartialEq for Aggregate {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Aggregate {}

impl Hash for Aggregate {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

impl AggregateUDFImpl for Aggregate {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, given: &[DataType]) -> datafusion_common::Result<DataType> {
        Ok(self.result_type(given).map_err(|problem| problem.at(self.place))?)
    }

    fn default_value(&self, data_type: &DataType) -> datafusion_common::Result<ScalarValue> {
        if self.name == "count" { Ok(0i64.into()) } else { data_type.try_into() }
    }

    fn accumulator(&self, _: AccumulatorArgs) -> datafusion_common::Result<Box<dyn Accumulator>> {
        Err(Problem::fault("DataFusion does not run aggregates here").into())
    }
}
