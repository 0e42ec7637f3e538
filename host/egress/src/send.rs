//! The way of a guest's request: check the grant, record it, add the secrets, send, follow any redirect, and
//! clean the answer.

use futures::{StreamExt, TryStreamExt};
use stepwell_coding::{MediaType, Syntax};
use stepwell_contract::{
    Content, Destination, Expected, Failure, HIDDEN, HttpRequest, HttpResponse, KeepSecret, Result,
};
use url::{Origin, Url};

use crate::answer::{EAGER_BYTES, UNREADABLE, bounded, failing, rejoined};
use crate::auth::Credential;
use crate::aws::confine;
use crate::inspect::{inspect, text_at};
use crate::redact::percent_encoded;
use crate::redirect::{MAX_REDIRECTS, Sent, too_many_redirects};
use crate::session::Kept;
use crate::step::{Recording, Swaps};
use crate::tls::ClientTls;
use crate::transport::{self, Trust, parse_url};
use crate::{Exchange, StepEgress, address, exchange, signature};

const MAX_KEPT_SECRETS: usize = 64;

/// Headers that the transport sets. Only the host knows which codings it can undo before it hides secrets.
const TRANSPORT_HEADERS: [&str; 9] = [
    "host",
    "content-length",
    "transfer-encoding",
    "connection",
    "keep-alive",
    "upgrade",
    "te",
    "expect",
    "accept-encoding",
];

impl StepEgress {
    pub(crate) fn is_granted(&self, origin: &Origin) -> bool {
        self.access
            .grants
            .of(&Destination::Http)
            .any(|grant| Url::parse(&grant.name).is_ok_and(|url| url.origin() == *origin))
    }

    pub(crate) async fn send_http(&self, mut request: HttpRequest) -> Result<HttpResponse> {
        // What stands in for an earlier answer's URL.
        if self.egress.is_dry_run() && !request.url.contains(':') {
            self.remove_credentials(&mut request)?;
            self.record_request(&mut request)?;
            return Ok(dry_answer(b""));
        }
        let mut url = parse_url(&request.url)?;
        let mut has_credentials = self.is_granted(&url.origin());
        if !has_credentials && !self.is_allowed_origin(&url.origin()) {
            return Err(self.origin_denial(&url.origin()));
        }
        for _ in 0..=MAX_REDIRECTS {
            request.url = url.to_string();
            if !has_credentials {
                self.remove_credentials(&mut request)?;
            }
            let mut recording = self.record_request(&mut request)?;
            if has_credentials {
                self.show_credentials(&request, &mut recording.exchange);
            }
            let refusal = address::check_literal(&url, &self.egress.transport.allowed);
            if self.egress.is_dry_run() {
                self.warnings.lock().extend(refusal.err().map(|refusal| format!("in a real run, {refusal}")));
                if let Some(keep) = request.keep {
                    self.keep(&url.origin(), keep.name, Some(String::new()));
                }
                return Ok(dry_answer(b""));
            }
            // Before any secret is read for it.
            if self.egress.transport.script.is_none() {
                refusal?;
            }

            let sent = Sent::copy_of(&request);
            let response = match has_credentials {
                true => self.send_with_credentials(request, &url).await?,
                false => self.send_anonymously(request).await?,
            };
            let Some(next) = sent.redirect_of(&url, &response) else {
                return self.receive(response, sent.request, &url, recording).await;
            };
            recording.exchange.status = Some(response.status);
            let next = next?;
            if next.origin() != url.origin() {
                self.check_redirect_to(&next.origin())?;
                // For good: another origin must not choose what is asked of this one with its credential.
                has_credentials = false;
            }
            (request, url) = (sent.after_redirect(response.status)?, next);
        }
        Err(too_many_redirects(&url))
    }

    fn show_credentials(&self, request: &HttpRequest, exchange: &mut Exchange) {
        self.show_auth(exchange);
        if let Some(asked) = &request.signature {
            exchange.add_header(&asked.header.to_ascii_lowercase(), HIDDEN);
        }
    }

    async fn send_with_credentials(&self, request: HttpRequest, url: &Url) -> Result<HttpResponse> {
        let mut swaps = self.swaps().await?;
        let kept = self.session.kept.lock().clone();
        swaps.0.extend(
            kept.into_iter()
                .filter(|kept| kept.origin == url.origin() && !kept.token.is_empty())
                .map(|kept| (kept.token, kept.value)),
        );
        let mut request = swap_in(request, url, &swaps);
        put_in_declared_charset(&mut request)?;
        signature::add_to(&mut request, &swaps).await?;
        let (spare, tls) = (request.try_clone(), self.client_tls().await?);
        let credential = self.credential(&swaps, None).await?;
        let response = self.transmit(request, &credential, &tls).await?;
        let Some(request) = spare.filter(|_| credential.may_have_expired(&response)) else { return Ok(response) };
        let renewed = self.credential(&swaps, Some(&credential)).await?;
        self.transmit(request, &renewed, &tls).await
    }

    async fn send_anonymously(&self, mut request: HttpRequest) -> Result<HttpResponse> {
        // Only so that the answer cannot reveal them.
        self.swaps().await?;
        put_in_declared_charset(&mut request)?;
        self.transmit(request, &Credential::None, &self.anonymous_tls().await?).await
    }

    async fn transmit(
        &self,
        mut request: HttpRequest,
        credential: &Credential,
        tls: &ClientTls,
    ) -> Result<HttpResponse> {
        self.authorise(&mut request, credential).await?;
        self.egress.transport.transmit_with(request, Trust::Checked, tls).await
    }

    async fn receive(
        &self,
        response: HttpResponse,
        request: HttpRequest,
        url: &Url,
        mut recording: Recording<'_>,
    ) -> Result<HttpResponse> {
        let is_catalog = self.access.security.is_catalog;
        if request.expects == Expected::Range && !is_catalog {
            recording.exchange.status = Some(response.status);
            return Ok(response);
        }
        let is_success = (200..300).contains(&response.status);
        let expects = if is_success { request.expects } else { Expected::AsDeclared };
        let mut response = self.decoded(response, expects).await;
        if is_catalog && is_success {
            crate::catalog::withhold_credentials(&mut response).await?;
        }
        if let Some(keep) = request.keep.filter(|_| is_success) {
            let value = find_session_token(&keep, &mut response).await?;
            self.keep(&url.origin(), keep.name, value);
        }
        response.url = url.to_string();
        self.deliver(response, expects, recording).await
    }

    pub(crate) async fn send_signed(&self, service: &str, mut request: HttpRequest) -> Result<HttpResponse> {
        let confined = confine::check(service, &mut request, &self.access.grants)?;
        let mut recording = self.record_request(&mut request)?;
        recording.exchange.url = format!("aws://{service}{}", recording.exchange.url);
        if self.egress.is_dry_run() {
            return Ok(dry_answer(b"{}"));
        }
        let swaps = self.swaps().await?;
        request.url = swaps.apply(&request.url, percent_encoded);
        let request = swap_in_headers_and_body(request, &swaps);
        let mut response =
            self.egress.aws.signed(service, confined.region.as_deref(), &self.access.security, request).await?;
        if confined.reads_answer() {
            let given = inspect(&mut response).await?;
            let body = confined.check_answer(service, given.clone())?;
            if body.len() != given.len() {
                response.headers.retain(|(name, _)| name != "content-length" && name != "x-amz-crc32");
            }
            response.body = Content::from_bytes(body);
        }
        self.deliver(response, Expected::AsDeclared, recording).await
    }

    /// Records the request as the guest made it, while its secrets are still tokens.
    fn record_request(&self, request: &mut HttpRequest) -> Result<Recording<'_>> {
        // TRACE would echo the credentials, and CONNECT would open a tunnel.
        if ["TRACE", "TRACK", "CONNECT"].iter().any(|refused| request.method.eq_ignore_ascii_case(refused)) {
            return Err(Failure::denied(
                "MethodNotAllowed",
                format!("a step may not use the method {}", request.method),
            ));
        }
        request.headers.retain(|(name, _)| !TRANSPORT_HEADERS.contains(&name.as_str()));
        request.headers.iter().try_for_each(|(name, value)| transport::header(name, value).map(drop))?;
        let mut recording = self.record(&request.method, &request.url, request.body.as_ref());
        request.headers.iter().for_each(|(name, value)| recording.exchange.add_header(name, value));
        Ok(recording)
    }

    fn keep(&self, origin: &Origin, name: String, value: Option<String>) {
        let token = value.as_ref().map(|_| format!("session{}", uuid::Uuid::new_v4().simple())).unwrap_or_default();
        let value = value.unwrap_or_default();
        self.session.hide(&value);
        let mut kept = self.session.kept.lock();
        if kept.len() == MAX_KEPT_SECRETS {
            kept.remove(0);
        }
        kept.push(Kept { origin: origin.clone(), name, token, value });
    }

    /// Notes why the body could not be read, for the step whose mappings then find no response.
    fn watched(&self, body: Content) -> Content {
        *self.unreadable.lock() = None;
        if body.as_bytes().is_some() {
            return body;
        }
        let unreadable = self.unreadable.clone();
        let note = move |failure: &Failure| *unreadable.lock() = Some(failure.clone());
        Content::from_chunks(body.size(), body.into_chunks().inspect_err(note).boxed())
    }

    /// Bounds the answer, takes the secrets out of it, and records its start.
    async fn deliver(
        &self,
        mut response: HttpResponse,
        expects: Expected,
        mut recording: Recording<'_>,
    ) -> Result<HttpResponse> {
        recording.exchange.status = Some(response.status);
        let redactor = self.session.redactor();
        response.url = redactor.text(&response.url);
        let has_body = !recording.exchange.method.eq_ignore_ascii_case("HEAD");
        let is_stale = |name: &str| name == "content-length" && has_body && !redactor.is_empty();
        response.headers.retain(|(name, _)| name != "set-cookie" && !is_stale(name));
        response.headers.iter_mut().for_each(|(_, value)| *value = redactor.text(value));

        let mut body = redactor.content(bounded(response.body, expects));
        let size = body.size();
        let body = match body.read_full(EAGER_BYTES).await {
            Ok(start) => {
                let whole = if start.len() < EAGER_BYTES { Some(start.len() as u64) } else { size };
                recording.exchange.response_body = exchange::preview_bytes(&start, whole, self.body_limit());
                rejoined(start, body, size)
            }
            Err(failure) if failure.code == UNREADABLE => failing(failure),
            Err(failure) => return Err(failure),
        };
        response.body = self.watched(body);
        Ok(response)
    }
}

fn dry_answer(body: &'static [u8]) -> HttpResponse {
    HttpResponse { status: 200, body: Content::from_bytes(body), ..HttpResponse::default() }
}

/// The origin is left alone: it has been checked.
fn swap_in(mut request: HttpRequest, url: &Url, swaps: &Swaps) -> HttpRequest {
    let (origin, rest) =
        (&url[..url::Position::BeforePath], &url[url::Position::BeforePath..url::Position::AfterQuery]);
    request.url = format!("{origin}{}", swaps.apply(rest, percent_encoded));
    swap_in_headers_and_body(request, swaps)
}

fn swap_in_headers_and_body(mut request: HttpRequest, swaps: &Swaps) -> HttpRequest {
    request.headers.iter_mut().for_each(|(_, value)| *value = swaps.apply(value, str::to_owned));
    request.body = request.body.take().map(|body| swaps.apply_to_body(body, request.header("content-type")));
    request
}

/// Guests write text in UTF-8, whatever charset the config has declared for it. A streamed file stays as it is.
fn put_in_declared_charset(request: &mut HttpRequest) -> Result<()> {
    let media_type = MediaType::parse(request.header("content-type").unwrap_or_default());
    if !matches!(media_type.syntax, Syntax::Xml | Syntax::Html | Syntax::PlainText | Syntax::OtherText) {
        return Ok(());
    }
    let Some(Ok(text)) = request.body.as_ref().and_then(Content::as_bytes).map(|bytes| std::str::from_utf8(bytes))
    else {
        return Ok(());
    };
    let encoded = stepwell_coding::from_utf8(&media_type, text).map_err(|cause| {
        Failure::permanent("InvalidBody", format!("the body cannot be sent: {cause}; declare `charset=utf-8`"))
    })?;
    if let Some(bytes) = encoded {
        request.body = Some(Content::from_bytes(bytes));
    }
    Ok(())
}

async fn find_session_token(keep: &KeepSecret, response: &mut HttpResponse) -> Result<Option<String>> {
    let in_header = keep
        .header
        .as_ref()
        .and_then(|wanted| response.headers.iter().find(|(name, _)| name.eq_ignore_ascii_case(wanted)));
    let token = match (in_header, &keep.field) {
        (Some((_, token)), _) => Some(token.clone()),
        (None, Some(field)) => text_at(&serde_json::from_slice(&inspect(response).await?).unwrap_or_default(), field),
        (None, None) => None,
    };
    Ok(token.filter(|token| !token.is_empty()))
}
