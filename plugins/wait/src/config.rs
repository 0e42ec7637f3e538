use rest_common::Initialize;
use stepwell_sdk::field::Members;
use stepwell_sdk::prelude::*;

/// Pauses until outside work has ended, with no instance held meanwhile.
#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Config {
    /// What to wait for: `poll` or `externalCompletion`.
    pub wait: Wait,
    /// The URL that `poll.path` is appended to. The step may call this origin only.
    pub api_base: Option<field::Endpoint>,
    /// Headers for each poll.
    #[serde(default)]
    pub headers: Members<field::Header>,
    /// A handshake whose session token goes with each poll.
    pub initialize: Option<Initialize>,
    /// Whether polls follow redirects. The default is false.
    pub follow_redirects: Option<bool>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Wait {
    /// The default is 7200.
    #[schemars(range(min = 0.1, max = 2_592_000))]
    pub timeout_seconds: Option<f64>,
    /// Checks at intervals whether the work has ended.
    pub poll: Option<Poll>,
    /// Waits for `${invocation.callbackUrl}` to be called.
    pub external_completion: Option<Patterns>,
    /// For polling: an object in S3 that appears if the work has failed.
    pub failure: Option<FailureObject>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Poll {
    /// `rest`, the default, or `output` for the objects that the step's `output` names.
    #[serde(rename = "type", default)]
    pub source: Source,
    /// The default is 30.
    #[schemars(range(min = 0.1, max = 3600))]
    pub interval_seconds: Option<f64>,
    /// The default is `GET`.
    pub method: Option<Method>,
    /// The path, which may end in a query.
    pub path: Option<field::UrlPart>,
    /// More headers.
    #[serde(default)]
    pub headers: Members<field::Header>,
    /// Query parameters, not yet percent-encoded. A list repeats its name.
    #[serde(default)]
    pub query_params: Members<field::Query>,
    /// A body, as for `rest`.
    pub body: Option<field::Body>,
    /// The answer that means success.
    pub success_when: Option<Value>,
    /// The answer that means failure.
    pub failure_when: Option<Value>,
}

#[derive(Default, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Source {
    #[default]
    Rest,
    Output,
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "UPPERCASE")]
pub enum Method {
    Get,
    Head,
    Post,
    Put,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Patterns {
    /// The body that means success.
    pub success_when: Value,
    /// The body that means failure. One that matches neither pattern is a failure too.
    pub failure_when: Option<Value>,
}

#[derive(Deserialize, JsonSchema)]
pub struct FailureObject {
    /// `s3://bucket/key`.
    pub uri: field::Bucket,
}
