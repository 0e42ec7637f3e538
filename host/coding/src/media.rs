//! What a `Content-Type` says of a body.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Syntax {
    Json,
    Xml,
    Html,
    Form,
    PlainText,
    /// Such as CSV.
    OtherText,
    /// A compressed file, which some servers also label with a `Content-Encoding`.
    Archive,
    Binary,
    /// There is no `Content-Type`.
    Unknown,
}

#[derive(Clone, Debug)]
pub struct MediaType {
    pub syntax: Syntax,
    /// In lower case.
    pub charset: Option<String>,
    without_charset: String,
}

impl MediaType {
    pub fn parse(content_type: &str) -> Self {
        let (mut kept, mut charset) = (Vec::new(), None);
        for part in content_type.split(';').map(str::trim) {
            match part.split_once('=') {
                Some((name, label)) if name.trim().eq_ignore_ascii_case("charset") => {
                    charset = Some(label.trim_matches([' ', '"', '\'']).to_ascii_lowercase());
                }
                _ => kept.push(part),
            }
        }
        let essence = kept.first().map(|essence| essence.to_ascii_lowercase()).unwrap_or_default();
        let syntax = match essence.as_str() {
            "" => Syntax::Unknown,
            _ if essence.contains("json") => Syntax::Json,
            _ if essence.ends_with("/xml") || essence.ends_with("+xml") => Syntax::Xml,
            "text/html" => Syntax::Html,
            "text/plain" => Syntax::PlainText,
            "application/x-www-form-urlencoded" => Syntax::Form,
            "application/gzip" | "application/x-gzip" | "application/zstd" => Syntax::Archive,
            "application/javascript" => Syntax::OtherText,
            _ if essence.starts_with("text/") => Syntax::OtherText,
            _ => Syntax::Binary,
        };
        Self { syntax, charset: charset.filter(|label| !label.is_empty()), without_charset: kept.join("; ") }
    }

    /// The header for the same body in UTF-8.
    pub fn in_utf8(&self) -> String {
        format!("{}; charset=utf-8", self.without_charset)
    }
}
