use rest_common::Initialize;
use stepwell_sdk::field::Members;
use stepwell_sdk::prelude::*;

/// Sends one HTTP request. The body is `bodyFromFile`, else `body`, else the mapped payload;
/// GET and DELETE send no mapped payload.
#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-default-request" = true))]
pub struct Config {
    /// The URL that `path` is appended to. The step may call this origin only.
    pub api_base: field::Endpoint,
    /// The HTTP method.
    pub method: Method,
    /// The path, which may end in a query.
    pub path: Option<field::UrlPart>,
    /// Request headers.
    #[serde(default)]
    pub headers: Members<field::Header>,
    /// Query parameters, not yet percent-encoded. A list repeats its name.
    #[serde(default)]
    pub query_params: Members<field::Query>,
    /// The body, with `${}` in its strings. It is [encoded](http.md#bodies) as `Content-Type` says, or else as JSON.
    pub body: Option<field::Body>,
    /// Streams the file that the event is about as the body.
    pub body_from_file: Option<BodyFromFile>,
    /// A handshake, sent once for each invocation, whose session token goes with every request.
    pub initialize: Option<Initialize>,
    /// Accepted and not needed: a value in a body always keeps its quotes and line breaks.
    #[serde(rename = "allowMultilineInSubstitution")]
    _allow_multiline: Option<bool>,
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "UPPERCASE")]
pub enum Method {
    Get,
    Post,
    Put,
    Patch,
    Delete,
}

impl Method {
    pub fn name(self) -> &'static str {
        match self {
            Self::Get => "GET",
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
