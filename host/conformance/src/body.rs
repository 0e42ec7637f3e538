//! The content of a case's files.

use bytes::Bytes;
use futures::StreamExt;
use stepwell_contract::Content;

const CHUNK_BYTES: u64 = 256 * 1024;

pub(crate) type Files = Vec<(String, Body)>;

/// Repeated as it is read, so that a large file costs no memory.
#[derive(Clone)]
pub(crate) struct Body {
    pub unit: Bytes,
    pub times: u64,
}

impl Body {
    pub fn once(unit: Bytes) -> Self {
        Self { unit, times: 1 }
    }

    pub fn size(&self) -> u64 {
        self.unit.len() as u64 * self.times
    }

    pub fn content(&self) -> Content {
        let size = self.size();
        let in_a_chunk = (CHUNK_BYTES / self.unit.len().max(1) as u64).clamp(1, self.times.max(1));
        let chunk = Bytes::from(self.unit.repeat(in_a_chunk as usize));
        Content::from_opener(size, move || {
            let (chunk, offsets) = (chunk.clone(), (0..size).step_by(chunk.len().max(1)));
            futures::stream::iter(
                offsets.map(move |offset| Ok(chunk.slice(..chunk.len().min((size - offset) as usize)))),
            )
            .boxed()
        })
    }
}
