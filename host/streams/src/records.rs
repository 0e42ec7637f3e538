//! Records that follow one another in a stream, as a reader sees them.

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, RecordBatch, StructArray, new_null_array};
use arrow_buffer::NullBuffer;
use arrow_schema::Field;
use indexmap::IndexSet;
use stepwell_config::streams::Column;
use stepwell_contract::{Batch, Change, Failure, Groups, MappedStream, Result};

use crate::arrays::{array_of, batch_of, schema_of};
use crate::datum::Checker;
use crate::format::Reader;
use crate::json::{json_writer, text_writer};
use crate::{JsonStyle, changes, fault, seal};

/// Small batches are joined up to this much memory.
const JOINED_BYTES: usize = 4 * 1024 * 1024;

pub struct Records {
    pub batch: RecordBatch,
    offset: u64,
    appended_ms: u64,
}

impl Records {
    /// Opens sealed batches, each given with its first offset, and as `columns` from the offset `from`. It may stop
    /// before the last.
    pub fn open<'a>(
        sealed: impl IntoIterator<Item = (u64, &'a [u8])>,
        columns: &[Column],
        from: u64,
        appended_ms: u64,
    ) -> Result<Self> {
        let (schema, mut batches, mut bytes) = (schema_of(columns), Vec::new(), 0);
        for (offset, sealed) in sealed {
            let stored = seal::open(sealed, offset)?;
            let skipped = (from.saturating_sub(offset) as usize).min(stored.num_rows());
            let stored = stored.slice(skipped, stored.num_rows() - skipped);
            let arrays = columns.iter().zip(schema.fields()).map(|(column, field)| widened(&stored, column, field));
            let batch = RecordBatch::try_new(schema.clone(), arrays.collect::<Result<_>>()?).map_err(fault)?;
            bytes += size_of_rows(&batch);
            batches.push(batch);
            if bytes >= JOINED_BYTES {
                break;
            }
        }
        let batch = arrow_select::concat::concat_batches(&schema, &batches).map_err(fault)?;
        Ok(Self { batch, offset: from, appended_ms })
    }

    /// Rows that are on no stream.
    pub fn of(batch: RecordBatch) -> Self {
        Self { batch, offset: 0, appended_ms: 0 }
    }

    /// Records in JSON, of which those that do not fit are left out. Gives the index of each of those, with the cause.
    pub fn parse<'a>(
        texts: impl Iterator<Item = &'a [u8]>,
        columns: &[Column],
        appended_ms: u64,
    ) -> Result<(Self, Vec<(usize, String)>)> {
        let (mut rows, mut misfits, mut checker) = (Vec::new(), Vec::new(), Checker::default());
        for (index, text) in texts.enumerate() {
            checker.values = 0;
            match serde_json::from_slice(text).map(|object| checker.row(columns, object)) {
                Ok(Ok(row)) => rows.push(row),
                Ok(Err(flaw)) => misfits.push((index, format!("field `{}`: {}", flaw.path, flaw.cause))),
                Err(_) => misfits.push((index, "it is not a JSON object".to_owned())),
            }
        }
        Ok((Self { batch: batch_of(&schema_of(columns), &rows).map_err(fault)?, offset: 0, appended_ms }, misfits))
    }

    /// Gives its first record this offset.
    pub fn at(self, offset: u64) -> Self {
        Self { offset, ..self }
    }

    /// Takes the first records, and leaves the rest.
    pub fn take_first(&mut self, most: usize) -> Self {
        let count = most.min(self.batch.num_rows());
        let first = Self { batch: self.batch.slice(0, count), ..*self };
        (self.batch, self.offset) = (self.batch.slice(count, self.batch.num_rows() - count), first.end());
        first
    }

    /// The offset after its last record.
    pub fn end(&self) -> u64 {
        self.offset + self.batch.num_rows() as u64
    }

    /// Each of the first `limit` records as JSON text.
    pub fn json(&self, style: JsonStyle, limit: usize) -> Vec<String> {
        let rows = StructArray::from(self.batch.clone());
        let write = json_writer(&rows, style);
        (0..rows.len().min(limit)).map(|index| text(|out| write(index, out))).collect()
    }
}

/// Not the memory that it keeps alive, which is the same buffer for each array of a stored batch.
pub(crate) fn size_of_rows(batch: &RecordBatch) -> usize {
    batch.columns().iter().map(|column| column.to_data().get_slice_memory_size().unwrap_or_default()).sum()
}

pub(crate) fn text(write: impl FnOnce(&mut Vec<u8>)) -> String {
    let mut bytes = Vec::new();
    write(&mut bytes);
    String::from_utf8(bytes).unwrap_or_default()
}

/// A batch keeps the types that it was written with. A schema only ever widens, so its values always fit.
fn widened(stored: &RecordBatch, column: &Column, field: &Field) -> Result<ArrayRef> {
    let old = match stored.column_by_name(&column.name) {
        Some(same) if same.data_type() == field.data_type() => return Ok(same.clone()),
        Some(old) => old,
        None => return Ok(new_null_array(field.data_type(), stored.num_rows())),
    };
    let write = json_writer(old, JsonStyle::PLAIN);
    let convert = |index| {
        let value = serde_json::from_str(&text(|out| write(index, out))).map_err(fault)?;
        Checker::default().datum(&column.data_type, value).map_err(|flaw| fault(flaw.cause))
    };
    let data = (0..old.len()).map(convert).collect::<Result<Vec<_>>>()?;
    array_of(field, &data).map_err(fault)
}

/// `name` is a field's, or a JSON list of the names that lead to one within rows. It is null where one of those is.
fn field_at<'a>(batch: &'a RecordBatch, name: &str) -> Option<(&'a ArrayRef, Option<NullBuffer>)> {
    if let Some(column) = batch.column_by_name(name) {
        return Some((column, column.nulls().cloned()));
    }
    let path: Vec<String> = serde_json::from_str(name).ok()?;
    let mut column = batch.column_by_name(path.first()?)?;
    let mut nulls = column.nulls().cloned();
    for name in &path[1..] {
        column = column.as_struct_opt()?.column_by_name(name)?;
        nulls = NullBuffer::union(nulls.as_ref(), column.nulls());
    }
    Some((column, nulls))
}

impl Batch for Records {
    fn offset(&self) -> u64 {
        self.offset
    }

    fn count(&self) -> u32 {
        self.batch.num_rows() as u32
    }

    fn appended_ms(&self) -> u64 {
        self.appended_ms
    }

    fn records(&self, format: &str) -> Result<Vec<String>> {
        Ok(self.json(Reader::of(format)?.json_style()?, usize::MAX))
    }

    fn changes(&self, format: &str, mapping: &MappedStream) -> Result<Vec<Change>> {
        changes::by_key(&self.records(format)?, &mapping.primary_key, mapping.is_change)
    }

    fn group_by(&self, fields: &[String]) -> Result<Groups> {
        if fields.len() > self.batch.schema_ref().flattened_fields().len() {
            return Err(Failure::invalid_config("TooManyFields", "a field is named twice; name each once"));
        }
        let mut columns = Vec::new();
        for name in fields {
            let missing = || Failure::invalid_config("NoSuchField", format!("the records have no field `{name:.100}`"));
            let (column, nulls) = field_at(&self.batch, name).ok_or_else(missing)?;
            let is_null = move |index| nulls.as_ref().is_some_and(|nulls| nulls.is_null(index));
            columns.push((is_null, text_writer(column, JsonStyle::PLAIN)));
        }
        let mut groups = Groups { values: Vec::new(), of_record: Vec::with_capacity(self.batch.num_rows()) };
        let (mut keys, mut key) = (IndexSet::<Vec<u8>>::new(), Vec::new());
        for index in 0..self.batch.num_rows() {
            key.clear();
            for (is_null, write) in &columns {
                // No text has these two bytes.
                if is_null(index) {
                    key.push(0xfe)
                } else {
                    write(index, &mut key)
                }
                key.push(0xff);
            }
            let group = keys.get_index_of(&key).unwrap_or_else(|| {
                let values =
                    columns.iter().map(|(is_null, write)| (!is_null(index)).then(|| text(|out| write(index, out))));
                groups.values.push(values.collect());
                keys.insert_full(key.clone()).0
            });
            groups.of_record.push(group as u32);
        }
        Ok(groups)
    }
}
