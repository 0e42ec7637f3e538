//! The nodes that a streaming plan has beyond DataFusion's.

use std::cmp::Ordering;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion_common::{DFSchema, DFSchemaRef, TableReference};
use datafusion_expr::{Expr, Extension, LogicalPlan, UserDefinedLogicalNodeCore};

use crate::Result;
use crate::functions::{Call, literal_whole};
use crate::problem::problem;
use crate::types::{MOMENT, SPAN, window_time};

/// That one record may be in.
const MOST_WINDOWS: i64 = 10_000;

/// In milliseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Hash)]
pub enum Windowing {
    /// A tumbling window slides by its size.
    Sliding {
        slide: i64,
        size: i64,
        offset: i64,
    },
    Growing {
        step: i64,
        size: i64,
        offset: i64,
    },
    Session {
        gap: i64,
    },
}

impl Windowing {
    pub fn read(call: &Call) -> Result<Self> {
        let lengths =
            call.args.iter().zip(&call.types).map(|(arg, data_type)| literal_whole(arg).filter(|_| *data_type == SPAN));
        let lengths: Vec<i64> = lengths.collect::<Option<_>>().unwrap_or_default();
        let offset = |index: usize| lengths.get(index).copied().unwrap_or(0);
        Ok(match (call.name.as_str(), &lengths[..]) {
            ("TUMBLE", [size @ (1..)] | [size @ (1..), _]) => {
                Self::Sliding { slide: *size, size: *size, offset: offset(1) }
            }
            ("SESSION", [gap @ (1..)]) => Self::Session { gap: *gap },
            ("HOP" | "CUMULATE", [step @ (1..), size, ..]) if size / step > MOST_WINDOWS => {
                return Err(problem("a record would be in more than 10,000 windows", "use a longer step"));
            }
            ("HOP", [slide @ (1..), size @ (1..)] | [slide @ (1..), size @ (1..), _]) => {
                Self::Sliding { slide: *slide, size: *size, offset: offset(2) }
            }
            ("CUMULATE", [step @ (1..), size @ (1..)] | [step @ (1..), size @ (1..), _]) if size % step == 0 => {
                Self::Growing { step: *step, size: *size, offset: offset(2) }
            }
            (name, _) => {
                let wanted = if matches!(name, "HOP" | "CUMULATE") {
                    "a step and a size that is a multiple of it, each"
                } else {
                    "its length"
                };
                return Err(problem(
                    format!("these are no windows of {name}"),
                    format!("give {wanted} like INTERVAL '10' SECOND, in days at most"),
                ));
            }
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Hash)]
pub enum Kind {
    /// Of a time column, and the watermark's expression.
    Watermark,
    /// Of whether a row is a deletion, its key, and the key that it had before.
    Upsert,
    /// Of a time, and a session's keys. It adds a window's start, end and last moment.
    Windows(Windowing),
    /// Of an array or a map. It adds an item's columns.
    Unnest { keeps_empty: bool, spreads_rows: bool, is_numbered: bool },
}

pub type Added = Vec<(Option<TableReference>, FieldRef)>;

/// Has its input's columns, and perhaps more.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Streaming {
    pub kind: Kind,
    pub input: LogicalPlan,
    pub exprs: Vec<Expr>,
    added: Added,
    schema: DFSchemaRef,
}

impl Streaming {
    fn new(kind: Kind, input: LogicalPlan, exprs: Vec<Expr>, added: Added) -> datafusion_common::Result<Self> {
        let own = input.schema().iter().map(|(table, field)| (table.cloned(), field.clone()));
        let schema = Arc::new(DFSchema::new_with_metadata(
            own.chain(added.clone()).collect(),
            std::collections::HashMap::new(),
        )?);
        Ok(Self { kind, input, exprs, added, schema })
    }

    pub fn plan(kind: Kind, input: LogicalPlan, exprs: Vec<Expr>, added: Added) -> Result<LogicalPlan> {
        Ok(LogicalPlan::Extension(Extension { node: Arc::new(Self::new(kind, input, exprs, added)?) }))
    }

    pub fn window_columns(names: [String; 3], time: DataType) -> Added {
        names
            .into_iter()
            .zip([MOMENT, MOMENT, window_time(time)])
            .map(|(name, data_type)| (None, Field::new(name, data_type, true).into()))
            .collect()
    }
}

impl PartialOrd for Streaming {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        (self == other).then_some(Ordering::Equal)
    }
}

impl UserDefinedLogicalNodeCore for Streaming {
    fn name(&self) -> &str {
        "Streaming"
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        vec![&self.input]
    }

    fn schema(&self) -> &DFSchemaRef {
        &self.schema
    }

    fn expressions(&self) -> Vec<Expr> {
        self.exprs.clone()
    }

    fn fmt_for_explain(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "{:?}", self.kind)
    }

    fn with_exprs_and_inputs(&self, exprs: Vec<Expr>, mut inputs: Vec<LogicalPlan>) -> datafusion_common::Result<Self> {
        Self::new(self.kind, inputs.remove(0), exprs, self.added.clone())
    }

    fn necessary_children_exprs(&self, wanted: &[usize]) -> Option<Vec<Vec<usize>>> {
        Some(vec![wanted.iter().copied().filter(|index| *index < self.input.schema().fields().len()).collect()])
    }
}
