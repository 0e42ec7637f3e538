//! What a trace shows of a request and its answer.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use stepwell_contract::{Content, HIDDEN};

/// Headers and query parameters whose values are credentials even when the config writes them out.
const SENSITIVE_NAMES: [&str; 8] =
    ["authorization", "cookie", "api-key", "api_key", "apikey", "token", "secret", "password"];
/// What makes a presigned URL work, wherever one stands in a text.
const SIGNATURE_PARAMETERS: [&str; 7] =
    ["Signature=", "signature=", "X-Amz-Security-Token=", "x-amz-security-token=", "?sig=", "&sig=", "\\u0026sig="];

#[derive(Clone, Debug, Default, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Exchange {
    pub method: String,
    pub url: String,
    #[schema(value_type = std::collections::HashMap<String, String>)]
    pub headers: Map<String, Value>,
    pub body: Option<String>,
    /// Absent if no answer came, or in a dry run.
    pub status: Option<u16>,
    pub response_body: Option<String>,
    pub duration_ms: f64,
}

impl Exchange {
    pub(crate) fn new(method: &str, url: &str) -> Self {
        let url = match url.split_once('?').filter(|_| url.starts_with("http")) {
            Some((base, query)) => {
                let pair = |pair: &str| match pair.split_once('=') {
                    Some((name, _)) if is_sensitive(name) => format!("{name}={HIDDEN}"),
                    _ => pair.to_owned(),
                };
                format!("{base}?{}", query.split('&').map(pair).collect::<Vec<_>>().join("&"))
            }
            None => url.to_owned(),
        };
        Self { method: method.to_owned(), url, ..Self::default() }
    }

    pub(crate) fn add_header(&mut self, name: &str, value: &str) {
        let shown = if is_sensitive(name) && !value.contains(HIDDEN) { HIDDEN } else { value };
        self.headers.insert(name.to_owned(), shown.into());
    }

    pub(crate) fn map_text(&mut self, change: impl Fn(&str) -> String) {
        let headers = self
            .headers
            .values_mut()
            .filter_map(|value| if let Value::String(text) = value { Some(text) } else { None });
        for text in headers.chain([&mut self.url]).chain(&mut self.body).chain(&mut self.response_body) {
            *text = change(text);
        }
    }
}

pub(crate) fn is_sensitive(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    SENSITIVE_NAMES.iter().any(|sensitive| name.ends_with(sensitive))
}

pub(crate) fn hide_signatures(mut text: String) -> String {
    for parameter in SIGNATURE_PARAMETERS {
        let mut from = 0;
        while let Some(start) = text[from..].find(parameter).map(|at| from + at + parameter.len()) {
            let length = text[start..].find(|found: char| !found.is_ascii_alphanumeric() && !"%-_.".contains(found));
            let end = length.map_or(text.len(), |length| start + length);
            if end > start {
                text.replace_range(start..end, HIDDEN);
            }
            from = start;
        }
    }
    text
}

/// A body's start as text, or its size if it is not text or not in memory.
pub(crate) fn preview(content: &Content, limit: usize) -> Option<String> {
    if let Some(parts) = content.parts() {
        let mut shown = String::new();
        for part in parts {
            if shown.len() >= limit {
                shown.push('…');
                break;
            }
            shown.extend(preview(part, limit - shown.len()));
        }
        return Some(shown);
    }
    match (content.as_bytes(), content.size()) {
        (Some(bytes), _) => preview_bytes(bytes, Some(bytes.len() as u64), limit),
        (None, Some(size)) => Some(format!("({size} bytes, streamed)")),
        (None, None) => Some("(streamed)".to_owned()),
    }
}

pub(crate) fn preview_bytes(start: &[u8], size: Option<u64>, limit: usize) -> Option<String> {
    let shown = &start[..start.len().min(limit)];
    let text = shown.utf8_chunks().next()?.valid();
    let whole = size.map_or("more".to_owned(), |size| size.to_string());
    Some(match size {
        // Up to three bytes may be a character that the limit cut.
        _ if text.len() + 3 < shown.len() || text.contains('\0') => format!("({whole} bytes, not text)"),
        Some(size) if size == text.len() as u64 => text.to_owned(),
        _ => format!("{text}… ({} of {whole} bytes)", text.len()),
    })
}
