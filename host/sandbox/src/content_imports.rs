//! The `content` resource, and the `files` import.

use bytes::Bytes;
use futures::StreamExt;
use stepwell_contract::{Content, Failure};
use wasmtime::Result;
use wasmtime::component::Resource;

use crate::bindings::stepwell::plugin::{files, types};
use crate::handles::Writer;
use crate::imports::{Answer, MAX_READ};
use crate::limits::Limit;
use crate::scratch::SCRATCH_LIMIT;
use crate::state::State;

/// The quota stops the guest, as the other limits do. A full disk is for it to handle.
fn within_quota<T>(written: Result<T, Failure>) -> Result<Result<T, Failure>> {
    match written {
        Err(failure) if failure.code == SCRATCH_LIMIT => Err(failure.into()),
        other => Ok(other),
    }
}

impl State {
    fn chunk(&mut self, read: Result<Bytes, Failure>) -> Answer<Vec<u8>> {
        // A file of any size may be read through.
        if !read.as_ref().is_ok_and(|chunk| !chunk.is_empty()) {
            self.host.count_call()?;
        }
        Ok(read.map(Vec::from).map_err(Into::into))
    }

    /// Copies content that can be fetched only in order to the disk.
    pub(crate) async fn seekable(&mut self, handle: &Resource<Content>) -> Result<Result<&mut Content, Failure>> {
        let content = self.table.get_mut(handle)?;
        if !content.is_unread_stream() {
            return Ok(Ok(content));
        }
        let (stream, scratch) = (std::mem::take(content), self.host.scratch.clone());
        let copy = async {
            let file = scratch.create().await?;
            file.append(stream).await.map(|()| file.into_content())
        };
        match within_quota(copy.await)? {
            Ok(copied) => *content = copied,
            Err(failure) => {
                // A guest that goes on must not take it for empty.
                *content = Content::from_chunks(None, futures::stream::iter([Err(failure.clone())]).boxed());
                return Ok(Err(failure));
            }
        }
        Ok(Ok(content))
    }
}

impl types::Host for State {}

impl types::HostContent for State {
    fn from_bytes(&mut self, bytes: Vec<u8>) -> Result<Resource<Content>> {
        self.host.count_call()?;
        Ok(self.table.push(Content::from_bytes(self.host.memory.hold(bytes)?))?)
    }

    fn join(&mut self, handles: Vec<Resource<Content>>) -> Result<Resource<Content>> {
        self.host.count_call()?;
        let mut parts = Vec::new();
        for handle in handles {
            let part = self.table.delete(handle)?;
            self.host.joined += usize::from(part.as_bytes().is_none() && part.parts().is_none());
            parts.push(part);
        }
        if self.host.joined > self.host.limits.handles {
            return Err(self.host.limits.passed(Limit::Handles).into());
        }
        Ok(self.table.push(Content::join(parts))?)
    }

    fn size(&mut self, content: Resource<Content>) -> Result<Option<u64>> {
        Ok(self.counted(&content)?.size())
    }

    async fn read(&mut self, content: Resource<Content>, max: u32) -> Answer<Vec<u8>> {
        let read = self.table.get_mut(&content)?.read(MAX_READ.min(max as usize)).await;
        self.chunk(read)
    }

    async fn length(&mut self, content: Resource<Content>) -> Answer<u64> {
        self.host.count_call()?;
        let length = self.seekable(&content).await?.and_then(|content| content.ranges()).map(|ranges| ranges.size());
        Ok(length.map_err(Into::into))
    }

    async fn read_at(&mut self, content: Resource<Content>, offset: u64, max: u32) -> Answer<Vec<u8>> {
        let read = match self.seekable(&content).await? {
            Ok(content) => content.read_at(offset, MAX_READ.min(max as usize)).await,
            Err(failure) => Err(failure),
        };
        self.chunk(read)
    }

    async fn slice(
        &mut self,
        content: Resource<Content>,
        offset: u64,
        length: Option<u64>,
    ) -> Answer<Resource<Content>> {
        self.host.count_call()?;
        let range = offset..offset.saturating_add(length.unwrap_or(u64::MAX));
        let ranges = self.seekable(&content).await?.and_then(|content| content.ranges());
        self.handle(ranges.map(|ranges| Content::from_ranges(ranges.slice(range))))
    }

    fn drop(&mut self, content: Resource<Content>) -> Result<()> {
        self.release(content)
    }
}

impl files::Host for State {}

impl files::HostWriter for State {
    async fn create(&mut self) -> Answer<Resource<Writer>> {
        self.host.count_call()?;
        let created = self.host.scratch.create().await;
        self.handle(created.map(Writer))
    }

    async fn size(&mut self, writer: Resource<Writer>) -> Result<u64> {
        Ok(self.counted(&writer)?.0.length())
    }

    async fn write_at(&mut self, writer: Resource<Writer>, offset: u64, bytes: Vec<u8>) -> Answer<()> {
        let file = self.counted(&writer)?.0.clone();
        Ok(within_quota(file.write_at(offset, bytes.into()).await)?.map_err(Into::into))
    }

    async fn append(&mut self, writer: Resource<Writer>, body: Resource<Content>) -> Answer<()> {
        let (file, body) = (self.counted(&writer)?.0.clone(), self.table.delete(body)?);
        Ok(within_quota(file.append(body).await)?.map_err(Into::into))
    }

    async fn finish(&mut self, writer: Resource<Writer>) -> Result<Resource<Content>> {
        self.host.count_call()?;
        let content = self.table.delete(writer)?.0.into_content();
        Ok(self.table.push(content)?)
    }

    async fn drop(&mut self, writer: Resource<Writer>) -> Result<()> {
        self.release(writer)
    }
}
