//! Brings an HTTP answer into the one form that guests and the redactor know: unpacked, and text in UTF-8.
//!
//! The headers are changed to match. A file keeps its bytes, and plain UTF-8 is streamed. An answer that cannot be
//! read is still an answer, since the server has taken the request: the failure waits in its body, for whoever reads it.

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use stepwell_coding::{self as coding, MediaType, Syntax};
use stepwell_contract::{Content, Expected, Failure, HttpResponse, Result};

use crate::StepEgress;
use crate::inspect::too_large;

pub(crate) const MAX_RESPONSE_BYTES: usize = 100 * 1024 * 1024;
const MAX_FILE_BYTES: u64 = 50 << 30;
/// An answer of up to this size is read at once, which also frees its connection.
pub(crate) const EAGER_BYTES: usize = 64 * 1024;
pub(crate) const UNREADABLE: &str = "UnreadableAnswer";

const GUESSED: &str = "the answer is not UTF-8 and names no charset, so it was read as Windows-1252; \
    if accents are wrong, have the server name its charset";

fn failure_of(error: coding::Error) -> Failure {
    match error {
        coding::Error::TooLarge => too_large(MAX_RESPONSE_BYTES),
        coding::Error::Unreadable(cause) => {
            Failure::permanent(UNREADABLE, format!("the answer cannot be read: {cause}; check the server"))
        }
    }
}

/// Makes the body fail once it passes its limit.
pub(crate) fn bounded(body: Content, expects: Expected) -> Content {
    let (limit, failure) = match expects {
        Expected::File => {
            let message =
                format!("the file is larger than the limit of {} GB; ask for a part of it", MAX_FILE_BYTES >> 30);
            (MAX_FILE_BYTES, Failure::permanent("ResponseTooLarge", message))
        }
        _ => (MAX_RESPONSE_BYTES as u64, too_large(MAX_RESPONSE_BYTES)),
    };
    match body.size() {
        Some(size) if size > limit => failing(failure),
        Some(_) => body,
        None => {
            let mut received = 0;
            let chunks = body.into_chunks().and_then(move |chunk| {
                received += chunk.len() as u64;
                std::future::ready(if received > limit { Err(failure.clone()) } else { Ok(chunk) })
            });
            Content::from_chunks(None, chunks.boxed())
        }
    }
}

pub(crate) fn failing(failure: Failure) -> Content {
    Content::from_chunks(None, stream::iter([Err(failure)]).boxed())
}

/// Puts back the start that was read.
pub(crate) fn rejoined(start: Bytes, rest: Content, size: Option<u64>) -> Content {
    if start.len() < EAGER_BYTES {
        return Content::from_bytes(start);
    }
    Content::from_chunks(size, stream::iter([Ok(start)]).chain(rest.into_chunks()).boxed())
}

/// What the headers say of how to read a body.
struct Form {
    /// Empty if there is none to undo.
    content_encoding: String,
    media_type: MediaType,
    is_text: bool,
    /// The step says that it is text, whatever it looks like.
    must_be_text: bool,
}

struct Decoded {
    bytes: Bytes,
    is_converted: bool,
    is_guessed: bool,
}

impl Form {
    fn of(response: &HttpResponse, expects: Expected) -> Self {
        let media_type = MediaType::parse(response.header("content-type").unwrap_or_default());
        let listed = response.headers.iter().filter(|(name, _)| name == "content-encoding");
        let mut content_encoding = listed.map(|(_, value)| value.as_str()).collect::<Vec<_>>().join(",");
        let is_part =
            response.status == 206 && response.header("content-range").is_some_and(|range| range.starts_with("bytes"));
        if is_part || media_type.syntax == Syntax::Archive || !coding::is_packed(&content_encoding) {
            content_encoding.clear();
        }
        let disposition = response.header("content-disposition").unwrap_or_default();
        let is_text = match media_type.syntax {
            _ if is_part || expects == Expected::File => false,
            _ if expects == Expected::Text => true,
            // Many APIs call all their JSON an attachment, to keep browsers from showing it.
            Syntax::Json => true,
            Syntax::Archive | Syntax::Binary => false,
            _ => !disposition.to_ascii_lowercase().starts_with("attachment"),
        };
        Self { content_encoding, media_type, is_text, must_be_text: expects == Expected::Text }
    }

    fn needs_decoding(&self, start: &[u8]) -> bool {
        !self.content_encoding.is_empty() || self.is_text && !coding::is_utf8_already(&self.media_type, start)
    }

    fn decode(&self, bytes: Bytes) -> Result<Decoded, coding::Error> {
        let syntax = self.media_type.syntax;
        let mut bytes = coding::unpack(&self.content_encoding, bytes, MAX_RESPONSE_BYTES)?;
        if self.is_text && syntax == Syntax::Json && coding::is_gzip(&bytes) {
            bytes = coding::unpack("gzip", bytes, MAX_RESPONSE_BYTES)?;
        }
        let unchanged = Decoded { bytes: bytes.clone(), is_converted: false, is_guessed: false };
        if !self.is_text {
            return Ok(unchanged);
        }
        let converted = coding::to_utf8(&self.media_type, bytes, MAX_RESPONSE_BYTES).and_then(|text| {
            let is_guessed = std::str::from_utf8(&text).is_err();
            let bytes = if is_guessed { coding::from_windows_1252(&text, MAX_RESPONSE_BYTES)? } else { text };
            Ok(Decoded { bytes, is_converted: true, is_guessed })
        });
        let is_json = |text: &Decoded| matches!(text.bytes.trim_ascii_start(), [b'{' | b'[', ..]);
        match converted {
            // It is no JSON, whatever its type says, and what to make of it is the plugin's to say.
            Err(coding::Error::Unreadable(_)) if !is_json(&unchanged) => Ok(unchanged),
            _ if syntax == Syntax::Json => converted,
            Ok(text) if is_json(&text) || syntax != Syntax::Unknown && !text.is_guessed => Ok(text),
            Ok(text) if self.must_be_text || matches!(syntax, Syntax::Html | Syntax::PlainText) => Ok(text),
            Err(coding::Error::TooLarge) => converted,
            // It may be a file after all.
            _ => Ok(unchanged),
        }
    }
}

impl StepEgress {
    pub(crate) async fn decoded(&self, mut response: HttpResponse, expects: Expected) -> HttpResponse {
        let is_success = (200..300).contains(&response.status);
        let body = std::mem::take(&mut response.body);
        response.body = match self.decode_body(&mut response, body, expects).await {
            Ok(body) => body,
            Err(failure) if is_success => failing(failure),
            // Its status says what matters, such as whether to try again.
            Err(_) => Content::default(),
        };
        response
    }

    async fn decode_body(&self, response: &mut HttpResponse, mut body: Content, expects: Expected) -> Result<Content> {
        let (form, size) = (Form::of(response, expects), body.size());
        if expects != Expected::File && size.is_some_and(|size| size > MAX_RESPONSE_BYTES as u64) {
            return Err(too_large(MAX_RESPONSE_BYTES));
        }
        let start = body.read_full(EAGER_BYTES).await?;
        let needs_decoding = !start.is_empty() && form.needs_decoding(&start);
        let body = rejoined(start, body, size);
        if !needs_decoding {
            return Ok(body);
        }
        let bytes = body.read_all(MAX_RESPONSE_BYTES).await?.ok_or_else(|| too_large(MAX_RESPONSE_BYTES))?;
        let (was_packed, media_type) = (!form.content_encoding.is_empty(), form.media_type.clone());
        let decoded = self.decode_aside(form, bytes).await?;
        response.headers.retain(|(name, _)| !(was_packed && name == "content-encoding"));
        for (name, value) in &mut response.headers {
            if name == "content-length" {
                *value = decoded.bytes.len().to_string();
            } else if name == "content-type" && decoded.is_converted && media_type.charset.is_some() {
                *value = media_type.in_utf8();
            }
        }
        Ok(Content::from_bytes(decoded.bytes))
    }

    /// A function's answer has no headers, and should be JSON. One that cannot be read stays as it is.
    pub(crate) async fn decoded_payload(&self, payload: Bytes) -> Bytes {
        let form = Form {
            content_encoding: String::new(),
            media_type: MediaType::parse("application/json"),
            is_text: true,
            must_be_text: false,
        };
        if !form.needs_decoding(&payload) {
            return payload;
        }
        self.decode_aside(form, payload.clone()).await.map_or(payload, |decoded| decoded.bytes)
    }

    async fn decode_aside(&self, form: Form, bytes: Bytes) -> Result<Decoded> {
        let decoding = tokio::task::spawn_blocking(move || form.decode(bytes)).await;
        let decoded =
            decoding.unwrap_or_else(|error| Err(coding::Error::Unreadable(error.to_string()))).map_err(failure_of)?;
        if decoded.is_guessed {
            self.warn(GUESSED.to_owned());
        }
        Ok(decoded)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn delivered(status: u16, headers: &[(&str, &str)], body: &'static [u8]) -> Bytes {
        let headers = headers.iter().map(|(name, value)| (name.to_string(), value.to_string())).collect();
        let response = HttpResponse { status, headers, ..HttpResponse::default() };
        Form::of(&response, Expected::AsDeclared).decode(body.into()).unwrap().bytes
    }

    #[test]
    fn a_file_keeps_its_bytes() {
        let (table, download) = (("content-type", "text/csv; charset=latin1"), ("content-disposition", "attachment"));
        assert_eq!(delivered(200, &[table], b"S\xfcd"), "Süd");
        for (status, headers, body) in [
            (200, &[table, download][..], &b"S\xfcd"[..]),
            (206, &[table, ("content-range", "bytes 0-2/9")], b"S\xfcd"),
            (200, &[("content-type", "text/csv")], b"S\xfcd"),
            (200, &[("content-type", "application/octet-stream")], b"\xff\xfe{\0}\0"),
            (200, &[("content-type", "application/gzip"), ("content-encoding", "gzip")], b"\x1f\x8b\x08"),
            (200, &[], b"\xff\xfea\0"),
            (200, &[("content-type", "application/json")], b"\xff\0<\xc3("),
        ] {
            assert_eq!(delivered(status, headers, body), body, "{headers:?}");
        }
    }

    #[test]
    fn json_is_decoded_even_as_an_attachment_or_with_no_type() {
        let headers = [("content-type", "application/json"), ("content-disposition", "attachment")];
        assert_eq!(delivered(200, &headers, b"\xff\xfe{\0}\0"), "{}");
        assert_eq!(delivered(200, &[], b"\xff\xfe{\0}\0"), "{}");
    }
}
