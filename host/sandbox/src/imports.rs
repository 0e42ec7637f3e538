//! The WIT imports. Each converts, counts and forwards; the policy is in what it forwards to.
//!
//! An outer `Err` traps the guest. An inner one is a failure for the guest to handle.

use std::time::Duration;

use futures::StreamExt;
use stepwell_contract::{
    Content, Encoding, Failure, FailureKind, Headers, HttpRequest, HttpResponse, KeepSecret, Signature,
};
use wasmtime::Result;
use wasmtime::component::Resource;

use crate::bindings::stepwell::plugin::{aws, call, http, log, record, types};
use crate::limits::Limit;
use crate::state::State;
use crate::{LogLevel, OutputFile, WakeCause};

const MAX_READ: usize = 1 << 20;
/// A request's method, URL and headers together.
const MAX_REQUEST_HEAD: usize = 128 * 1024;
pub(crate) const CALLS_AT_ONCE: usize = 16;
const MAX_OUTPUT_FILES: usize = 10_000;
const MAX_DETAILS: usize = 16;
const MAX_PUBLISHED_BYTES: usize = 8 * 1024 * 1024;

pub(crate) type Answer<T> = Result<Result<T, types::Failure>>;

impl From<Failure> for types::Failure {
    fn from(failure: Failure) -> Self {
        let kind = match failure.kind {
            FailureKind::Retryable => types::FailureKind::Retryable,
            FailureKind::Permanent => types::FailureKind::Permanent,
            FailureKind::InvalidConfig => types::FailureKind::InvalidConfig,
            FailureKind::Denied => types::FailureKind::Denied,
            FailureKind::Other => types::FailureKind::Other,
        };
        Self {
            kind,
            code: failure.code,
            message: failure.message,
            retry_after_ms: failure.retry_after.map(milliseconds),
        }
    }
}

impl From<types::Failure> for Failure {
    fn from(failure: types::Failure) -> Self {
        let kind = match failure.kind {
            types::FailureKind::Retryable => FailureKind::Retryable,
            types::FailureKind::Permanent => FailureKind::Permanent,
            types::FailureKind::InvalidConfig => FailureKind::InvalidConfig,
            types::FailureKind::Denied => FailureKind::Denied,
            types::FailureKind::Other => FailureKind::Other,
        };
        let retry_after = failure.retry_after_ms.map(Duration::from_millis);
        Self { retry_after, ..Self::new(kind, format!("{:.100}", failure.code), format!("{:.4000}", failure.message)) }
    }
}

pub(crate) fn milliseconds(duration: Duration) -> u64 {
    duration.as_millis().try_into().unwrap_or(u64::MAX)
}

fn check_head(request: &HttpRequest) -> Result<()> {
    let headers: usize = request.headers.iter().map(|(name, value)| name.len() + value.len() + 4).sum();
    let keep = request.keep.iter().flat_map(|keep| [Some(&keep.name), keep.header.as_ref(), keep.field.as_ref()]);
    let signing =
        request.signature.iter().flat_map(|each| [&each.header, &each.key, &each.signed_prefix, &each.header_prefix]);
    let asked: usize = keep.flatten().chain(signing).map(String::len).sum();
    if request.method.len() + request.url.len() + headers + asked > MAX_REQUEST_HEAD {
        let message = "a request's URL and headers pass the limit of 128 KiB; send that much in the body";
        return Err(Failure::permanent("RequestHeadTooLarge", message).into());
    }
    Ok(())
}

impl State {
    pub(crate) fn handle<T: Send + 'static>(&mut self, made: Result<T, Failure>) -> Answer<Resource<T>> {
        Ok(match made {
            Ok(value) => Ok(self.table.push(value)?),
            Err(failure) => Err(failure.into()),
        })
    }

    pub(crate) fn offer(&mut self, file: OutputFile) -> Result<()> {
        self.host.memory.charge(file.path.len())?;
        if self.reported.output_files.len() >= MAX_OUTPUT_FILES {
            let message = format!("a step may offer at most {MAX_OUTPUT_FILES} files; pack them into fewer");
            return Err(Failure::permanent("TooManyOutputFiles", message).into());
        }
        self.reported.output_files.push(file);
        Ok(())
    }

    pub(crate) fn counted<T: 'static>(&mut self, handle: &Resource<T>) -> Result<&mut T> {
        self.host.count_call()?;
        Ok(self.table.get_mut(handle)?)
    }

    pub(crate) fn release<T: 'static>(&mut self, handle: Resource<T>) -> Result<()> {
        self.table.delete(handle)?;
        Ok(())
    }
}

impl types::Host for State {}

impl types::HostContent for State {
    fn from_bytes(&mut self, bytes: Vec<u8>) -> Result<Resource<Content>> {
        self.host.count_call()?;
        Ok(self.table.push(Content::from_bytes(self.host.memory.hold(bytes)?))?)
    }

    fn size(&mut self, content: Resource<Content>) -> Result<Option<u64>> {
        Ok(self.counted(&content)?.size())
    }

    async fn read(&mut self, content: Resource<Content>, max: u32) -> Answer<Vec<u8>> {
        let read = self.table.get_mut(&content)?.read(MAX_READ.min(max as usize)).await;
        // A file of any size may be read through.
        if !read.as_ref().is_ok_and(|chunk| !chunk.is_empty()) {
            self.host.count_call()?;
        }
        Ok(read.map(Vec::from).map_err(Into::into))
    }

    fn drop(&mut self, content: Resource<Content>) -> Result<()> {
        self.release(content)
    }
}

impl call::Host for State {
    fn payload(&mut self) -> Answer<String> {
        Ok(self.host.input()?.payload().map_err(Into::into))
    }

    fn shared_setting(&mut self, name: String) -> Result<Option<String>> {
        Ok(self.host.input()?.shared_setting(&name))
    }

    fn invocation_id(&mut self) -> Result<String> {
        Ok(self.host.input()?.invocation_id())
    }

    fn lifecycle_id(&mut self) -> Result<String> {
        Ok(self.host.input()?.lifecycle_id())
    }

    fn idempotency_key(&mut self) -> Result<String> {
        Ok(self.host.input()?.idempotency_key())
    }

    fn now_ms(&mut self) -> Result<u64> {
        Ok(milliseconds(self.host.input()?.now()))
    }

    fn is_dry_run(&mut self) -> Result<bool> {
        Ok(self.host.input()?.is_dry_run())
    }

    fn resumed(&mut self) -> Result<Option<call::Resumption>> {
        self.reported.has_asked_for_state = true;
        Ok(self.host.input()?.resumed().map(|resumption| call::Resumption {
            state: resumption.state,
            cause: match resumption.cause {
                WakeCause::Time => call::WakeCause::Time,
                WakeCause::Callback(body) => call::WakeCause::Callback(body),
                WakeCause::Job(id) => call::WakeCause::Job(id),
            },
        }))
    }

    fn set_response(&mut self, body: String) -> Result<()> {
        self.host.input()?;
        self.reported.response = Some(body);
        Ok(())
    }

    fn set_response_head(&mut self, status: u16, headers: Headers) -> Result<()> {
        self.host.input()?;
        self.reported.head = Some((status, headers));
        Ok(())
    }

    fn set_external_id(&mut self, field: String, id: String) -> Result<()> {
        self.host.input()?;
        self.reported.external_id = Some((field, id));
        Ok(())
    }

    fn add_output_file(&mut self, path: String, content: Resource<Content>) -> Result<()> {
        self.host.input()?;
        let content = self.table.delete(content)?;
        // One that is not in memory keeps a file or a connection open.
        let is_open = |file: &&OutputFile| file.hash.is_none() && file.content.as_bytes().is_none();
        if content.as_bytes().is_none()
            && self.reported.output_files.iter().filter(is_open).count() >= self.host.limits.handles
        {
            return Err(self.host.limits.passed(Limit::Handles).into());
        }
        self.offer(OutputFile { path, content, hash: None })
    }

    async fn publish(&mut self, stream: String, records: Vec<String>) -> Answer<()> {
        let input = self.host.input()?.clone();
        let earlier = self.reported.published.iter().flat_map(|(_, records)| records);
        if earlier.chain(&records).map(|record| record.len() + size_of::<String>()).sum::<usize>() > MAX_PUBLISHED_BYTES
        {
            return Ok(Err(Failure::permanent("TooLarge", "a step may publish 8 MiB; use several steps").into()));
        }
        let checked = input.check_records(&stream, &records).await;
        self.reported.published.extend((checked.is_ok() && !records.is_empty()).then_some((stream, records)));
        Ok(checked.map_err(Into::into))
    }

    async fn has_stored_output(&mut self) -> Answer<bool> {
        Ok(self.host.input()?.has_stored_output().await.map_err(Into::into))
    }

    fn set_detail(&mut self, name: String, value: String) -> Result<()> {
        self.host.input()?;
        if self.reported.details.len() < MAX_DETAILS {
            self.reported.details.insert(format!("{name:.100}"), value[..value.floor_char_boundary(2048)].to_owned());
        }
        Ok(())
    }

    fn mark_fatal(&mut self) -> Result<()> {
        self.host.input()?;
        self.reported.is_fatal = true;
        Ok(())
    }
}

impl http::Host for State {
    async fn send(&mut self, request: Resource<HttpRequest>) -> Answer<Resource<HttpResponse>> {
        let sent = self.host.outbound()?.send(self.table.delete(request)?).await;
        self.handle(sent)
    }

    fn kept_secret(&mut self, name: String) -> Result<Option<String>> {
        Ok(self.host.outbound()?.kept_secret(&name))
    }
}

impl http::HostRequest for State {
    fn new(&mut self, method: String, url: String) -> Result<Resource<HttpRequest>> {
        self.host.count_call()?;
        let request = HttpRequest::new(method, url);
        check_head(&request)?;
        Ok(self.table.push(request)?)
    }

    fn set_header(&mut self, request: Resource<HttpRequest>, name: String, value: String) -> Result<()> {
        let request = self.counted(&request)?;
        request.set_header(&name, value);
        check_head(request)
    }

    fn set_body(&mut self, request: Resource<HttpRequest>, body: Resource<Content>) -> Result<()> {
        let body = self.table.delete(body)?;
        self.counted(&request)?.body = Some(body);
        Ok(())
    }

    fn keep_secret(
        &mut self,
        request: Resource<HttpRequest>,
        name: String,
        header: Option<String>,
        field: Option<String>,
    ) -> Result<()> {
        let request = self.counted(&request)?;
        request.keep = Some(KeepSecret { name, header, field });
        check_head(request)
    }

    fn sign(&mut self, request: Resource<HttpRequest>, signature: http::Signature) -> Result<()> {
        let encoding_of = |encoding| match encoding {
            http::Encoding::Hex => Encoding::Hex,
            http::Encoding::Base64 => Encoding::Base64,
        };
        let http::Signature { header, key, key_encoding, signed_prefix, header_prefix, encoding } = signature;
        let (key_encoding, encoding) = (key_encoding.map(encoding_of), encoding_of(encoding));
        let request = self.counted(&request)?;
        request.signature = Some(Signature { header, key, key_encoding, signed_prefix, header_prefix, encoding });
        check_head(request)
    }

    fn drop(&mut self, request: Resource<HttpRequest>) -> Result<()> {
        self.release(request)
    }
}

impl http::HostResponse for State {
    fn status(&mut self, response: Resource<HttpResponse>) -> Result<u16> {
        Ok(self.counted(&response)?.status)
    }

    fn headers(&mut self, response: Resource<HttpResponse>) -> Result<Headers> {
        Ok(self.counted(&response)?.headers.clone())
    }

    fn retry_after_ms(&mut self, response: Resource<HttpResponse>) -> Result<Option<u64>> {
        Ok(self.counted(&response)?.retry_after.map(milliseconds))
    }

    fn body(&mut self, response: Resource<HttpResponse>) -> Result<Resource<Content>> {
        let body = std::mem::take(&mut self.counted(&response)?.body);
        Ok(self.table.push(body)?)
    }

    fn drop(&mut self, response: Resource<HttpResponse>) -> Result<()> {
        self.release(response)
    }
}

impl aws::Host for State {
    async fn s3_put_object(
        &mut self,
        bucket: String,
        key: String,
        body: Resource<Content>,
        content_type: Option<String>,
    ) -> Answer<String> {
        let body = self.table.delete(body)?;
        let written = self.host.outbound()?.s3_put_object(&bucket, &key, body, content_type.as_deref()).await;
        Ok(written.map(|written| written.to_string()).map_err(Into::into))
    }

    async fn s3_get_object(&mut self, bucket: String, key: String) -> Answer<Resource<Content>> {
        let opened = self.host.outbound()?.s3_get_object(&bucket, &key).await;
        self.handle(opened)
    }

    async fn s3_delete_object(&mut self, bucket: String, key: String) -> Answer<()> {
        Ok(self.host.outbound()?.s3_delete_object(&bucket, &key).await.map_err(Into::into))
    }

    async fn lambda_invoke(
        &mut self,
        function: String,
        payload: Vec<u8>,
        invocation_type: aws::InvocationType,
    ) -> Answer<aws::LambdaAnswer> {
        let payload = self.host.memory.hold(payload)?;
        let wait = matches!(invocation_type, aws::InvocationType::RequestResponse);
        let answer = self.host.outbound()?.lambda_invoke(&function, payload, wait).await;
        Ok(answer.map_err(Into::into).map(|answer| aws::LambdaAnswer {
            status: answer.status,
            function_error: answer.function_error,
            payload: answer.payload.into(),
        }))
    }

    async fn signed_call(&mut self, service: String, request: Resource<HttpRequest>) -> Answer<Resource<HttpResponse>> {
        let sent = self.host.outbound()?.signed_call(&service, self.table.delete(request)?).await;
        self.handle(sent)
    }

    async fn signed_calls(
        &mut self,
        service: String,
        requests: Vec<Resource<HttpRequest>>,
    ) -> Result<Vec<Result<Resource<HttpResponse>, types::Failure>>> {
        let outbound = self.host.outbound()?.clone();
        let mut calls = Vec::new();
        for request in requests {
            calls.push(outbound.signed_call(&service, self.table.delete(request)?));
        }
        let sent: Vec<_> = futures::stream::iter(calls).buffered(CALLS_AT_ONCE).collect().await;
        sent.into_iter().map(|sent| self.handle(sent)).collect()
    }
}

impl record::Host for State {
    async fn current(&mut self) -> Result<String> {
        Ok(self.host.input()?.record().await?)
    }

    async fn asset(&mut self, asset_id: String) -> Answer<String> {
        Ok(self.host.input()?.asset(&asset_id).await.map_err(Into::into))
    }

    async fn find_asset(&mut self, project: String, asset: String) -> Answer<String> {
        Ok(self.host.input()?.find_asset(&project, &asset).await.map_err(Into::into))
    }

    async fn open_event_file(&mut self) -> Answer<Resource<Content>> {
        let opened = self.host.input()?.open_event_file().await;
        self.handle(opened)
    }

    async fn open_file(&mut self, asset_id: Option<String>, path: String) -> Answer<Resource<Content>> {
        let opened = self.host.input()?.open_file(asset_id.as_deref(), &path).await;
        self.handle(opened)
    }
}

impl log::Host for State {
    fn write(&mut self, level: log::Level, message: String) -> Result<()> {
        let level = match level {
            log::Level::Debug => LogLevel::Debug,
            log::Level::Info => LogLevel::Info,
            log::Level::Warn => LogLevel::Warn,
            log::Level::Error => LogLevel::Error,
        };
        Ok(self.host.log.write_line(level, message)?)
    }
}
