//! Reads requests' parts under limits, and refuses bad ones in the API's own error shape.

use std::sync::Arc;

use axum::extract::{FromRequest, FromRequestParts, Request};
use http::request::Parts;
use serde::de::DeserializeOwned;
use sha2::{Digest, Sha256};
use stepwell_contract::Content;
use stepwell_service::{Caller, ErrorCode, IdempotencyKey, Service};

use crate::answer::{Refusal, refuse};
use crate::body::{Share, Whole, read_whole, streamed};

const MAX_JSON_BYTES: usize = 8 * 1024 * 1024;

fn too_large() -> Refusal {
    refuse(ErrorCode::TooLarge, "a JSON body may have at most 8 MiB; send it in several requests")
}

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
        Ok(Self(streamed(request).1))
    }
}

/// A body of at most 8 MiB that someone else parses.
pub struct Raw {
    pub bytes: Vec<u8>,
    pub once: Option<IdempotencyKey>,
    _share: Share,
}

impl FromRequest<Arc<Service>> for Raw {
    type Rejection = Refusal;

    async fn from_request(request: Request, service: &Arc<Service>) -> Result<Self, Refusal> {
        let whole = read_whole(service, request, MAX_JSON_BYTES, too_large).await?;
        let Whole { parts, bytes, share } = whole.decoded(MAX_JSON_BYTES, too_large).await?;
        Ok(Self { once: once_of(&parts, &bytes)?, bytes, _share: share })
    }
}

/// A body that may be left out or be `null`, which both mean `{}`.
pub type OptionalBody<T> = Body<T, true>;

/// A JSON object, whatever type the request declares.
pub struct Body<T, const OPTIONAL: bool = false> {
    pub value: T,
    /// Present if the request has an `Idempotency-Key`.
    pub once: Option<IdempotencyKey>,
    _share: Share,
}

impl<T: DeserializeOwned, const OPTIONAL: bool> FromRequest<Arc<Service>> for Body<T, OPTIONAL> {
    type Rejection = Refusal;

    async fn from_request(request: Request, service: &Arc<Service>) -> Result<Self, Refusal> {
        let whole = read_whole(service, request, MAX_JSON_BYTES, too_large).await?;
        // Clients of these routes know such a body by this code.
        let unpacks_too_far = || malformed("the body passes the limit of 8 MiB once it is decoded; send less");
        let Whole { parts, bytes, share } = whole.decoded(MAX_JSON_BYTES, unpacks_too_far).await?;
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
        Ok(Self { value, once: once_of(&parts, json)?, _share: share })
    }
}

fn once_of(parts: &Parts, body: &[u8]) -> Result<Option<IdempotencyKey>, Refusal> {
    let Some(key) = parts.headers.get("idempotency-key").filter(|key| !key.is_empty()) else { return Ok(None) };
    if key.len() > 255 {
        return Err(malformed("an Idempotency-Key may have at most 255 bytes"));
    }
    // One caller's key cannot fetch another's reply.
    let caller = parts.extensions.get::<Caller>().map(|caller| &*caller.token_id).unwrap_or_default();
    let fingerprint =
        Sha256::new().chain_update(format!("{} {}\n", parts.method, parts.uri.path())).chain_update(body).finalize();
    Ok(Some(IdempotencyKey { key: format!("{caller} {}", hex::encode(key)), fingerprint: hex::encode(fingerprint) }))
}
