//! Talks to the service that STEPWELL_URL names.

use std::time::Duration;

use reqwest::header::HeaderMap;
use reqwest::{Method, RequestBuilder, StatusCode};
use serde_json::Value;
use stepwell_config::encode_segment;
use stepwell_service::{Error, ErrorCode};

use crate::exit::{Outcome, Stop};

/// For a request that the service was too busy for, and so has not acted on.
const TRIES_WHEN_BUSY: u32 = 5;

pub fn base_url(text: &str) -> Result<String, String> {
    let url = reqwest::Url::parse(text.trim())
        .ok()
        .filter(|url| matches!(url.scheme(), "http" | "https") && url.query().is_none());
    url.map(|url| url.as_str().trim_end_matches('/').to_owned())
        .ok_or_else(|| "write it as http://HOST:PORT or https://HOST".into())
}

/// A path under `/v1`, from segments that may hold anything.
pub fn route(segments: &[&str]) -> String {
    segments.iter().fold("/v1".to_owned(), |path, segment| format!("{path}/{}", encode_segment(segment)))
}

/// A query string, from the pairs that have a value.
pub fn query(pairs: &[(&str, Option<&str>)]) -> String {
    let pairs: Vec<String> =
        pairs.iter().filter_map(|(name, value)| Some(format!("{name}={}", encode_segment((*value)?)))).collect();
    format!("?{}", pairs.join("&"))
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        use ErrorCode::{Conflict, Invalid, InvalidRequest, NotFound, TooLarge};
        if matches!(error.code, InvalidRequest | NotFound | Conflict | TooLarge | Invalid) {
            Self::invalid(error)
        } else {
            Self::failed(error)
        }
    }
}

pub struct Client {
    http: reqwest::Client,
    url: String,
    token: String,
}

impl Client {
    pub fn from_environment() -> Outcome<Self> {
        let url = std::env::var("STEPWELL_URL").unwrap_or_else(|_| "http://127.0.0.1:8080".into());
        let url = base_url(&url).map_err(|fix| Stop::invalid(format!("STEPWELL_URL is not a URL; {fix}")))?;
        let token = std::env::var("STEPWELL_TOKEN").ok().filter(|token| !token.trim().is_empty());
        let token = token.ok_or_else(|| {
            Stop::failed(
                "STEPWELL_TOKEN is not set; the service's first start puts a token in admin.token in its data folder",
            )
        })?;
        stepwell_egress::install_tls_provider();
        let builder = reqwest::Client::builder()
            .connect_timeout(Duration::from_secs(10))
            .redirect(reqwest::redirect::Policy::none());
        let builder = if url.starts_with("http:") { builder.tls_certs_only([]) } else { builder };
        Ok(Self { http: builder.build().map_err(Stop::failed)?, url, token: token.trim().to_owned() })
    }

    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.http.request(method, format!("{}{path}", self.url)).bearer_auth(&self.token)
    }

    /// The answer's JSON, or the service's refusal.
    pub async fn send(&self, request: RequestBuilder) -> Result<Value, Error> {
        let (status, _, bytes) = self.send_raw(request).await?;
        self.read(status, &bytes)
    }

    pub async fn send_raw(&self, mut request: RequestBuilder) -> Result<(StatusCode, HeaderMap, bytes::Bytes), Error> {
        let unreachable = |error: reqwest::Error| {
            let cause = stepwell_contract::error_chain(&error.without_url());
            Error::new(
                ErrorCode::Unavailable,
                format!("{} did not answer ({cause}); start `stepwell serve`, or set STEPWELL_URL", self.url),
            )
        };
        let mut tries = 1;
        let response = loop {
            let spare = request.try_clone().filter(|_| tries < TRIES_WHEN_BUSY);
            let response = request.send().await.map_err(unreachable)?;
            let Some(spare) = spare.filter(|_| response.status() == 429) else { break response };
            tokio::time::sleep(Duration::from_millis(250) * tries).await;
            (request, tries) = (spare, tries + 1);
        };
        Ok((response.status(), response.headers().clone(), response.bytes().await.map_err(unreachable)?))
    }

    pub fn read(&self, status: StatusCode, bytes: &[u8]) -> Result<Value, Error> {
        let strange =
            || Error::internal(format!("{} answered {status}, and not as Stepwell does; check STEPWELL_URL", self.url));
        let mut body: Value =
            if bytes.is_empty() { Value::Null } else { serde_json::from_slice(bytes).map_err(|_| strange())? };
        if status.is_success() {
            return Ok(body);
        }
        Err(body.get_mut("error").and_then(|error| serde_json::from_value(error.take()).ok()).unwrap_or_else(strange))
    }

    pub async fn get(&self, path: &str) -> Result<Value, Error> {
        self.send(self.request(Method::GET, path)).await
    }

    pub async fn post(&self, path: &str, body: &Value) -> Result<Value, Error> {
        self.send(self.request(Method::POST, path).json(body)).await
    }

    /// Waits until the service has compiled it.
    pub async fn send_component(&self, component: bytes::Bytes) -> Result<Value, Error> {
        self.send(self.request(Method::POST, &route(&["components"])).body(component)).await
    }

    pub async fn delete(&self, path: &str) -> Result<Value, Error> {
        self.send(self.request(Method::DELETE, path)).await
    }

    /// Up to `limit` items, from as many pages as that takes. It says so if there are more.
    pub async fn list(&self, path: &str, filters: &[(&str, Option<&str>)], limit: usize) -> Result<Vec<Value>, Error> {
        let (mut items, mut next) = (Vec::new(), None::<String>);
        while items.len() < limit {
            let size = (limit - items.len()).min(1000).to_string();
            let paging = [("limit", Some(size.as_str())), ("nextToken", next.as_deref())];
            let mut page = self.get(&(path.to_owned() + &query(&[filters, &paging].concat()))).await?;
            items.append(page["items"].as_array_mut().unwrap_or(&mut Vec::new()));
            next = page["nextToken"].as_str().map(str::to_owned);
            if next.is_none() {
                break;
            }
        }
        if next.is_some() {
            tell!("note: this shows the first {limit}, and there are more; raise --limit");
        }
        Ok(items)
    }
}
