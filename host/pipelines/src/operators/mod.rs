//! What a running query is made of. Each operator turns one chunk of each of its inputs into one of its own.
//!
//! Watermarks advance with each record, so what is late does not depend on how records were cut into batches.

pub mod accumulator;
pub mod aggregate;
pub mod join;
pub mod over;
pub mod rank;
pub mod session;
pub mod sink;
pub mod source;
pub mod stateless;
pub mod windows;

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Int64Array, RecordBatch, RecordBatchOptions, UInt32Array};
use arrow::buffer::{BooleanBuffer, ScalarBuffer};
use arrow::compute::{concat, take};
use arrow::datatypes::{DataType, Int64Type, TimeUnit};
use datafusion_physical_expr::PhysicalExpr;

use crate::problem::problem;
use crate::scalar::times_of;
use crate::sizes::Size;
use crate::state::Durable;
use crate::types::schema_of;
use crate::{Problem, Result, budget};

pub type Formula = Arc<dyn PhysicalExpr>;

pub struct Context<'a> {
    /// The records of this step, and the index of their stream.
    pub input: Option<(usize, &'a RecordBatch)>,
    pub now_ms: i64,
    /// No record will ever follow.
    pub is_last: bool,
    /// How many bytes one operator's results may take.
    pub room: usize,
    /// How many more bytes accumulators may gain in this step, whose state is measured only at its end.
    pub room_to_grow: usize,
    pub late_records: &'a mut u64,
    pub input_watermarks: &'a mut [i64],
}

/// Takes `bytes` out of `room`.
pub fn use_room(room: &mut usize, bytes: usize) -> Result<()> {
    *room = room.checked_sub(bytes).ok_or_else(Problem::too_large)?;
    Ok(())
}

pub trait Operator: Send {
    fn process(&mut self, inputs: Vec<Chunk>, context: &mut Context) -> Result<Chunk>;

    fn states(&mut self) -> Vec<&mut dyn Durable> {
        Vec::new()
    }
}

/// Changes to a table, in order.
#[derive(Clone)]
pub struct Chunk {
    pub columns: Vec<ArrayRef>,
    pub count: usize,
    /// Which rows are taken back. Absent if none is.
    pub retracts: Option<BooleanBuffer>,
    /// The watermark as each row came, where it is known.
    pub marks: Option<ScalarBuffer<i64>>,
    /// After its last row.
    pub watermark: i64,
}

impl Chunk {
    pub fn new(columns: Vec<ArrayRef>, count: usize, watermark: i64) -> Self {
        Self { columns, count, retracts: None, marks: None, watermark }
    }

    pub fn with_retracts(self, retracts: Vec<bool>) -> Self {
        Self { retracts: retracts.contains(&true).then(|| retracts.into()), ..self }
    }

    pub fn is_retracted(&self, row: usize) -> bool {
        self.retracts.as_ref().is_some_and(|retracts| retracts.value(row))
    }

    /// `earlier` is the watermark before the chunk.
    pub fn mark(&self, row: usize, earlier: i64) -> i64 {
        self.marks.as_ref().map_or(earlier, |marks| marks[row].max(earlier))
    }

    pub fn bytes(&self) -> usize {
        Size::of_columns(&self.columns, 0..self.count).bytes
    }

    pub fn evaluate<'a>(&self, formulas: impl IntoIterator<Item = &'a Formula>) -> Result<Vec<ArrayRef>> {
        let schema = schema_of(self.columns.iter().map(|column| ("", column.data_type().clone())));
        let batch = RecordBatch::try_new_with_options(
            schema,
            self.columns.clone(),
            &RecordBatchOptions::new().with_row_count(Some(self.count)),
        )?;
        let (mut columns, mut bytes) = (Vec::new(), 0);
        for formula in formulas {
            let column = match self.count {
                0 => arrow::array::new_empty_array(&formula.data_type(batch.schema_ref())?),
                count => formula.evaluate(&batch)?.into_array(count)?,
            };
            budget::hold(&column)?;
            bytes += Size::of(&column).bytes;
            columns.push(column);
        }
        // A column that stands many times is one array now, and many once it is copied.
        budget::check_fits(bytes).map(|()| columns)
    }

    /// Where it is true, and not null.
    pub fn test(&self, condition: &Formula) -> Result<BooleanArray> {
        let result = self.evaluate([condition])?.remove(0);
        let Some(flags) = result.as_boolean_opt() else { return Ok(BooleanBuffer::new_unset(self.count).into()) };
        Ok(flags.nulls().map_or_else(|| flags.values().clone(), |nulls| flags.values() & nulls.inner()).into())
    }

    /// Does the same to its columns and to what goes with each row.
    pub fn select(
        &self,
        count: usize,
        pick: impl Fn(&dyn Array) -> Result<ArrayRef, arrow::error::ArrowError>,
    ) -> Result<Self> {
        let retracts = self.retracts.clone().map(|retracts| pick(&BooleanArray::from(retracts))).transpose()?;
        let marks = self.marks.clone().map(|marks| pick(&Int64Array::new(marks, None))).transpose()?;
        Ok(Self {
            columns: self.columns.iter().map(|column| pick(column)).collect::<Result<_, _>>()?,
            retracts: retracts.map(|retracts| retracts.as_boolean().values().clone()),
            marks: marks.map(|marks| marks.as_primitive::<Int64Type>().values().clone()),
            watermark: self.watermark,
            count,
        })
    }

    /// Its rows at these indexes, if they fit in `room`. The repeats of an index stand together.
    pub fn repeat(&self, rows: Vec<u32>, mut room: usize) -> Result<Self> {
        use_room(&mut room, rows.len() * 32)?;
        let repeats = || rows.chunk_by(|one, next| one == next);
        if repeats().map(<[u32]>::len).max().unwrap_or(0).saturating_mul(self.bytes()) > room {
            for same in repeats() {
                let row = same[0] as usize;
                use_room(&mut room, Size::of_columns(&self.columns, row..row + 1).bytes.saturating_mul(same.len()))?;
            }
        }
        let rows = UInt32Array::from(rows);
        self.select(rows.len(), |column| take(column, &rows, None))
    }

    /// At least one, all with the same columns.
    pub fn concat(mut chunks: Vec<Self>, watermark: i64) -> Result<Self> {
        chunks.sort_by_key(|chunk| chunk.count == 0);
        chunks.truncate(chunks.iter().filter(|chunk| chunk.count > 0).count().max(1));
        let column = |index: usize| concat(&chunks.iter().map(|chunk| &*chunk.columns[index]).collect::<Vec<_>>());
        let columns = (0..chunks[0].columns.len()).map(column).collect::<Result<_, _>>()?;
        let rows = || chunks.iter().flat_map(|chunk| (0..chunk.count).map(move |row| (chunk, row)));
        let marks = chunks
            .iter()
            .any(|chunk| chunk.marks.is_some())
            .then(|| rows().map(|(chunk, row)| chunk.mark(row, i64::MIN).min(watermark)).collect());
        let retracts = rows().map(|(chunk, row)| chunk.is_retracted(row)).collect();
        Ok(Self { marks, ..Self::new(columns, rows().count(), watermark) }.with_retracts(retracts))
    }
}

/// A time attribute's values.
pub fn milliseconds(column: &ArrayRef) -> Result<ScalarBuffer<i64>> {
    match column.data_type() {
        _ if column.null_count() > 0 => Err(problem(
            "a record has no event time",
            "make the watermark's field one that always has a value, as with COALESCE",
        )),
        DataType::Timestamp(TimeUnit::Second, _) => {
            Ok(times_of(column).iter().map(|seconds| seconds.saturating_mul(1000)).collect())
        }
        _ => Ok(times_of(column)),
    }
}
