//! Receives requests' bodies in such a way that a slow sender delays nobody else.
//!
//! While a body arrives, its request does not count among those under way. One that must be read whole is kept in memory
//! only if it comes at once, and otherwise on disk until its last byte. So the shared budget of memory is never held for
//! longer than the service itself takes.

use std::sync::Arc;
use std::time::Duration;

use axum::body::{BodyDataStream, Bytes, HttpBody};
use axum::extract::Request;
use futures::{StreamExt, stream};
use http::header::{CONTENT_ENCODING, CONTENT_TYPE};
use http::request::Parts;
use stepwell_contract::{Content, Failure};
use stepwell_service::{Error, ErrorCode, Service};
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::{Instant, timeout, timeout_at};

use crate::answer::{Answer, Refusal, refuse};
use crate::guard::{Admission, overloaded};
use crate::peers::Peer;

/// How long a client may go silent in the middle of a body.
const LONGEST_SILENCE: Duration = Duration::from_secs(60);
/// How long a body may stay in memory while it arrives.
const LONGEST_IN_MEMORY: Duration = Duration::from_secs(1);
/// How long a body that has arrived waits for its share of the budget.
const LONGEST_WAIT: Duration = Duration::from_secs(5);
/// A body up to this size needs no share, as its connection's buffer is larger anyway.
const SMALL_BYTES: usize = 64 * 1024;
/// Bytes that all bodies which are read whole may have in memory together.
static BUDGET: Semaphore = Semaphore::const_new(32 * 1024 * 1024);

struct Arrival {
    chunks: BodyDataStream,
    /// None on a route that needs no token.
    admission: Option<Arc<Admission>>,
    peer: Option<Arc<Peer>>,
    has_begun: bool,
}

impl Arrival {
    async fn next(mut self) -> Result<Option<(Bytes, Self)>, Failure> {
        if !std::mem::replace(&mut self.has_begun, true) {
            self.set_awaited(true);
        }
        let broke_off = |cause: String| {
            Failure::permanent("InvalidRequest", format!("the request's body broke off: {cause}; send it again"))
        };
        let chunk = timeout(LONGEST_SILENCE, self.chunks.next());
        let chunk = match &self.admission {
            Some(admission) => tokio::select! {
                biased;
                revoked = admission.revoked() => return Err(revoked),
                chunk = chunk => chunk,
            },
            None => chunk.await,
        };
        match chunk.map_err(|_| broke_off(format!("nothing came for {LONGEST_SILENCE:?}")))? {
            Some(Ok(chunk)) => {
                if let Some(peer) = &self.peer {
                    peer.note_bytes(chunk.len());
                }
                Ok(Some((chunk, self)))
            }
            Some(Err(error)) => Err(broke_off(error.to_string())),
            None => {
                self.set_awaited(false);
                if let Some(admission) = &self.admission {
                    admission.resume().await;
                }
                Ok(None)
            }
        }
    }

    fn set_awaited(&self, is_awaited: bool) {
        if let Some(peer) = &self.peer {
            peer.set_awaited(is_awaited);
        }
        if let Some(admission) = self.admission.as_ref().filter(|_| is_awaited) {
            admission.pause();
        }
    }
}

/// A body of any size. It fails as soon as its token is revoked.
pub fn streamed(request: Request) -> (Parts, Content) {
    let (parts, body) = request.into_parts();
    let size = body.size_hint().exact();
    let (admission, peer) = (parts.extensions.get().cloned(), parts.extensions.get().cloned());
    let arrival = Arrival { chunks: body.into_data_stream(), admission, peer, has_begun: false };
    (parts, Content::from_chunks(size, stream::try_unfold(arrival, Arrival::next).boxed()))
}

/// A body's share of the budget, which it has until this is dropped.
#[derive(Default)]
pub struct Share(Option<SemaphorePermit<'static>>);

impl Share {
    /// Says whether it could be raised to `bytes` without waiting.
    fn try_raise(&mut self, bytes: usize) -> bool {
        let held = self.0.as_ref().map_or(0, SemaphorePermit::num_permits);
        if bytes <= held.max(SMALL_BYTES) {
            return true;
        }
        let Ok(more) = BUDGET.try_acquire_many((bytes - held) as u32) else { return false };
        match &mut self.0 {
            Some(held) => held.merge(more),
            None => self.0 = Some(more),
        }
        true
    }

    fn lower(&mut self, bytes: usize) {
        if let Some(held) = &mut self.0 {
            drop(held.split(held.num_permits().saturating_sub(bytes)));
        }
    }

    pub async fn raise(&mut self, bytes: usize) -> Answer<()> {
        if !self.try_raise(bytes) {
            // Those that wait hold nothing, or they could be waiting for each other.
            self.0 = None;
            let waited = timeout(LONGEST_WAIT, BUDGET.acquire_many(bytes as u32)).await;
            self.0 = Some(waited.ok().and_then(Result::ok).ok_or_else(overloaded)?);
        }
        Ok(())
    }
}

pub struct Whole {
    pub parts: Parts,
    pub bytes: Vec<u8>,
    pub share: Share,
}

impl Whole {
    /// Unpacked, and in UTF-8.
    pub async fn decoded(mut self, limit: usize, too_large: fn() -> Refusal) -> Answer<Self> {
        let header = |name| {
            let values = self.parts.headers.get_all(name).iter();
            values.map(|value| String::from_utf8_lossy(value.as_bytes())).collect::<Vec<_>>().join(",")
        };
        let (coding, content_type) = (header(CONTENT_ENCODING), header(CONTENT_TYPE));
        if stepwell_coding::is_plain_request(&coding, &content_type, &self.bytes) {
            return Ok(self);
        }
        // Its size is not known until it has been decoded.
        self.share.raise(limit).await?;
        let decode = move || {
            let bytes = std::mem::take(&mut self.bytes).into();
            self.bytes = stepwell_coding::decode_request(&coding, &content_type, bytes, limit)?.into();
            self.bytes.shrink_to_fit();
            self.share.lower(self.bytes.len());
            Ok(self)
        };
        tokio::task::spawn_blocking(decode).await.map_err(Error::internal)?.map_err(|error| match error {
            stepwell_coding::Error::TooLarge => too_large(),
            stepwell_coding::Error::Unreadable(cause) => {
                let fix = "correct its Content-Encoding or its charset, or send it as plain UTF-8";
                refuse(ErrorCode::InvalidRequest, format!("the body cannot be read: {cause}; {fix}"))
            }
        })
    }
}

pub async fn read_whole(
    service: &Service,
    request: Request,
    limit: usize,
    too_large: fn() -> Refusal,
) -> Answer<Whole> {
    let (parts, mut content) = streamed(request);
    let (mut bytes, mut share, deadline) = (Vec::new(), Share::default(), Instant::now() + LONGEST_IN_MEMORY);
    loop {
        if bytes.len() as u64 + content.size().unwrap_or(0) > limit as u64 {
            return Err(too_large());
        }
        if !share.try_raise(bytes.len()) {
            break;
        }
        let chunk = if bytes.len() <= SMALL_BYTES {
            content.read(limit).await
        } else {
            let Ok(chunk) = timeout_at(deadline, content.read(limit)).await else { break };
            chunk
        };
        match chunk.map_err(Error::from)? {
            chunk if chunk.is_empty() => return Ok(Whole { parts, bytes, share }),
            chunk => bytes.extend_from_slice(&chunk),
        }
    }
    drop(share);
    let all = stream::iter([Ok(Bytes::from(bytes))]).chain(content.into_chunks());
    let spooled = service.data_folder.spool(Content::from_chunks(None, all.boxed()), limit).await?;
    let mut share = Share::default();
    share.raise(spooled.size().unwrap_or(0) as usize).await?;
    let bytes = spooled.read_all(limit).await.map_err(Error::from)?.ok_or_else(too_large)?;
    Ok(Whole { parts, bytes: bytes.into(), share })
}
