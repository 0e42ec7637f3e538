//! What the steps that call a REST API share: its address, headers, query, body and session handshake.

pub mod body;
mod form;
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
}

impl Api<'_> {
    /// Starts a request, after the handshake if this invocation has not made it yet.
    /// `prepare` sets what the config's own headers may then override.
    pub fn request(
        &self,
        method: &str,
        path: &str,
        prepare: impl FnOnce(http::Request) -> http::Request,
    ) -> Result<http::Request> {
        let query = form::urlencoded(self.query.0.iter().map(|(name, value)| (name, &value.0)));
        let url = http::join(&http::join(self.base, path), &format!("?{query}"));
        let request = self.with_headers(prepare(http::Request::new(method, &url)));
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
