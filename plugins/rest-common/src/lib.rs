//! What the steps that call a REST API share: its address, headers, query, body, pages and session handshake.

pub mod body;
mod form;
mod multipart;
pub mod paging;
pub mod url;
mod xml;

use stepwell_sdk::field::Members;
use stepwell_sdk::prelude::*;

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Initialize {
    /// Where to POST, appended to `apiBase`.
    pub path: field::UrlPart,
    /// The JSON body to send.
    pub body: Option<Value>,
    /// The header that brings the token, and that carries it on later requests.
    pub session_header: String,
    /// The dotted field of the answer that holds the token when the header is absent.
    pub session_field: Option<String>,
}

pub struct Api<'a> {
    pub base: &'a str,
    pub headers: &'a Members<field::Header>,
    pub query: &'a Members<field::Query>,
    pub initialize: Option<&'a Initialize>,
    /// The config's `followRedirects`.
    pub follows_redirects: Option<bool>,
    /// Statuses that are answers in their own right, and so are not followed.
    pub accepted: &'a [u16],
}

/// After a POST these do not say whether the server has taken it, and a GET of a sign-in page would pass for success.
const AMBIGUOUS_AFTER_POST: [u16; 2] = [301, 302];

/// Adds the way to follow a redirect that is not followed by default.
pub fn with_redirect_fix(failure: Failure, method: &str, follows_redirects: Option<bool>) -> Failure {
    let is_ambiguous = AMBIGUOUS_AFTER_POST.iter().any(|status| failure.code == format!("Http{status}"));
    if is_ambiguous && method == "POST" && follows_redirects.is_none() {
        return failure
            .with_fix(r#"if the server has taken the POST, add "followRedirects": true to go on with a GET"#);
    }
    failure
}

impl Api<'_> {
    pub fn url_of(&self, path: &str) -> String {
        http::join(&http::join(self.base, path), &format!("?{}", self.query_text()))
    }

    pub fn query_text(&self) -> String {
        form::urlencoded(self.query.0.iter().map(|(name, value)| (name, &value.0)))
    }

    /// Starts a request, after the handshake if this invocation has not made it yet.
    /// `prepare` sets what the config's own headers may then override.
    pub fn request(
        &self,
        method: &str,
        url: &str,
        prepare: impl FnOnce(http::Request) -> http::Request,
    ) -> Result<http::Request> {
        let is_followed = |status: &u16| {
            let usually = method != "POST" || !AMBIGUOUS_AFTER_POST.contains(status);
            self.follows_redirects.unwrap_or(usually) && !self.accepted.contains(status)
        };
        let followed: Vec<u16> = http::REDIRECTS.into_iter().filter(is_followed).collect();
        let request = self.with_headers(prepare(http::Request::new(method, url))).follow_redirects(&followed);
        let Some(initialize) = self.initialize else { return Ok(request) };
        let token = self.session(initialize).inspect_err(|_| call::mark_fatal())?;
        Ok(if token.is_empty() { request } else { request.header(&initialize.session_header, &token) })
    }

    fn with_headers(&self, request: http::Request) -> http::Request {
        self.headers.0.iter().fold(request, |request, (name, value)| request.header(name, value))
    }

    /// What stands for the session token.
    fn session(&self, initialize: &Initialize) -> Result<String> {
        let endpoint = http::join(self.base, &initialize.path);
        let name = format!("session {endpoint}");
        if let Some(token) = http::kept_secret(&name) {
            return Ok(token);
        }
        self.with_headers(http::Request::new("POST", &endpoint))
            .json(initialize.body.as_ref().unwrap_or(&json!({})))?
            .keep_secret(&name, Some(&initialize.session_header), initialize.session_field.as_deref())
            .send()?
            .error_for_status()
            .map_err(|failure| Failure { message: format!("`initialize` failed: {}", failure.message), ..failure })?;
        let token = http::kept_secret(&name).unwrap_or_default();
        if token.is_empty() {
            log::warn(format!(
                "the answer to `initialize` has no `{}` header and no `sessionField`, so requests go without a session",
                initialize.session_header
            ));
        }
        Ok(token)
    }
}
