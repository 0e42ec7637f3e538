//! A sink's open files. However many there are, they share one buffer and one scratch file.
//!
//! Nothing here outlasts the process: after a crash the sink reads its records from the stream again.

use std::any::Any;
use std::collections::HashMap;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use arrow_array::cast::AsArray;
use arrow_array::{Array, RecordBatch, StructArray};
use arrow_schema::{DataType, SchemaRef};
use stepwell_config::streams::Column;
use stepwell_contract::{Batch, Content, Failure, PropertyProblem, Result, Spool};
use tempfile::{SpooledData, SpooledTempFile};

use crate::arrays::schema_of;
use crate::format::{Format, Reader};
use crate::json::json_writer;
use crate::parquet_file::IcebergRows;
use crate::records::size_of_rows;
use crate::seal::{from_ipc, to_ipc};
use crate::{Records, avro, fault, parquet_file, scratch_failure};

const BUFFER_BYTES: usize = 16 * 1024 * 1024;
/// An encoded file that is larger waits on disk for its upload.
const SMALL_FILE_BYTES: usize = 1024 * 1024;
const MAX_FILES: usize = 100_000;
const MAX_SCRATCH_BYTES: u64 = 64 << 30;
/// In `add`, for a record that goes to no file.
const NO_FILE: u32 = u32::MAX;

fn misuse(cause: &str) -> Failure {
    Failure::other("SpoolMisused", format!("{cause}; this is a fault in the plugin"))
}

pub fn open_spool(
    columns: &[Column],
    format: &str,
    left_out: &[String],
    folder: &Path,
) -> Result<Box<dyn Spool>, PropertyProblem> {
    let (places, kept): (_, Vec<Column>) =
        columns.iter().cloned().enumerate().filter(|(_, column)| !left_out.contains(&column.name)).unzip();
    let schema = schema_of(&kept);
    let (iceberg, format) = (IcebergRows::read(&Reader::of(format)?, &schema)?, Format::read(format, &schema)?);
    let iceberg = iceberg.filter(|_| matches!(format, Format::Parquet(_)));
    Ok(Box::new(Files {
        format,
        folder: folder.to_owned(),
        measured: None,
        open: HashMap::new(),
        batches: Vec::new(),
        buffered: 0,
        scratch: None,
        schema: iceberg.as_ref().map_or(schema, |rows| rows.schema.clone()),
        iceberg,
        places,
    }))
}

struct Files {
    format: Format,
    /// Of what is written.
    schema: SchemaRef,
    iceberg: Option<IcebergRows>,
    /// Of its columns, in a batch.
    places: Vec<usize>,
    folder: PathBuf,
    measured: Option<Measured>,
    open: HashMap<u32, Open>,
    /// What `Open::rows` point into.
    batches: Vec<RecordBatch>,
    buffered: usize,
    /// With its length.
    scratch: Option<(File, u64)>,
}

enum Measured {
    /// Encoded already, with each record's size.
    Lines(Vec<u8>, Vec<u32>),
    Rows(RecordBatch),
}

#[derive(Default)]
struct Open {
    /// Its older records, in the scratch file: lines, or batches in Arrow's IPC format.
    pieces: Vec<Range<u64>>,
    lines: Vec<u8>,
    rows: Vec<(usize, usize)>,
}

fn lines_of(count: usize, write: impl Fn(usize, &mut Vec<u8>)) -> (Vec<u8>, Vec<u32>) {
    let mut lines = Vec::new();
    let line = |index| {
        let start = lines.len();
        write(index, &mut lines);
        lines.push(b'\n');
        (lines.len() - start) as u32
    };
    let sizes = (0..count).map(line).collect();
    (lines, sizes)
}

/// Before compression. Text is counted for its own record, and the rest is shared out evenly.
fn estimated_sizes(batch: &RecordBatch) -> Vec<u32> {
    let mut sizes = vec![0; batch.num_rows()];
    for offsets in batch.columns().iter().filter_map(|column| Some(column.as_string_opt::<i32>()?.offsets())) {
        sizes.iter_mut().zip(offsets.lengths()).for_each(|(size, length)| *size += length);
    }
    let shared = size_of_rows(batch).saturating_sub(sizes.iter().sum()).div_ceil(batch.num_rows().max(1));
    sizes.into_iter().map(|size| (size + shared) as u32).collect()
}

fn gathered(batches: &[RecordBatch], rows: &[(usize, usize)]) -> Result<RecordBatch> {
    // Only those that are used, since the cost grows with their number.
    let (mut used, mut last) = (Vec::new(), None);
    let renumbered = rows.iter().map(|&(batch, row)| {
        used.extend((last.replace(batch) != Some(batch)).then(|| &batches[batch]));
        (used.len() - 1, row)
    });
    let rows: Vec<_> = renumbered.collect();
    arrow_select::interleave::interleave_record_batch(&used, &rows).map_err(fault)
}

impl Files {
    fn spill(&mut self) -> Result<()> {
        let (scratch, length) = match &mut self.scratch {
            Some(scratch) => scratch,
            none => none.insert((tempfile::tempfile_in(&self.folder).map_err(scratch_failure)?, 0)),
        };
        if *length > MAX_SCRATCH_BYTES {
            return Err(misuse("a spool has taken 64 GiB without once being empty"));
        }
        for open in self.open.values_mut().filter(|open| !open.lines.is_empty() || !open.rows.is_empty()) {
            let rows = (!open.rows.is_empty()).then(|| to_ipc(&gathered(&self.batches, &open.rows)?)).transpose()?;
            let piece = rows.as_ref().unwrap_or(&open.lines);
            scratch.write_all_at(piece, *length).map_err(scratch_failure)?;
            open.pieces.push(*length..*length + piece.len() as u64);
            *length += piece.len() as u64;
            (open.lines, open.rows) = (Vec::new(), Vec::new());
        }
        (self.batches, self.buffered) = (Vec::new(), 0);
        Ok(())
    }

    fn read(&self, piece: &Range<u64>) -> Result<Vec<u8>> {
        let mut bytes = vec![0; (piece.end - piece.start) as usize];
        let read = self.scratch.iter().try_for_each(|(scratch, _)| scratch.read_exact_at(&mut bytes, piece.start));
        read.map(|()| bytes).map_err(scratch_failure)
    }

    fn write(&self, open: &Open, mut out: impl Write + Send) -> Result<()> {
        let newest = (!open.rows.is_empty()).then(|| gathered(&self.batches, &open.rows));
        let batches = open.pieces.iter().map(|piece| from_ipc(&self.read(piece)?)).chain(newest);
        match &self.format {
            Format::Parquet(properties) => parquet_file::write(&self.schema, batches, properties, &mut out)?,
            Format::Avro => avro::write(&self.schema, batches, &mut out)?,
            Format::Json(_) | Format::Raw => {
                open.pieces.iter().try_for_each(|piece| out.write_all(&self.read(piece)?).map_err(scratch_failure))?;
                out.write_all(&open.lines).map_err(scratch_failure)?;
            }
        }
        out.flush().map_err(scratch_failure)
    }
}

impl Spool for Files {
    fn measure(&mut self, batch: &dyn Batch) -> Result<Vec<u32>> {
        let records = (batch as &dyn Any).downcast_ref::<Records>().ok_or_else(|| fault("not a stream's batch"))?;
        let mut batch = records.batch.project(&self.places).map_err(fault)?;
        if let Some(rows) = &self.iceberg {
            batch = rows.convert(batch).map_err(fault)?;
        }
        let (lines, sizes) = match self.format {
            Format::Json(style) => lines_of(batch.num_rows(), json_writer(&StructArray::from(batch), style)),
            Format::Raw => lines_of(batch.num_rows(), |index, out| match batch.column(0) {
                column if column.is_null(index) => {}
                column if *column.data_type() == DataType::Utf8 => {
                    out.extend(column.as_string::<i32>().value(index).bytes())
                }
                column => out.extend(column.as_binary::<i32>().value(index)),
            }),
            Format::Parquet(_) | Format::Avro => {
                let sizes = estimated_sizes(&batch);
                self.measured = Some(Measured::Rows(batch));
                return Ok(sizes);
            }
        };
        self.measured = Some(Measured::Lines(lines, sizes.clone()));
        Ok(sizes)
    }

    fn add(&mut self, files: &[u32]) -> Result<()> {
        let numbered = files.iter().copied().enumerate();
        match self.measured.take() {
            Some(Measured::Lines(lines, sizes)) if sizes.len() == files.len() => {
                let mut rest = lines.as_slice();
                for (index, file) in numbered {
                    let line = rest.split_off(..sizes[index] as usize).unwrap_or_default();
                    if file != NO_FILE {
                        self.open.entry(file).or_default().lines.extend_from_slice(line);
                        self.buffered += line.len();
                    }
                }
            }
            Some(Measured::Rows(batch)) if batch.num_rows() == files.len() => {
                for (index, file) in numbered.filter(|(_, file)| *file != NO_FILE) {
                    self.open.entry(file).or_default().rows.push((self.batches.len(), index));
                }
                // Each array costs something of its own, which counts when batches are of one record.
                let overhead = files.len() * size_of::<(usize, usize)>() + 256 * batch.num_columns();
                self.buffered += size_of_rows(&batch) + overhead;
                self.batches.push(batch);
            }
            _ => return Err(misuse("`add` takes one number for each record of the batch just measured")),
        }
        if self.open.len() > MAX_FILES {
            return Err(misuse("a spool may have 100,000 open files"));
        }
        if self.buffered >= BUFFER_BYTES { self.spill() } else { Ok(()) }
    }

    fn encode(&mut self, file: u32) -> Result<Content> {
        let mut out = SpooledTempFile::new_in(SMALL_FILE_BYTES, &self.folder);
        self.write(self.open.get(&file).unwrap_or(&Open::default()), BufWriter::new(&mut out))?;
        match out.into_inner() {
            SpooledData::InMemory(bytes) => Ok(Content::from_bytes(bytes.into_inner())),
            SpooledData::OnDisk(file) => Content::from_file(file).map_err(scratch_failure),
        }
    }

    fn discard(&mut self, file: u32) {
        self.open.remove(&file);
        if self.open.is_empty() {
            (self.batches, self.buffered, self.scratch) = (Vec::new(), 0, None);
        }
    }
}
