//! What a sink that keeps a table needs of its Parquet files: their statistics, or a few of their columns.
//!
//! Only the footer and the chunks of those columns are fetched, a row group at a time.

use std::io::Cursor;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::{Array, RecordBatch};
use arrow_schema::DataType;
use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder,
};
use parquet::errors::ParquetError;
use parquet::file::metadata::{ColumnChunkMetaData, ParquetMetaDataReader};
use parquet::file::reader::{ChunkReader, Length};
use parquet::schema::types::Type;
use serde::Deserialize;
use serde_json::{Value, json};
use stepwell_contract::{Bytes, Decoder, Failure, PropertyProblem, RawRecord, Result, Seekable};

use super::file::{flawed, record};
use crate::JsonStyle;
use crate::format::Reader;
use crate::json::text_writer;
use crate::records::text;

/// `statistics`, or a JSON list of columns, each with an `id` and a `name`.
const READ: &str = "parquet.read";
/// Most footers are within this much of the end, so they take one request.
const TAIL_BYTES: u64 = 64 * 1024;
const MAX_FOOTER_BYTES: u64 = 64 << 20;
const MAX_CHUNK_BYTES: u64 = 512 << 20;
const ROWS_IN_A_RECORD: usize = 1024;

#[derive(Deserialize)]
struct Wanted {
    id: i32,
    /// For a file that has no field ids.
    name: String,
}

enum Stop {
    Fetching(Failure),
    Unreadable(String),
}

impl<E: std::error::Error> From<E> for Stop {
    fn from(error: E) -> Self {
        Self::Unreadable(format!("it is damaged or cut short ({error}); write it again"))
    }
}

fn unreadable<T>(cause: impl Into<String>) -> Result<T, Stop> {
    Err(Stop::Unreadable(cause.into()))
}

/// The parts of a file that have been fetched, each with its offset.
struct Parts {
    length: u64,
    parts: Vec<(u64, Bytes)>,
}

impl Parts {
    fn starting_at(&self, offset: u64) -> Option<Bytes> {
        let (start, bytes) =
            self.parts.iter().find(|(start, bytes)| (*start..start + bytes.len() as u64).contains(&offset))?;
        Some(bytes.slice((offset - start) as usize..))
    }
}

impl Length for Parts {
    fn len(&self) -> u64 {
        self.length
    }
}

impl ChunkReader for Parts {
    type T = Cursor<Bytes>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        Ok(Cursor::new(self.starting_at(start).unwrap_or_default()))
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        let bytes = self.starting_at(start).unwrap_or_default();
        if bytes.len() < length {
            return Err(ParquetError::EOF("a page reaches past its column".into()));
        }
        Ok(bytes.slice(..length))
    }
}

struct OpenFile {
    file: Box<dyn Seekable>,
    tail: Bytes,
    metadata: ArrowReaderMetadata,
    groups: Range<usize>,
    rows: Option<ParquetRecordBatchReader>,
}

fn id_of(field: &Type) -> Option<i32> {
    field.get_basic_info().has_id().then(|| field.get_basic_info().id())
}

fn statistics_of(chunk: &ColumnChunkMetaData) -> Value {
    let statistics = chunk.statistics();
    json!({
        "id": id_of(chunk.column_descr().self_type()),
        "bytes": chunk.compressed_size(),
        "values": chunk.num_values(),
        "nulls": statistics.and_then(|each| each.null_count_opt()),
        "nans": statistics.and_then(|each| each.nan_count_opt()),
        "min": statistics.and_then(|each| each.min_bytes_opt()).map(|bytes| BASE64.encode(bytes)),
        "max": statistics.and_then(|each| each.max_bytes_opt()).map(|bytes| BASE64.encode(bytes)),
    })
}

fn has_text(data_type: &DataType) -> bool {
    use DataType::*;
    matches!(data_type, Boolean | Int8 | Int16 | Int32 | Int64 | Float32 | Float64 | Decimal128(..) | Utf8 | Binary)
        || matches!(data_type, Date32 | Time32(_) | Time64(_) | Timestamp(..))
}

/// A list of rows, each a list of text or null.
fn rows_of(batch: &RecordBatch, order: &[usize]) -> Result<Vec<u8>, Stop> {
    let columns = order.iter().map(|index| batch.column(*index));
    let columns: Vec<_> = columns.map(|column| (column, text_writer(column, JsonStyle::PLAIN))).collect();
    let row = |index| -> Vec<Option<String>> {
        columns.iter().map(|(column, write)| column.is_valid(index).then(|| text(|out| write(index, out)))).collect()
    };
    Ok(serde_json::to_vec(&(0..batch.num_rows()).map(row).collect::<Vec<_>>())?)
}

impl OpenFile {
    fn new(file: Box<dyn Seekable>) -> Result<Self, Stop> {
        let size = file.size();
        let tail = file.read(size.saturating_sub(TAIL_BYTES)..size).map_err(Stop::Fetching)?;
        let Some([a, b, c, d, b'P', b'A', b'R', b'1']) = tail.last_chunk().copied() else {
            return unreadable("it is not Parquet, or it is encrypted or cut short; write it again as Parquet");
        };
        let length = u64::from(u32::from_le_bytes([a, b, c, d]));
        let Some(start) = size.checked_sub(length + 8).filter(|_| length <= MAX_FOOTER_BYTES) else {
            return unreadable("its footer is damaged, or has more than 64 MiB; write it again");
        };
        let footer = ParquetMetaDataReader::decode_metadata(&fetch(&*file, &tail, start..size - 8)?)?;
        let groups = 0..footer.num_row_groups();
        let options = ArrowReaderOptions::new().with_skip_arrow_metadata(true);
        Ok(Self { metadata: ArrowReaderMetadata::try_new(Arc::new(footer), options)?, file, tail, groups, rows: None })
    }

    /// Its place among the file's top-level fields.
    fn place_of(&self, wanted: &Wanted) -> Result<usize, Stop> {
        let fields = self.metadata.parquet_schema().root_schema().get_fields();
        let is_wanted = |field: &Arc<Type>| id_of(field).map_or(field.name() == wanted.name, |id| id == wanted.id);
        let place = fields.iter().position(is_wanted);
        match place.filter(|place| has_text(self.metadata.schema().field(*place).data_type())) {
            Some(place) => Ok(place),
            None => unreadable(format!("it has no column `{:.100}` of a plain type; write it again", wanted.name)),
        }
    }

    fn open_group(&self, group: usize, places: &[usize]) -> Result<ParquetRecordBatchReader, Stop> {
        let mask = ProjectionMask::roots(self.metadata.parquet_schema(), places.iter().copied());
        let (mut parts, mut total) = (Vec::new(), 0u64);
        for (leaf, chunk) in self.metadata.metadata().row_group(group).columns().iter().enumerate() {
            if !mask.leaf_included(leaf) {
                continue;
            }
            let start = u64::try_from(chunk.dictionary_page_offset().unwrap_or(chunk.data_page_offset()))?;
            let length = u64::try_from(chunk.compressed_size())?;
            total = total.saturating_add(length.max(u64::try_from(chunk.uncompressed_size())?));
            if total > MAX_CHUNK_BYTES {
                return unreadable("these columns have more than 512 MiB in one row group; write smaller row groups");
            }
            parts.push((start, fetch(&*self.file, &self.tail, start..start + length)?));
        }
        let parts = Parts { length: self.file.size(), parts };
        let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(parts, self.metadata.clone());
        Ok(builder.with_projection(mask).with_row_groups(vec![group]).with_batch_size(ROWS_IN_A_RECORD).build()?)
    }

    fn next_rows(&mut self, wanted: &[Wanted]) -> Result<Option<Vec<u8>>, Stop> {
        let places = wanted.iter().map(|each| self.place_of(each)).collect::<Result<Vec<_>, _>>()?;
        // A batch has its columns in the file's order.
        let rank = |place: &usize| (0..*place).filter(|earlier| places.contains(earlier)).count();
        loop {
            if let Some(batch) = self.rows.as_mut().and_then(Iterator::next) {
                return rows_of(&batch?, &places.iter().map(rank).collect::<Vec<_>>()).map(Some);
            }
            let Some(group) = self.groups.next() else { return Ok(None) };
            self.rows = Some(self.open_group(group, &places)?);
        }
    }

    fn next_statistics(&mut self) -> Option<Vec<u8>> {
        let chunks = self.metadata.metadata().row_group(self.groups.next()?).columns();
        Some(chunks.iter().map(statistics_of).collect::<Value>().to_string().into())
    }
}

fn fetch(file: &dyn Seekable, tail: &Bytes, range: Range<u64>) -> Result<Bytes, Stop> {
    if range.end > file.size() {
        return unreadable("it is damaged or cut short; write it again");
    }
    match range.start.checked_sub(file.size() - tail.len() as u64) {
        Some(start) => Ok(tail.slice(start as usize..(start + range.end - range.start) as usize)),
        None => file.read(range).map_err(Stop::Fetching),
    }
}

pub(super) struct ParquetDecoder {
    /// Absent for the statistics.
    columns: Option<Vec<Wanted>>,
    unopened: Option<Box<dyn Seekable>>,
    open: Option<OpenFile>,
}

impl ParquetDecoder {
    /// Absent if the format does not ask for one.
    pub fn read(format: &Reader) -> Result<Option<Self>, PropertyProblem> {
        let columns = match format.0.get(READ).map(String::as_str) {
            None => return Ok(None),
            Some("statistics") => None,
            Some(list) => Some(serde_json::from_str(list).map_err(|_| {
                PropertyProblem::new(READ, "this is neither `statistics` nor a list of columns", "leave it out")
            })?),
        };
        Ok(Some(Self { columns, unopened: None, open: None }))
    }

    fn try_next(&mut self) -> Result<Option<Vec<u8>>, Stop> {
        if let Some(file) = self.unopened.take() {
            self.open = Some(OpenFile::new(file)?);
        }
        let Some(mut open) = self.open.take() else { return Ok(None) };
        let next = match &self.columns {
            Some(wanted) => open.next_rows(wanted)?,
            None => open.next_statistics(),
        };
        self.open = next.is_some().then_some(open);
        Ok(next)
    }
}

impl Decoder for ParquetDecoder {
    fn message(&self, bytes: Vec<u8>) -> RawRecord {
        flawed(bytes, format!("`{READ}` is for files; leave it out"))
    }

    /// Never called, since it seeks.
    fn start(&mut self, _: Box<dyn std::io::Read + Send>) {}

    fn seeks(&self) -> bool {
        true
    }

    fn start_seeking(&mut self, file: Box<dyn Seekable>) {
        (self.unopened, self.open) = (Some(file), None);
    }

    fn next(&mut self) -> Result<Option<RawRecord>> {
        match self.try_next() {
            Ok(next) => Ok(next.map(record)),
            Err(Stop::Fetching(failure)) => Err(failure),
            Err(Stop::Unreadable(cause)) => Ok(Some(flawed(Vec::new(), cause))),
        }
    }
}

#[cfg(test)]
mod tests {
    use arrow_array::{ArrayRef, Int64Array, StringArray};
    use parquet::file::properties::WriterProperties;

    use super::*;

    struct InMemory(Vec<u8>);

    impl Seekable for InMemory {
        fn size(&self) -> u64 {
            self.0.len() as u64
        }

        fn read(&self, range: Range<u64>) -> Result<Bytes> {
            Ok(Bytes::copy_from_slice(&self.0[range.start as usize..range.end as usize]))
        }
    }

    fn read(file: &[u8], columns: Value) -> Vec<String> {
        let format = json!({ READ: columns.to_string() }).to_string();
        let mut decoder = crate::open_decoder(None, false, &format).unwrap();
        decoder.start_seeking(Box::new(InMemory(file.into())));
        let records = std::iter::from_fn(|| decoder.next().unwrap());
        records.map(|record| record.flaw.unwrap_or_else(|| String::from_utf8(record.bytes).unwrap())).collect()
    }

    #[test]
    fn a_file_without_ids_is_read_by_name_and_one_that_is_cut_is_refused() {
        let numbers: ArrayRef = Arc::new(Int64Array::from(vec![1, 2]));
        let texts: ArrayRef = Arc::new(StringArray::from(vec![Some("\"a\""), None]));
        let (batch, mut file) = (RecordBatch::try_from_iter([("n", numbers), ("t", texts)]).unwrap(), Vec::new());
        let properties = WriterProperties::default();
        crate::parquet_file::write(&batch.schema(), [Ok(batch)].into_iter(), &properties, &mut file).unwrap();

        let both = json!([{ "id": 1, "name": "t" }, { "id": 2, "name": "n" }]);
        assert_eq!(read(&file, both.clone()), [r#"[["\"a\"","1"],[null,"2"]]"#]);
        assert!(read(&file, json!([{ "id": 1, "name": "x" }]))[0].starts_with("it has no column `x`"));
        for cut in 1..file.len() {
            assert!(read(&file[..cut], both.clone())[0].starts_with("it"), "{cut}");
        }
    }
}
