//! The `records` import.

use std::io::Read;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use stepwell_contract::{
    Content, Decoder, Failure, Lag, MappedStream, PropertyProblem, Ranges, RawRecord, Seekable, shorten,
};
use tokio::sync::mpsc;
use tokio_util::task::AbortOnDropHandle;
use wasmtime::Result;
use wasmtime::component::Resource;

use crate::batches::{beside, misuse};
use crate::handles::SharedDecoder;
use crate::imports::Answer;
use crate::pending::MAX_RECORDS;
use crate::source_bindings::stepwell::plugin::connection::Problem;
use crate::source_bindings::stepwell::plugin::records::{Host, HostDecoder};
use crate::state::State;

/// A decoder stops here, which leaves room for its last record and for what the guest adds.
const FULL_BYTES: usize = 16 << 20;
const MAX_FORMAT_BYTES: usize = 256 * 1024;
const READ_BYTES: usize = 1 << 20;
/// Each holds a block of its file in the host's memory.
const MAX_FILES: usize = 16;

/// Content for a reader that blocks. An empty chunk is its end, so that a host that is stopping does not look like one.
struct Fetched {
    chunks: mpsc::Receiver<Result<Bytes, Failure>>,
    chunk: Bytes,
    _fetching: AbortOnDropHandle<()>,
}

impl Fetched {
    fn new(mut content: Content) -> Self {
        let (sender, chunks) = mpsc::channel(1);
        let fetch = async move { while sender.send(content.read(usize::MAX).await).await.is_ok() {} };
        Self { chunks, chunk: Bytes::new(), _fetching: AbortOnDropHandle::new(tokio::spawn(fetch)) }
    }
}

impl Read for Fetched {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        if self.chunk.is_empty() {
            let stopped = || Err(Failure::retryable("Stopped", "the connection has stopped"));
            self.chunk = self.chunks.blocking_recv().unwrap_or_else(stopped).map_err(std::io::Error::other)?;
        }
        let part = self.chunk.split_to(buffer.len().min(self.chunk.len()));
        buffer[..part.len()].copy_from_slice(&part);
        Ok(part.len())
    }
}

/// The same for a reader that seeks. It holds the failure if the content cannot be read that way.
struct FetchedRanges(Result<Ranges, Failure>, tokio::runtime::Handle);

impl Seekable for FetchedRanges {
    fn size(&self) -> u64 {
        self.0.as_ref().map_or(0, Ranges::size)
    }

    fn read(&self, range: std::ops::Range<u64>) -> Result<Bytes, Failure> {
        let part = self.0.clone()?.slice(range);
        let _runtime = self.1.enter();
        let mut bytes = Vec::new();
        Fetched::new(Content::from_ranges(part)).read_to_end(&mut bytes).map_err(|error| {
            error.downcast().unwrap_or_else(|error| Failure::other("InternalFault", error.to_string()))
        })?;
        Ok(bytes.into())
    }
}

/// Up to `count` records, and no more once they have `bytes`.
fn next_records(decoder: &mut dyn Decoder, file: &str, count: usize, bytes: usize) -> Result<Vec<RawRecord>, Failure> {
    let (mut records, mut taken) = (Vec::new(), 0);
    while records.len() < count && taken < bytes {
        let Some(record) = decoder.next()? else { break };
        let place = record.place.as_ref().map_or_else(|| file.to_owned(), |place| format!("{file}, {place}"));
        taken += record.bytes.len() + place.len();
        records.push(RawRecord { place: Some(place), ..record });
    }
    Ok(records)
}

impl State {
    fn mapping(&mut self, index: u32) -> Result<&MappedStream> {
        self.host.count_call()?;
        let found = self.host.given.mappings.get(index as usize);
        Ok(found
            .ok_or_else(|| misuse("NoSuchMapping", &format!("it has named mapping {index}, which it does not have")))?)
    }

    fn add_record(&mut self, record: RawRecord) -> Answer<()> {
        if !self.host.is_polling {
            return Err(misuse("NotPolling", "it has added a record outside a source's `poll` or `receive`").into());
        }
        Ok(self.host.pending.add(record).map_err(Into::into))
    }

    /// Runs `work` on a decoder and its file's name.
    async fn decode<T: Send + 'static>(
        &mut self,
        handle: &Resource<SharedDecoder>,
        work: impl FnOnce(&mut dyn Decoder, &str) -> Result<T, Failure> + Send + 'static,
    ) -> Result<Result<T, Failure>> {
        let own = self.counted(handle)?;
        let (decoder, file) = (own.decoder.clone(), own.file.clone().unwrap_or_default());
        Ok(beside(move || work(&mut **decoder.lock(), &file)).await)
    }
}

impl Host for State {
    async fn emit(&mut self, mapping: u32, value: String, metadata: Option<String>) -> Answer<()> {
        self.mapping(mapping)?;
        let metadata = metadata.map(Arc::from);
        self.add_record(RawRecord { mapping: mapping as usize, bytes: value.into(), metadata, ..RawRecord::default() })
    }

    async fn set_aside(&mut self, mapping: u32, raw: Vec<u8>, cause: String) -> Answer<()> {
        let cause = shorten(&cause).into_owned();
        if !self.mapping(mapping)?.sets_aside {
            let message = format!("{cause}; or set `parse-error-policy` to IGNORE, to have such records set aside");
            return Ok(Err(Failure::permanent("RecordDoesNotFit", message).into()));
        }
        let record = RawRecord { mapping: mapping as usize, bytes: raw, flaw: Some(cause), ..RawRecord::default() };
        if self.host.is_sink { Ok(self.host.pending.add(record).map_err(Into::into)) } else { self.add_record(record) }
    }

    async fn set_lag(&mut self, mapping: u32, records: Option<u64>, milliseconds: Option<u64>) -> Result<()> {
        self.mapping(mapping)?;
        let lag = self.host.lags.entry(mapping as usize).or_default();
        *lag = Lag { records, milliseconds, ..*lag };
        Ok(())
    }

    async fn set_lag_bytes(&mut self, mapping: u32, bytes: u64) -> Result<()> {
        self.mapping(mapping)?;
        self.host.lags.entry(mapping as usize).or_default().bytes = Some(bytes);
        Ok(())
    }
}

impl HostDecoder for State {
    async fn open(&mut self, mapping: u32, format: String) -> Result<Result<Resource<SharedDecoder>, Problem>> {
        // The decoder keeps what it says, such as a schema, outside the guest's memory.
        if format.len() > MAX_FORMAT_BYTES {
            return Ok(Err(PropertyProblem::new("", "the properties have more than 256 KiB", "shorten them").into()));
        }
        Ok(match (self.mapping(mapping)?.open_decoder)(&format) {
            Ok(decoder) => {
                let decoder = Arc::new(Mutex::new(decoder));
                Ok(self.table.push(SharedDecoder { decoder, mapping: mapping as usize, file: None })?)
            }
            Err(problem) => Err(problem.into()),
        })
    }

    async fn emit_message(
        &mut self,
        decoder: Resource<SharedDecoder>,
        name: String,
        bytes: Vec<u8>,
        metadata: Option<String>,
    ) -> Answer<()> {
        let own = self.counted(&decoder)?;
        let record = own.decoder.lock().message(bytes);
        let (mapping, place) = (own.mapping, Some(format!("{name:.1200}")));
        self.add_record(RawRecord { mapping, place, metadata: metadata.map(Arc::from), ..record })
    }

    async fn start(&mut self, decoder: Resource<SharedDecoder>, name: String, file: Resource<Content>) -> Result<()> {
        let reader = self.table.get(&decoder)?.decoder.clone();
        let seeks = reader.lock().seeks();
        if seeks {
            let ranges = self.seekable(&file).await?.and_then(|content| content.ranges());
            self.table.delete(file)?;
            reader.lock().start_seeking(Box::new(FetchedRanges(ranges, tokio::runtime::Handle::current())));
        } else {
            reader.lock().start(Box::new(Fetched::new(self.table.delete(file)?)));
        }
        let own = self.counted(&decoder)?;
        let is_first = own.file.replace(format!("{name:.1200}")).is_none();
        self.host.pending.files += usize::from(is_first);
        if self.host.pending.files > MAX_FILES {
            return Err(misuse("TooManyFiles", "it has more than 16 decoders on files").into());
        }
        Ok(())
    }

    async fn emit(
        &mut self,
        decoder: Resource<SharedDecoder>,
        max: u32,
        metadata: Option<String>,
    ) -> Answer<Option<u32>> {
        let (mapping, metadata) = (self.table.get(&decoder)?.mapping, metadata.map(Arc::<str>::from));
        let room = FULL_BYTES.saturating_sub(self.host.pending.bytes);
        let metadata_room = room.div_ceil(metadata.as_ref().map_or(1, |text| text.len().max(1)));
        let count = (max as usize).min(MAX_RECORDS - self.host.pending.count).min(metadata_room);
        let records = match self.decode(&decoder, move |decoder, file| next_records(decoder, file, count, room)).await?
        {
            Ok(records) => records,
            Err(failure) => return Ok(Err(failure.into())),
        };
        let emitted = Some(records.len() as u32).filter(|emitted| *emitted > 0 || count == 0);
        for record in records {
            if let Err(failure) = self.add_record(RawRecord { mapping, metadata: metadata.clone(), ..record })? {
                return Ok(Err(failure));
            }
        }
        Ok(Ok(emitted))
    }

    async fn skip(&mut self, decoder: Resource<SharedDecoder>, count: u64) -> Answer<()> {
        let skip = move |decoder: &mut dyn Decoder, _: &str| {
            let mut left = count;
            while left > 0 && decoder.next()?.is_some() {
                left -= 1;
            }
            Ok(())
        };
        Ok(self.decode(&decoder, skip).await?.map_err(Into::into))
    }

    async fn read(&mut self, decoder: Resource<SharedDecoder>, max: u32) -> Answer<Vec<String>> {
        let read = move |decoder: &mut dyn Decoder, file: &str| {
            let text = |record: RawRecord| {
                let unfit = |cause: &str| {
                    Failure::permanent("RecordDoesNotFit", cause).at(record.place.as_deref().unwrap_or_default())
                };
                match &record.flaw {
                    Some(cause) => Err(unfit(cause)),
                    None => {
                        String::from_utf8(record.bytes.clone()).map_err(|_| unfit("it is not UTF-8; write it again"))
                    }
                }
            };
            next_records(decoder, file, max as usize, READ_BYTES)?.into_iter().map(text).collect()
        };
        Ok(self.decode(&decoder, read).await?.map_err(Into::into))
    }

    async fn drop(&mut self, decoder: Resource<SharedDecoder>) -> Result<()> {
        self.host.pending.files -= usize::from(self.table.delete(decoder)?.file.is_some());
        Ok(())
    }
}
