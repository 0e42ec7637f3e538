//! Reads requests' parts under limits, and refuses bad ones in the API's own error shape.

use std::time::Duration;

use axum::extract::{FromRequest, FromRequestParts, Request};
use futures::StreamExt;
use http::request::Parts;
use serde::de::DeserializeOwned;
use sha2::{Digest, Sha256};
use stepwell_contract::{Content, Failure};
use stepwell_service::{Caller, Error, ErrorCode, Once};
use tokio::sync::{Semaphore, SemaphorePermit};

use crate::answer::{Refusal, refuse};

const MAX_JSON_BYTES: usize = 8 * 1024 * 1024;
/// How long a client may go silent in the middle of a body.
const BODY_IDLE: Duration = Duration::from_secs(60);
/// Bytes of JSON that all requests under way may have together.
static JSON_BUDGET: Semaphore = Semaphore::const_new(4 * MAX_JSON_BYTES);

fn malformed(cause: impl ToString) -> Refusal {
    refuse(ErrorCode::InvalidRequest, cause.to_string())
}

pub struct Path<T>(pub T);

impl<S: Send + Sync, T: DeserializeOwned + Send> FromRequestParts<S> for Path<T> {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Refusal> {
        axum::extract::Path::from_request_parts(parts, state).await.map(|path| Self(path.0)).map_err(malformed)
    }
}

pub struct Query<T>(pub T);

impl<S: Send + Sync, T: DeserializeOwned> FromRequestParts<S> for Query<T> {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Refusal> {
        axum::extract::Query::try_from_uri(&parts.uri).map(|query| Self(query.0)).map_err(malformed)
    }
}

/// A body of any size, streamed.
pub struct Upload(pub Content);

impl<S: Send + Sync> FromRequest<S> for Upload {
    type Rejection = Refusal;

    async fn from_request(request: Request, _: &S) -> Result<Self, Refusal> {
        Ok(Self(content_of(request.into_body())))
    }
}

fn content_of(body: axum::body::Body) -> Content {
    let size = axum::body::HttpBody::size_hint(&body).exact();
    let chunks = futures::stream::try_unfold(body.into_data_stream(), |mut chunks| async {
        let broke_off = |cause: String| {
            Failure::permanent("InvalidRequest", format!("the request's body broke off: {cause}; send it again"))
        };
        let chunk = tokio::time::timeout(BODY_IDLE, chunks.next())
            .await
            .map_err(|_| broke_off(format!("nothing came for {BODY_IDLE:?}")))?;
        Ok(chunk.transpose().map_err(|error| broke_off(error.to_string()))?.map(|chunk| (chunk, chunks)))
    });
    Content::from_chunks(size, chunks.boxed())
}

/// A body of at most 8 MiB that someone else parses.
pub struct Raw {
    pub bytes: Vec<u8>,
    pub once: Option<Once>,
    _budget: Option<SemaphorePermit<'static>>,
}

impl<S: Send + Sync> FromRequest<S> for Raw {
    type Rejection = Refusal;

    async fn from_request(request: Request, _: &S) -> Result<Self, Refusal> {
        let (parts, body) = request.into_parts();
        let (bytes, _budget) = read_within_budget(content_of(body)).await?;
        Ok(Self { once: once_of(&parts, &bytes)?, bytes, _budget })
    }
}

/// A body that may be left out or be `null`, which both mean `{}`.
pub type OptionalBody<T> = Body<T, true>;

/// A JSON object, whatever type the request declares.
pub struct Body<T, const OPTIONAL: bool = false> {
    pub value: T,
    /// Present if the request has an `Idempotency-Key`.
    pub once: Option<Once>,
    _budget: Option<SemaphorePermit<'static>>,
}

impl<S: Send + Sync, T: DeserializeOwned, const OPTIONAL: bool> FromRequest<S> for Body<T, OPTIONAL> {
    type Rejection = Refusal;

    async fn from_request(request: Request, _: &S) -> Result<Self, Refusal> {
        let (parts, body) = request.into_parts();
        let (bytes, budget) = read_within_budget(content_of(body)).await?;
        let json = Some(bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&bytes))
            .filter(|json| !(OPTIONAL && matches!(json.trim_ascii(), b"" | b"null")))
            .unwrap_or(b"{}");
        // Serde would take a list for the fields in order.
        if !json.trim_ascii_start().starts_with(b"{") {
            return Err(malformed("the body must be a JSON object, in UTF-8"));
        }
        let value = serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_slice(json))
            .map_err(|error| malformed(format!("in the body, {error}")))?;
        serde_json::from_slice::<serde::de::IgnoredAny>(json)
            .map_err(|error| malformed(format!("in the body, {error}")))?;
        Ok(Self { value, once: once_of(&parts, json)?, _budget: budget })
    }
}

async fn read_within_budget(mut content: Content) -> Result<(Vec<u8>, Option<SemaphorePermit<'static>>), Refusal> {
    let (mut bytes, mut budget) = (Vec::new(), None::<SemaphorePermit>);
    loop {
        if bytes.len() as u64 + content.size().unwrap_or(0) > MAX_JSON_BYTES as u64 {
            return Err(refuse(ErrorCode::TooLarge, "a JSON body may have at most 8 MiB; send it in several requests"));
        }
        let chunk = content.read(MAX_JSON_BYTES).await.map_err(Error::from)?;
        if chunk.is_empty() {
            return Ok((bytes, budget));
        }
        let more = JSON_BUDGET.try_acquire_many(chunk.len() as u32).map_err(|_| crate::guard::overloaded())?;
        match &mut budget {
            Some(budget) => budget.merge(more),
            None => budget = Some(more),
        }
        bytes.extend_from_slice(&chunk);
    }
}

fn once_of(parts: &Parts, body: &[u8]) -> Result<Option<Once>, Refusal> {
    let Some(key) = parts.headers.get("idempotency-key").filter(|key| !key.is_empty()) else { return Ok(None) };
    if key.len() > 255 {
        return Err(malformed("an Idempotency-Key may have at most 255 bytes"));
    }
    // One caller's key cannot fetch another's reply.
    let caller = parts.extensions.get::<Caller>().map(|caller| &*caller.token_id).unwrap_or_default();
    let fingerprint =
        Sha256::new().chain_update(format!("{} {}\n", parts.method, parts.uri.path())).chain_update(body).finalize();
    Ok(Some(Once { key: format!("{caller} {}", hex::encode(key)), fingerprint: hex::encode(fingerprint) }))
}
