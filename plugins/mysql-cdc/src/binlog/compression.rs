//! MariaDB's compressed events and columns, and MySQL's compressed transactions.

use std::io::{Cursor, Read};

use miniz_oxide::inflate::{decompress_to_vec_with_limit, decompress_to_vec_zlib_with_limit};
use mysql_wire::{MAX_PACKET_BYTES, take_bytes, take_length};
use ruzstd::decoding::{FrameDecoder, StreamingDecoder};

use super::event::HEADER_BYTES;
use crate::take::Take;

/// The first byte says how many bytes of length follow, and whether zlib's header is left out.
pub fn inflate(mut bytes: &[u8]) -> Option<Vec<u8>> {
    let head = bytes.take_byte().filter(|head| head >> 4 == 8)?;
    let length =
        usize::try_from(bytes.take_big(usize::from(head & 7))?).ok().filter(|each| *each <= MAX_PACKET_BYTES)?;
    let inflate = if head & 8 == 0 { decompress_to_vec_zlib_with_limit } else { decompress_to_vec_with_limit };
    inflate(bytes, length).ok().filter(|inflated| inflated.len() == length)
}

/// The events of a transaction, which are unpacked one at a time since together they may not fit in memory.
pub struct Payload {
    events: Box<dyn Read>,
}

impl Payload {
    pub fn new(mut body: &[u8]) -> Option<Self> {
        const COMPRESSION_FIELD: u64 = 2;
        const ZSTANDARD: u64 = 0;
        const NONE: u64 = 255;
        let mut compression = NONE;
        while let field @ 1.. = take_length(&mut body)? {
            let mut value = take_bytes(&mut body)?;
            if field == COMPRESSION_FIELD {
                compression = take_length(&mut value)?;
            }
        }
        match compression {
            ZSTANDARD => {
                let first = StreamingDecoder::new(Cursor::new(body.to_vec())).ok()?;
                Some(Self { events: Box::new(Frames(Some(first))) })
            }
            NONE => Some(Self::plain(body.to_vec())),
            _ => None,
        }
    }

    /// Of events that simply follow each other.
    pub fn plain(events: Vec<u8>) -> Self {
        Self { events: Box::new(Cursor::new(events)) }
    }

    /// Puts the next event into `event`, which is empty after the last.
    pub fn read_into(&mut self, event: &mut Vec<u8>) -> Option<()> {
        event.clear();
        if self.events.by_ref().take(HEADER_BYTES as u64).read_to_end(event).ok()? == 0 {
            return Some(());
        }
        let size = event.get(9..HEADER_BYTES)?.take_little(4)? as usize;
        if !(HEADER_BYTES..=MAX_PACKET_BYTES).contains(&size) {
            return None;
        }
        event.resize(size, 0);
        self.events.read_exact(&mut event[HEADER_BYTES..]).ok()
    }
}

/// The decoder ends with its frame, and a payload may have several.
struct Frames(Option<StreamingDecoder<Cursor<Vec<u8>>, FrameDecoder>>);

impl Read for Frames {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        while let Some(frame) = &mut self.0 {
            let count = frame.read(buffer)?;
            if count > 0 || buffer.is_empty() {
                return Ok(count);
            }
            if let Some(rest) = self.0.take().map(StreamingDecoder::into_inner)
                && rest.position() < rest.get_ref().len() as u64
            {
                self.0 = Some(StreamingDecoder::new(rest).map_err(|_| std::io::ErrorKind::InvalidData)?);
            }
        }
        Ok(0)
    }
}
