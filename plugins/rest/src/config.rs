use rest_common::body::BodyFormat;
use rest_common::paging::Pagination;
use rest_common::{Api, Initialize};
use stepwell_sdk::field::Members;
use stepwell_sdk::prelude::*;

/// Sends one HTTP request, or one for each page. The body is `bodyFromFile`, else `body`, else the mapped payload;
/// GET, HEAD and DELETE send no mapped payload.
#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-default-request" = true, "anyOf" = [{ "required": ["apiBase"] }, { "required": ["url"] }]))]
pub struct Config {
    /// The URL that `path` is appended to. Only this origin gets the credential. It is required unless there is a `url`.
    pub api_base: Option<field::Endpoint>,
    /// The HTTP method.
    pub method: Method,
    /// The path, which may end in a query.
    pub path: Option<field::UrlPart>,
    /// In place of `path`: [a whole URL](http.md#urls-that-an-answer-gave), at the origin of `apiBase` or one in `allowedOrigins`.
    pub url: Option<field::WholeUrl>,
    /// Request headers.
    #[serde(default)]
    pub headers: Members<field::Header>,
    /// Query parameters, not yet percent-encoded. A list repeats its name.
    #[serde(default)]
    pub query_params: Members<field::Query>,
    /// The body, with `${}` in its strings. It is [encoded](http.md#bodies) as `bodyFormat` or `Content-Type` says, or else as JSON.
    pub body: Option<field::Body>,
    /// How the body is encoded. In `multipart`, a field `{"file": true}` is the event's file, and `{"file": "path"}` another.
    pub body_format: Option<BodyFormat>,
    /// Streams the file that the event is about as the body.
    pub body_from_file: Option<BodyFromFile>,
    /// How the answer is [read](http.md#answers): `json`, `xml`, `csv`, `text`, `binary` or `file`, or an object with that as its `type`.
    pub response_format: Option<ResponseFormat>,
    /// Statuses that are no failure. Mappings can read `responseStatus`.
    #[serde(default)]
    #[schemars(inner(range(min = 100, max = 599)))]
    pub accept_status: Vec<u16>,
    /// Without it, [redirects](http.md#redirects) are followed, except a 301 or 302 after a POST. With `true`, those are too.
    pub follow_redirects: Option<bool>,
    /// Reads [every page](paging.md). The answer is the last one, with all pages' items at `items`.
    pub pagination: Option<Pagination>,
    /// A JSON document to send as one query parameter.
    pub encoded_query_param: Option<EncodedQueryParam>,
    /// A handshake, sent once for each invocation, whose session token goes with every request.
    pub initialize: Option<Initialize>,
    /// Accepted and not needed: a value in a body always keeps its quotes and line breaks.
    #[serde(rename = "allowMultilineInSubstitution")]
    _allow_multiline: Option<bool>,
}

impl Config {
    pub fn api(&self) -> Api<'_> {
        Api {
            base: self.api_base.as_deref().unwrap_or_default(),
            headers: &self.headers,
            query: &self.query_params,
            initialize: self.initialize.as_ref(),
            follows_redirects: self.follow_redirects,
            accepted: &self.accept_status,
        }
    }
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "UPPERCASE")]
pub enum Method {
    Get,
    Head,
    Post,
    Put,
    Patch,
    Delete,
}

impl Method {
    pub fn name(self) -> &'static str {
        match self {
            Self::Get => "GET",
            Self::Head => "HEAD",
            Self::Post => "POST",
            Self::Put => "PUT",
            Self::Patch => "PATCH",
            Self::Delete => "DELETE",
        }
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct BodyFromFile {
    /// The `Content-Type`. None is sent without it.
    pub content_type: Option<field::Header>,
    /// Parses the file as JSON, and sends it serialised again.
    #[serde(default)]
    pub parse_and_re_serialize_json: bool,
}

#[derive(Deserialize, JsonSchema)]
#[schemars(extend("x-closed" = true))]
pub struct EncodedQueryParam {
    /// The parameter's name.
    pub param: String,
    /// The only one is `base64json`.
    #[serde(rename = "encoding")]
    _encoding: Option<QueryEncoding>,
    /// The document, with `${}` in its strings.
    pub template: Value,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum QueryEncoding {
    Base64Json,
}

#[derive(Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected the name of a format, or an object with its `type`")]
pub enum ResponseFormat {
    Named(Format),
    Detailed(Reading),
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    #[default]
    Json,
    Xml,
    Csv,
    Text,
    Binary,
    File,
}

#[derive(Clone, Default, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-closed" = true))]
pub struct Reading {
    #[serde(rename = "type")]
    pub format: Format,
    /// For `binary`. The default is `base64`, and on a step `passthrough` is the same as `file`.
    pub encoding: Option<BinaryEncoding>,
    /// For `binary`: the bytes' type, in place of the answer's `Content-Type`.
    pub media_type: Option<String>,
    /// For `file`: its path, in place of the name that the answer or its URL gives.
    pub file_name: Option<String>,
    /// For `csv`. Without it, the delimiter is found from the first rows.
    #[schemars(length(min = 1, max = 1))]
    pub delimiter: Option<String>,
    /// For `xml`: the names of elements that are a list even if there is only one.
    #[serde(default)]
    pub lists: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum BinaryEncoding {
    Base64,
    Passthrough,
}

impl ResponseFormat {
    pub fn reading(&self) -> Reading {
        match self {
            Self::Named(format) => Reading { format: *format, ..Reading::default() },
            Self::Detailed(each)
                if each.format == Format::Binary && each.encoding == Some(BinaryEncoding::Passthrough) =>
            {
                Reading { format: Format::File, ..each.clone() }
            }
            Self::Detailed(reading) => reading.clone(),
        }
    }
}
