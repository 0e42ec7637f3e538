//! Streams content out. It is users' content, so a browser is told not to run it.

use std::ops::Range;

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use http::{HeaderMap, StatusCode, header};
use stepwell_config::encode_segment;
use stepwell_service::{Download, Error, ErrorCode, Service};

use crate::answer::{Answer, refuse};

pub async fn respond(service: &Service, download: Download, request: &HeaderMap) -> Answer<Response> {
    let (size, tag) = (download.size, format!("\"{}\"", download.hash));
    let is_same_content = request.get(header::IF_RANGE).is_none_or(|wanted| *wanted == *tag);
    let range = request
        .get(header::RANGE)
        .filter(|_| is_same_content)
        .and_then(|range| parse_range(range.to_str().ok()?, size));
    if range.as_ref().is_some_and(Range::is_empty) {
        let refusal = refuse(ErrorCode::RangeNotSatisfiable, format!("the file has only {size} bytes"));
        return Ok(([(header::CONTENT_RANGE, format!("bytes */{size}"))], refusal).into_response());
    }
    let content = service.contents.open_download(&download, range.clone()).await?;
    let (name, media_type) = download.file.unwrap_or((download.hash, "application/octet-stream".into()));
    let mut response = Response::builder()
        .header(header::CONTENT_TYPE, media_type)
        .header(header::CONTENT_LENGTH, range.as_ref().map_or(size, |range| range.end - range.start))
        .header(header::CONTENT_DISPOSITION, format!("attachment; filename*=UTF-8''{}", encode_segment(&name)))
        .header(header::CONTENT_SECURITY_POLICY, "sandbox")
        .header(header::X_CONTENT_TYPE_OPTIONS, "nosniff")
        .header(header::ACCEPT_RANGES, "bytes")
        .header(header::ETAG, tag);
    if let Some(Range { start, end }) = range {
        response = response
            .status(StatusCode::PARTIAL_CONTENT)
            .header(header::CONTENT_RANGE, format!("bytes {start}-{}/{size}", end - 1));
    }
    Ok(response.body(Body::from_stream(content.into_chunks())).map_err(Error::internal)?)
}

/// One range, which is empty if it lies past the end. Anything else asks for the whole, as HTTP allows.
fn parse_range(header: &str, size: u64) -> Option<Range<u64>> {
    match header.strip_prefix("bytes=")?.trim().split_once('-')? {
        ("", last) => Some(size.saturating_sub(last.parse().ok()?)..size),
        (start, "") => Some(start.parse().ok()?..size),
        (start, end) => {
            let (start, end): (u64, u64) = (start.parse().ok()?, end.parse().ok()?);
            (start <= end).then(|| start..size.min(end.saturating_add(1)))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::parse_range;

    #[test]
    fn each_form_of_range_is_cut_to_the_file() {
        assert_eq!(parse_range("bytes=2-4", 10), Some(2..5));
        assert_eq!(parse_range("bytes=8-18446744073709551615", 10), Some(8..10));
        assert_eq!(parse_range("bytes=7-", 10), Some(7..10));
        assert_eq!(parse_range("bytes=-30", 10), Some(0..10));
        assert!(parse_range("bytes=10-", 10).unwrap().is_empty());
        for ignored in ["bytes=4-2", "bytes=0-1,4-5", "items=0-1", "bytes=-"] {
            assert_eq!(parse_range(ignored, 10), None);
        }
    }
}
