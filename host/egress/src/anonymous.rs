//! Requests to a step's `allowedOrigins`, and those that a redirect has led elsewhere. No credential goes with them.

use stepwell_contract::{Content, Destination, Failure, HttpRequest, Result};
use url::Origin;

use crate::StepEgress;
use crate::exchange::is_sensitive;

fn holds_any(bytes: &[u8], tokens: &[String]) -> bool {
    tokens.iter().any(|token| memchr::memmem::find(bytes, token.as_bytes()).is_some())
}

fn body_holds_any(body: &Content, tokens: &[String]) -> bool {
    let parts = body.parts().unwrap_or(std::slice::from_ref(body));
    parts.iter().filter_map(Content::as_bytes).any(|bytes| holds_any(bytes, tokens))
}

impl StepEgress {
    pub(crate) fn is_allowed_origin(&self, origin: &Origin) -> bool {
        self.access.security.allowed_origins.contains(&origin.ascii_serialization())
    }

    pub(crate) fn origin_denial(&self, origin: &Origin) -> Failure {
        let origin = origin.ascii_serialization();
        let mut denial = self.access.grants.denial(&Destination::Http, &origin);
        denial.message += &format!(". Or, to call it with no credential: \"allowedOrigins\": [\"{origin}\"]");
        denial
    }

    pub(crate) fn check_redirect_to(&self, origin: &Origin) -> Result<()> {
        if self.is_granted(origin) || self.is_allowed_origin(origin) {
            return Ok(());
        }
        let origin = origin.ascii_serialization();
        let message = format!(
            "a redirect leads to {origin:.300}, which the step's config does not name. If the API has moved, put its new \
             address in the config. To follow with no credential, add \"allowedOrigins\": [\"{origin:.300}\"]"
        );
        Err(Failure::denied("DestinationNotGranted", message))
    }

    /// Steps inherit headers, so one with a secret is left out. A URL or a body would be another without its secret.
    pub(crate) fn remove_credentials(&self, request: &mut HttpRequest) -> Result<()> {
        let tokens = self.tokens();
        request.headers.retain(|(name, value)| !is_sensitive(name) && !holds_any(value.as_bytes(), &tokens));
        (request.signature, request.keep) = (None, None);
        // A redirect's URL is the server's, and may repeat the secret itself.
        let is_in_url =
            holds_any(request.url.as_bytes(), &tokens) || self.session.redactor().text(&request.url) != request.url;
        let part = match &request.body {
            _ if is_in_url => "URL",
            Some(body) if body_holds_any(body, &tokens) => "body",
            _ => return Ok(()),
        };
        let origin = request.url.split(['/', '?']).take(3).collect::<Vec<_>>().join("/");
        let message = format!(
            "the {part} of a request to {origin:.300} holds a secret, which goes to the step's own origin only; take the \
             secret out, or give that origin a step of its own"
        );
        Err(Failure::denied("SecretNotForOrigin", message))
    }
}
