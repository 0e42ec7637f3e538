//! Sends `wasi:http` requests through the same [`Outbound`](stepwell_contract::Outbound) as the `http` import.

use futures::TryStreamExt;
use http_body_util::{BodyExt, StreamBody};
use stepwell_contract::{Content, Failure, FailureKind, HttpRequest, HttpResponse};
use wasmtime_wasi_http::{Error, RequestOptions, WasiBody, WasiHttpHooks};

use crate::limits::MemoryMeter;
use crate::state::Host;

type Finished = Box<dyn Future<Output = Result<(), Error>> + Send>;

impl WasiHttpHooks for Host {
    fn set_host_header(&mut self) -> bool {
        false
    }

    fn send_request(
        &mut self,
        request: http::Request<WasiBody>,
        _: Option<RequestOptions>,
        _: Finished,
    ) -> Box<dyn Future<Output = Result<(http::Response<WasiBody>, Finished), Error>> + Send> {
        let outbound = self.outbound().cloned();
        let (memory, last_failure) = (self.memory.clone(), self.wasi_http_failure.clone());
        Box::new(async move {
            let exchange = async { to_wasi(outbound?.send(from_wasi(request, &memory).await?).await?) };
            let response = exchange.await.map_err(|failure| {
                let error = error_of(&failure);
                *last_failure.lock() = Some(failure);
                error
            })?;
            Ok((response, Box::new(async { Ok(()) }) as Finished))
        })
    }
}

fn error_of(failure: &Failure) -> Error {
    match failure.kind {
        FailureKind::Denied => Error::HttpRequestDenied,
        _ => Error::InternalError(Some(failure.message.clone())),
    }
}

/// The body is gathered first, since it may need signing and may hold a secret's token.
async fn from_wasi(request: http::Request<WasiBody>, memory: &MemoryMeter) -> Result<HttpRequest, Failure> {
    let (head, mut body) = request.into_parts();
    let mut request = HttpRequest::new(head.method.as_str(), head.uri.to_string());
    for name in head.headers.keys() {
        let values: Vec<_> =
            head.headers.get_all(name).iter().map(|value| String::from_utf8_lossy(value.as_bytes())).collect();
        request.set_header(name.as_str(), values.join(", "));
    }
    let mut chunks = Vec::new();
    while let Some(frame) = body.frame().await {
        let frame = frame
            .map_err(|error| Failure::other("InvalidRequest", format!("the request's body broke off: {error}")))?;
        if let Ok(chunk) = frame.into_data() {
            chunks.push(memory.hold(chunk.into())?);
        }
    }
    let bytes = chunks.concat();
    drop(chunks);
    if !bytes.is_empty() {
        request.body = Some(Content::from_bytes(memory.hold(bytes)?));
    }
    Ok(request)
}

fn to_wasi(response: HttpResponse) -> Result<http::Response<WasiBody>, Failure> {
    let head = http::Response::builder().status(response.status);
    let head = response.headers.iter().fold(head, |head, (name, value)| head.header(name, value));
    let frames = response.body.into_chunks().map_ok(http_body::Frame::data).map_err(|failure| error_of(&failure));
    head.body(StreamBody::new(frames).boxed_unsync())
        .map_err(|error| Failure::other("InvalidResponse", error.to_string()))
}
