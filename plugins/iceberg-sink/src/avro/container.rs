//! Avro's container files, a block at a time.

use std::collections::HashMap;
use std::io::{Read, Write};

use flate2::Compression;
use flate2::bufread::DeflateDecoder;
use flate2::write::DeflateEncoder;
use serde_json::Value;
use stepwell_sdk::Result;

use super::{Datum, Schema, read_blocks, read_bytes, read_long, write_bytes, write_long};
use crate::unusable;

const MAGIC: &[u8] = b"Obj\x01";
/// Only a reader that starts in the middle of a file needs a random one, and manifests are read whole.
const SYNC: &[u8; 16] = b"\x9d\x1f\xe4\x72\x0b\xc8\x56\xa3\x3e\xf1\x84\x69\xd7\x20\xbb\x45";
const BLOCK_BYTES: usize = 256 << 10;
const MAX_BLOCK_BYTES: usize = 64 << 20;

fn bounded(unpacker: impl Read) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    unpacker.take(MAX_BLOCK_BYTES as u64).read_to_end(&mut bytes).ok()?;
    (bytes.len() < MAX_BLOCK_BYTES).then_some(bytes)
}

fn unpack(codec: &[u8], packed: &[u8]) -> Option<Vec<u8>> {
    match codec {
        b"null" => Some(packed.into()),
        b"deflate" => bounded(DeflateDecoder::new(packed)),
        b"zstandard" => bounded(ruzstd::decoding::StreamingDecoder::new(packed).ok()?),
        b"snappy" => {
            let (packed, _checksum) = packed.split_last_chunk::<4>()?;
            snap::raw::decompress_len(packed).ok().filter(|length| *length < MAX_BLOCK_BYTES)?;
            snap::raw::Decoder::new().decompress_vec(packed).ok()
        }
        _ => None,
    }
}

fn read_header<'a>(input: &mut &'a [u8]) -> Option<(Schema, &'a [u8], &'a [u8])> {
    *input = input.strip_prefix(MAGIC)?;
    let entries = read_blocks(input, |input| Some((read_bytes(input)?, read_bytes(input)?)))?;
    let entry = |name: &[u8]| entries.iter().find(|(own, _)| *own == name).map(|(_, value)| *value);
    let schema = Schema::parse(&serde_json::from_slice(entry(b"avro.schema")?).ok()?, &mut HashMap::new())?;
    Some((schema, entry(b"avro.codec").unwrap_or(b"null"), input.split_off(..SYNC.len())?))
}

fn read_block(input: &mut &[u8], codec: &[u8], sync: &[u8]) -> Option<(usize, Vec<u8>)> {
    let (count, block) = (usize::try_from(read_long(input)?).ok()?, unpack(codec, read_bytes(input)?)?);
    (input.split_off(..sync.len())? == sync && count <= block.len()).then_some((count, block))
}

/// `path` is for the error.
pub fn read_file(path: &str, mut input: &[u8], mut each: impl FnMut(Datum) -> Result<()>) -> Result<()> {
    let damaged = || unusable(format!("{path} is damaged, or is no manifest; roll the table back to before it"));
    let (schema, codec, sync) = read_header(&mut input).ok_or_else(damaged)?;
    while !input.is_empty() {
        let (count, block) = read_block(&mut input, codec, sync).ok_or_else(damaged)?;
        let mut block = &block[..];
        for _ in 0..count {
            each(schema.read(&mut block).ok_or_else(damaged)?)?;
        }
        if !block.is_empty() {
            return Err(damaged());
        }
    }
    Ok(())
}

pub struct FileWriter {
    schema: Schema,
    file: Vec<u8>,
    block: Vec<u8>,
    count: i64,
}

fn misfit() -> stepwell_sdk::Failure {
    unusable("a file's partition values do not fit its partition spec; rewrite the table's manifests")
}

impl FileWriter {
    pub fn new(schema: &Value, metadata: &[(&str, String)]) -> Result<Self> {
        let mut file = MAGIC.to_vec();
        let own = [("avro.schema", schema.to_string()), ("avro.codec", "deflate".into())];
        write_long((own.len() + metadata.len()) as i64, &mut file);
        for (name, value) in own.iter().chain(metadata) {
            write_bytes(name.as_bytes(), &mut file);
            write_bytes(value.as_bytes(), &mut file);
        }
        file.push(0);
        file.extend(SYNC);
        let schema = Schema::parse(schema, &mut HashMap::new()).ok_or_else(misfit)?;
        Ok(Self { schema, file, block: Vec::new(), count: 0 })
    }

    pub fn add(&mut self, record: &Datum) -> Result<()> {
        self.schema.write(record, &mut self.block).ok_or_else(misfit)?;
        self.count += 1;
        if self.block.len() >= BLOCK_BYTES { self.end_block() } else { Ok(()) }
    }

    fn end_block(&mut self) -> Result<()> {
        let mut packer = DeflateEncoder::new(Vec::new(), Compression::fast());
        packer.write_all(&std::mem::take(&mut self.block))?;
        write_long(std::mem::take(&mut self.count), &mut self.file);
        write_bytes(&packer.finish()?, &mut self.file);
        self.file.extend(SYNC);
        Ok(())
    }

    pub fn finish(mut self) -> Result<Vec<u8>> {
        if self.count > 0 {
            self.end_block()?;
        }
        Ok(self.file)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use serde_json::json;

    use super::*;

    fn read_all(file: &[u8]) -> Option<Vec<Datum>> {
        let mut records = Vec::new();
        let read = read_file("file", file, |record| {
            records.push(record);
            Ok(())
        });
        read.ok().map(|()| records)
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn records_come_back_and_damage_is_no_trap(rows: Vec<(i64, Option<Vec<u8>>)>, place: usize, flip in 1u8..) {
            let schema = json!({ "type": "record", "fields": [
                { "field-id": 1, "type": { "type": "array", "items": "long" } },
                { "field-id": 2, "type": ["null", "bytes"] },
            ] });
            let record = |(whole, bytes): (i64, Option<Vec<u8>>)| {
                Datum::Record(vec![(1, Datum::List(vec![Datum::Long(whole)])), (2, bytes.map_or(Datum::Null, Datum::Bytes))])
            };
            let records: Vec<_> = rows.into_iter().take(5).map(record).collect();
            let mut writer = FileWriter::new(&schema, &[]).unwrap();
            for record in &records {
                writer.add(record).unwrap();
            }
            let mut file = writer.finish().unwrap();
            prop_assert_eq!(read_all(&file), Some(records));
            prop_assert_eq!(read_all(&file[..file.len() - 1]), None);
            let place = place % file.len();
            file[place] ^= flip;
            read_all(&file);
        }
    }
}
