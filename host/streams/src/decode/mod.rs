//! From a source's messages and files to records in JSON, which an [`crate::Intake`] then checks.
//!
//! Bytes come from strangers, so nothing here holds more than a record or a block, and what cannot be read becomes a
//! record with a flaw. Only a failure to fetch the bytes is an error, since that may pass.

mod avro;
mod avro_file;
mod csv;
mod file;
mod json;
mod lines;
mod parquet;

use std::io::{BufRead, Read};
use std::sync::Arc;

use parking_lot::Mutex;
use stepwell_config::streams::{Column, TypeKind};
use stepwell_contract::{Decoder, Failure, PropertyProblem, RawRecord, Result};

use crate::format::Reader;
use file::{FileRecords, flawed, record, text_of, unpacked};

enum Format {
    Json,
    Csv(csv::Layout),
    Avro(avro::Messages),
    Raw(Column),
}

fn read_format(columns: Option<&[Column]>, is_change: bool, format: &str) -> Result<Format, PropertyProblem> {
    let reader = Reader::of(format)?;
    let physical: Vec<Column> =
        columns.into_iter().flatten().filter(|column| column.metadata_key.is_none()).cloned().collect();
    let problem = |cause: &str, fix: &str| Err(PropertyProblem::new("format", cause, fix));
    match reader.choice("format", &["json", "csv", "avro", "raw", "debezium-json"].map(|name| (name, name)))? {
        "json" | "debezium-json" => Ok(Format::Json),
        "avro" => avro::Messages::new(reader.0.get("avro.schema"), physical).map(Format::Avro),
        _ if is_change => problem("this format cannot hold a change", "use json or avro, or an append stream"),
        "csv" => csv::Layout::read(&reader, physical).map(Format::Csv),
        _ => match &physical[..] {
            [only] if matches!(only.data_type.kind, TypeKind::Text(_) | TypeKind::Bytes(_)) => {
                Ok(Format::Raw(only.clone()))
            }
            _ if columns.is_none() => Ok(Format::Raw(Column::new("message", TypeKind::Text(1).nullable()))),
            _ => problem(
                "`raw` fills exactly one field, of text or bytes",
                "give the connection a schema of that one field",
            ),
        },
    }
}

/// `columns` are those of a record as it is stored, if they are known. `format` is a JSON object of text.
pub fn open_decoder(
    columns: Option<&[Column]>,
    is_change: bool,
    format: &str,
) -> Result<Box<dyn Decoder>, PropertyProblem> {
    if let Some(decoder) = parquet::ParquetDecoder::read(&Reader::of(format)?)? {
        return Ok(Box::new(decoder));
    }
    let format = read_format(columns, is_change, format)?;
    Ok(Box::new(FormatDecoder { format, file: File::Ended, fetch_failure: Arc::default() }))
}

enum File {
    Unopened(Box<dyn Read + Send>),
    Open(Box<dyn FileRecords>),
    Ended,
}

struct FormatDecoder {
    format: Format,
    file: File,
    /// Kept apart, since the readers above the file turn its errors into their own.
    fetch_failure: Arc<Mutex<Option<Failure>>>,
}

struct Watched(Box<dyn Read + Send>, Arc<Mutex<Option<Failure>>>);

impl Read for Watched {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let read = self.0.read(buffer);
        if let Some(failure) = read.as_ref().err().and_then(|error| error.get_ref()?.downcast_ref::<Failure>()) {
            *self.1.lock() = Some(failure.clone());
        }
        read
    }
}

impl FormatDecoder {
    fn open(&self, file: Box<dyn Read + Send>) -> Result<Box<dyn FileRecords>, String> {
        let mut file = unpacked(file)?;
        if file.fill_buf().map_err(|error| error.to_string())?.is_empty() {
            return Ok(Box::new(json::Values::new(file)));
        }
        Ok(match &self.format {
            Format::Json => Box::new(json::Values::new(text_of(file, None)?)),
            Format::Csv(layout) => Box::new(layout.open(file)?),
            Format::Avro(_) => Box::new(avro_file::Container::open(file)?),
            Format::Raw(column) if matches!(column.data_type.kind, TypeKind::Bytes(_)) => {
                Box::new(lines::Lines::new(file, column.clone()))
            }
            Format::Raw(column) => Box::new(lines::Lines::new(text_of(file, None)?, column.clone())),
        })
    }

    fn try_next(&mut self) -> Result<Option<RawRecord>, String> {
        let mut records = match std::mem::replace(&mut self.file, File::Ended) {
            File::Ended => return Ok(None),
            File::Unopened(file) => self.open(file)?,
            File::Open(records) => records,
        };
        let next = records.next()?;
        if next.is_some() {
            self.file = File::Open(records);
        }
        Ok(next)
    }
}

impl Decoder for FormatDecoder {
    fn message(&self, bytes: Vec<u8>) -> RawRecord {
        let decoded = match &self.format {
            Format::Json if !bytes.starts_with(b"\xef\xbb\xbf") => return record(bytes),
            Format::Json => Ok(bytes[3..].to_vec()),
            Format::Csv(layout) => layout.message(&bytes),
            Format::Avro(messages) => messages.read(&bytes),
            Format::Raw(column) => lines::as_field(column, &bytes),
        };
        decoded.map_or_else(|cause| flawed(bytes, cause), record)
    }

    fn start(&mut self, file: Box<dyn Read + Send>) {
        self.fetch_failure = Arc::default();
        self.file = File::Unopened(Box::new(Watched(file, self.fetch_failure.clone())));
    }

    fn next(&mut self) -> Result<Option<RawRecord>> {
        let next = self.try_next();
        if let Some(failure) = self.fetch_failure.lock().clone() {
            return Err(failure);
        }
        Ok(next.unwrap_or_else(|cause| Some(flawed(Vec::new(), format!("no more of the file can be read: {cause}")))))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn decoder(format: &str) -> Box<dyn Decoder> {
        let columns = [Column::new("n", TypeKind::Text(99).nullable())];
        open_decoder(Some(&columns), false, &format!(r#"{{"format": "{format}"}}"#)).unwrap()
    }

    fn all(format: &str, file: impl Read + Send + 'static) -> Result<Vec<RawRecord>> {
        let mut decoder = decoder(format);
        decoder.start(Box::new(file));
        std::iter::from_fn(|| decoder.next().transpose()).collect()
    }

    struct Broken;

    impl Read for Broken {
        fn read(&mut self, _: &mut [u8]) -> std::io::Result<usize> {
            Err(std::io::Error::other(Failure::retryable("ConnectionFailed", "reset")))
        }
    }

    #[test]
    fn a_download_that_breaks_off_is_not_taken_for_a_damaged_file() {
        for format in ["json", "csv", "avro", "raw"] {
            assert_eq!(all(format, b"Obj".chain(Broken)).unwrap_err().code, "ConnectionFailed", "{format}");
        }
    }

    #[test]
    fn a_broken_line_of_json_costs_no_other() {
        let file = "{\"n\":1}\n{\"n\":\"cut\n{\"n\":[\n\nnot json\n{\"n\":2}";
        let records = all("json", file.as_bytes()).unwrap();
        let shown: Vec<_> = records.iter().map(|each| (each.place.clone().unwrap(), each.bytes.len())).collect();
        let expected = [(1, 7), (2, 9), (3, 6), (5, 8), (6, 7)].map(|(line, length)| (format!("line {line}"), length));
        assert_eq!(shown, expected);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn json_reads_the_same_as_lines_as_a_list_and_spread_out(texts in prop::collection::vec("[a\"\\\\{}\\[\\],\né]{0,6}", 0..5)) {
            let values: Vec<_> = texts.iter().map(|text| serde_json::json!({ "n": text, "in": [{ "a": [] }] })).collect();
            let joined = |write: fn(&serde_json::Value) -> String, gap| values.iter().map(write).collect::<Vec<_>>().join(gap);
            let list = serde_json::Value::from(values.clone());
            for file in [
                joined(|value| value.to_string(), "\r\n"),
                joined(|value| value.to_string(), ""),
                joined(|value| format!("{value:#}"), "\n"),
                format!("\u{feff}{list}"),
                format!("{list:#}\n"),
            ] {
                let records = all("json", std::io::Cursor::new(file)).unwrap();
                let read: Vec<serde_json::Value> = records.iter().map(|each| serde_json::from_slice(&each.bytes).unwrap()).collect();
                prop_assert_eq!(&read, &values);
            }
        }

        #[test]
        fn any_bytes_are_read_or_flawed(
            start in prop::sample::select(vec![&b""[..], b"n\n\"", b"[{", b"\x1f\x8b\x08", b"Obj\x01\x02\x16avro.schema\x0c\"long\"\x000123456789abcdef"]),
            rest in prop::collection::vec(prop_oneof![0u8..12, any::<u8>()], 0..60),
        ) {
            for format in ["json", "csv", "avro", "raw"] {
                let bytes = [start, &rest].concat();
                let message = decoder(format).message(bytes.clone());
                prop_assert!(message.flaw.is_none() || message.bytes == bytes);
                prop_assert!(all(format, std::io::Cursor::new(bytes.clone())).unwrap().len() <= bytes.len());
            }
        }
    }
}
