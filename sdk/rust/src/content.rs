use crate::Result;
pub use crate::wit::types::Content;

const CHUNK: u32 = 1 << 20;

impl Content {
    /// The next chunk, or `None` at the end.
    pub fn next_chunk(&self) -> Result<Option<Vec<u8>>> {
        Ok(Some(self.read(CHUNK)?).filter(|chunk| !chunk.is_empty()))
    }

    /// Brings everything into guest memory. For large content, use [`Content::next_chunk`].
    pub fn read_to_end(&self) -> Result<Vec<u8>> {
        // Joined once at the end: Wasm memory never shrinks, so a growing vector would cost three times its size.
        let mut chunks = std::iter::from_fn(|| self.next_chunk().transpose()).collect::<Result<Vec<_>>>()?;
        Ok(if chunks.len() == 1 { chunks.swap_remove(0) } else { chunks.concat() })
    }
}

impl std::io::Read for Content {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let chunk = Content::read(self, buffer.len().try_into().unwrap_or(CHUNK))
            .map_err(|failure| std::io::Error::other(failure.message))?;
        buffer[..chunk.len()].copy_from_slice(&chunk);
        Ok(chunk.len())
    }
}
