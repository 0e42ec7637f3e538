//! A batch as the log keeps it: an Arrow IPC stream, compressed whole with Zstandard, under an XXH3 checksum.

use arrow_array::RecordBatch;
use arrow_ipc::MetadataVersion;
use arrow_ipc::reader::{StreamDecoder, StreamReader};
use arrow_ipc::writer::{IpcWriteOptions, StreamWriter};
use stepwell_contract::{Failure, Result};
use xxhash_rust::xxh3::xxh3_64;

use crate::fault;

/// Starts every sealed batch, so that a later format can stand beside this one.
const FORMAT: u8 = 1;
const HEAD_BYTES: usize = 1 + size_of::<u64>();

pub struct Sealed {
    pub count: u32,
    pub bytes: Vec<u8>,
}

pub(crate) fn to_ipc(batch: &RecordBatch) -> Result<Vec<u8>> {
    // The usual alignment of 64 would be most of a small batch.
    let options = IpcWriteOptions::try_new(8, false, MetadataVersion::V5).map_err(fault)?;
    let mut writer = StreamWriter::try_new_with_options(
        Vec::with_capacity(1024 + batch.get_array_memory_size().min(8 << 20)),
        batch.schema_ref(),
        options,
    )
    .map_err(fault)?;
    writer.write(batch).and_then(|()| writer.into_inner()).map_err(fault)
}

pub(crate) fn from_ipc(bytes: &[u8]) -> Result<RecordBatch> {
    StreamReader::try_new(bytes, None).map_err(fault)?.next().ok_or_else(|| fault("no batch"))?.map_err(fault)
}

pub fn seal(bytes: &[u8]) -> Result<Vec<u8>> {
    let compressed = zstd::bulk::compress(bytes, 1).map_err(fault)?;
    Ok([&[FORMAT][..], &xxh3_64(&compressed).to_le_bytes(), &compressed].concat())
}

/// Gives nothing if they fail their checksum.
pub fn unseal(bytes: &[u8]) -> Option<Vec<u8>> {
    let ([FORMAT, checksum @ ..], rest) = bytes.split_first_chunk::<HEAD_BYTES>()? else { return None };
    let size = zstd::zstd_safe::get_frame_content_size(rest)
        .ok()?
        .filter(|_| u64::from_le_bytes(*checksum) == xxh3_64(rest))?;
    zstd::bulk::decompress(rest, size as usize).ok()
}

impl Sealed {
    pub fn of(batch: &RecordBatch) -> Result<Self> {
        Ok(Self { count: batch.num_rows() as u32, bytes: seal(&to_ipc(batch)?)? })
    }
}

pub(crate) fn open(bytes: &[u8], offset: u64) -> Result<RecordBatch> {
    let fix = "restore the data folder, or clear the stream";
    let damaged =
        || Failure::permanent("StreamDamaged", format!("the records from offset {offset} fail their checksum; {fix}"));
    // It shares the bytes, which a reader would copy.
    let decoded = StreamDecoder::new().decode(&mut unseal(bytes).ok_or_else(damaged)?.into());
    decoded.map_err(fault)?.ok_or_else(|| fault("no batch"))
}
