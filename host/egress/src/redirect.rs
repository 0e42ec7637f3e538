//! The request that follows a redirect.

use stepwell_contract::{Content, Failure, HttpRequest, HttpResponse, Result};
use url::Url;

use crate::transport::parse_url;

pub(crate) const MAX_REDIRECTS: usize = 10;

/// A request as the guest has made it, with tokens in place of its secrets.
pub(crate) struct Sent {
    pub request: HttpRequest,
    /// It had a body that could be read only once.
    has_lost_body: bool,
}

fn cannot_follow(cause: &str) -> Failure {
    Failure::permanent("RedirectFailed", format!("{cause}; put the final address in the config"))
}

pub(crate) fn too_many_redirects(last: &Url) -> Failure {
    let origin = last.origin().ascii_serialization();
    cannot_follow(&format!("there were more than {MAX_REDIRECTS} redirects in a row, the last to {origin}"))
}

impl Sent {
    pub fn copy_of(request: &HttpRequest) -> Self {
        let body = request.body.as_ref().and_then(Content::try_clone);
        let has_lost_body = request.body.is_some() && body.is_none();
        Self { request: HttpRequest { body, ..request.without_body() }, has_lost_body }
    }

    /// Where the answer leads, if it is a redirect that is to be followed.
    pub fn redirect_of(&self, url: &Url, response: &HttpResponse) -> Option<Result<Url>> {
        let location = response.header("location").filter(|_| self.request.follows.contains(&response.status))?;
        let next = url.join(location).ok().and_then(|next| parse_url(next.as_str()).ok());
        Some(next.ok_or_else(|| cannot_follow("a redirect's `Location` is no http or https URL, or holds a user name")))
    }

    pub fn after_redirect(self, status: u16) -> Result<HttpRequest> {
        let mut request = self.request;
        let becomes_get = match status {
            303 => request.method != "HEAD",
            301 | 302 => request.method == "POST",
            _ => false,
        };
        if becomes_get {
            (request.method, request.body, request.signature) = ("GET".to_owned(), None, None);
            request.headers.retain(|(name, _)| !name.starts_with("content-") && name != "idempotency-key");
        } else if self.has_lost_body {
            return Err(cannot_follow(&format!("a {status} asks for the body again, and it could be read only once")));
        }
        Ok(request)
    }
}

#[cfg(test)]
mod tests {
    use futures::StreamExt;

    use super::*;

    fn followed(method: &str, status: u16, body: Content) -> Result<(String, bool, usize)> {
        let mut request = HttpRequest::new(method, "https://a.example");
        request.set_header("content-type", "text/plain");
        request.body = Some(body);
        let next = Sent::copy_of(&request).after_redirect(status)?;
        Ok((next.method, next.body.is_some(), next.headers.len()))
    }

    #[test]
    fn the_status_and_the_method_decide_whether_the_body_is_sent_again() {
        for (method, status) in [("POST", 301), ("POST", 302), ("POST", 303), ("PUT", 303), ("DELETE", 303)] {
            assert_eq!(followed(method, status, Content::from_bytes("a")).unwrap(), ("GET".into(), false, 0));
        }
        for (method, status) in [("POST", 307), ("POST", 308), ("PUT", 301), ("PATCH", 302), ("HEAD", 303)] {
            assert_eq!(followed(method, status, Content::from_bytes("a")).unwrap(), (method.into(), true, 1));
        }
    }

    #[test]
    fn a_body_that_is_gone_is_not_sent_as_an_empty_one() {
        let once = || Content::from_chunks(None, futures::stream::empty().boxed());
        assert_eq!(followed("PUT", 307, once()).unwrap_err().code, "RedirectFailed");
        assert!(followed("PUT", 303, once()).is_ok());
    }

    #[test]
    fn only_http_and_https_without_a_user_name_are_followed() {
        let request = HttpRequest { follows: vec![302], ..HttpRequest::default() };
        let leads_to = |status, location: &str| {
            let response =
                HttpResponse { status, headers: vec![("location".into(), location.into())], ..HttpResponse::default() };
            let next = Sent::copy_of(&request).redirect_of(&Url::parse("https://a.example/v1/a?b").unwrap(), &response);
            next.map(|next| next.ok().map(String::from))
        };
        assert_eq!(leads_to(302, "../c?d"), Some(Some("https://a.example/c?d".into())));
        assert_eq!(leads_to(301, "/c"), None);
        for location in ["file:///c", "ftp://a.example", "https://me:pw@a.example", "http://["] {
            assert_eq!(leads_to(302, location), Some(None), "{location}");
        }
    }
}
