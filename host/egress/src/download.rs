//! Fetches a plugin over HTTPS, under the address rules that steps have, and checks its digest.

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use bytes::Bytes;
use serde_json::Value;
use sha2::{Digest, Sha256};
use stepwell_contract::{Failure, HttpRequest, HttpResponse, MAX_COMPONENT_BYTES, Result};
use url::Url;

use crate::Egress;
use crate::transport::{Trust, parse_url};

const MAX_REDIRECTS: usize = 5;
/// A server that trickles would never meet the transport's limit on standing still.
const LONGEST_DOWNLOAD: Duration = Duration::from_secs(600);

pub(crate) fn cannot_fetch(message: impl Into<String>) -> Failure {
    Failure::permanent("FetchFailed", message)
}

/// The body of a 200 answer.
pub(crate) async fn body_of(response: HttpResponse, what: &str, limit: usize) -> Result<Bytes> {
    let fix = match response.status {
        200 => {
            let read = tokio::time::timeout(LONGEST_DOWNLOAD, response.body.read_all(limit)).await;
            let body =
                read.map_err(|_| Failure::retryable("Timeout", format!("{what} took too long; try again")))??;
            return body.ok_or_else(|| cannot_fetch(format!("{what} is larger than the limit of {} MiB", limit >> 20)));
        }
        401 | 403 => "name a `secret` that may read it",
        404 => "check the address",
        _ => "try again",
    };
    Err(cannot_fetch(format!("the request for {what} was answered with {}; {fix}", response.status)))
}

pub(crate) fn check_digest(bytes: &[u8], wanted: &str, what: &str) -> Result<()> {
    let found = format!("sha256:{}", hex::encode(Sha256::digest(bytes)));
    if found == wanted {
        return Ok(());
    }
    let message = format!("{what} has the digest {found}, not {wanted:.71}; check the address and the digest");
    Err(Failure::permanent("DigestMismatch", message))
}

/// Basic for a secret with `username` and `password`; any other is a bearer token.
pub(crate) fn authorization_of(secret: &str) -> String {
    let secret = secret.trim_start_matches('\u{feff}').trim();
    let fields: Value = serde_json::from_str(secret).unwrap_or_default();
    match fields["username"].as_str().zip(fields["password"].as_str()) {
        Some((username, password)) => format!("Basic {}", BASE64.encode(format!("{username}:{password}"))),
        None => format!("Bearer {secret}"),
    }
}

impl Egress {
    /// `digest` is `sha256:` and hex digits.
    pub async fn download(&self, url: &str, digest: &str, secret: Option<&str>) -> Result<Bytes> {
        let response = self.get(parse_url(url)?, "*/*", secret.map(authorization_of).as_deref()).await?;
        let component = body_of(response, "the file", MAX_COMPONENT_BYTES).await?;
        check_digest(&component, digest, "the file").map(|()| component)
    }

    /// Follows redirects. Only the first origin gets `authorization`.
    pub(crate) async fn get(&self, mut url: Url, accept: &str, authorization: Option<&str>) -> Result<HttpResponse> {
        let trusted = url.origin();
        for _ in 0..=MAX_REDIRECTS {
            if url.scheme() != "https" {
                let origin = url.origin().ascii_serialization();
                return Err(cannot_fetch(format!(
                    "{origin} is not HTTPS; serve the plugin over HTTPS, or give a file"
                )));
            }
            let mut request = HttpRequest::new("GET", url.as_str());
            request.set_header("accept", accept);
            if let Some(authorization) = authorization.filter(|_| url.origin() == trusted) {
                request.set_header("authorization", authorization);
            }
            let response = self.transport.transmit(request, Trust::Checked).await?;
            match response.header("location").filter(|_| (300..400).contains(&response.status)) {
                Some(next) => url = url.join(next).map_err(|_| cannot_fetch("a redirect leads to no valid URL"))?,
                None => return Ok(response),
            }
        }
        Err(cannot_fetch(format!("there were more than {MAX_REDIRECTS} redirects; give the final address")))
    }
}
