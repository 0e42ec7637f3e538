//! Adds a `securityConfig`'s credential to a REST request.

use aws_credential_types::Credentials;
use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use stepwell_contract::{HIDDEN, HttpAuth, HttpRequest, HttpResponse, KeyLocation, Result};

use crate::aws::signing;
use crate::redact::percent_encoded;
use crate::step::Swaps;
use crate::transport::parse_url;
use crate::{Exchange, StepEgress};

pub(crate) enum Credential {
    None,
    /// An API key, or a user name and password in base64.
    Fixed(String),
    Token(String),
    Aws(Credentials),
}

impl Credential {
    /// Whether the answer is worth one more try with a fresh credential.
    pub fn may_have_expired(&self, response: &HttpResponse) -> bool {
        match self {
            Self::Token(_) => response.status == 401,
            Self::Aws(_) => signing::says_expired(response),
            Self::None | Self::Fixed(_) => false,
        }
    }
}

/// Where a credential goes, under which name, and after which word.
fn placement(auth: &HttpAuth) -> Option<(KeyLocation, &str, Option<&str>)> {
    match auth {
        HttpAuth::Anonymous => None,
        HttpAuth::SigV4 { .. } => Some((KeyLocation::Header, "authorization", Some("AWS4-HMAC-SHA256"))),
        HttpAuth::Basic { .. } => Some((KeyLocation::Header, "authorization", Some("Basic"))),
        HttpAuth::ApiKey { location, name, prefix, .. } => Some((*location, name, prefix.as_deref())),
        HttpAuth::Token(token) => Some((KeyLocation::Header, &token.header_name, token.prefix.as_deref())),
    }
}

fn place(request: &mut HttpRequest, auth: &HttpAuth, credential: &str, encode: fn(&str) -> String) {
    let Some((location, name, prefix)) = placement(auth) else { return };
    let value = match prefix.filter(|prefix| !prefix.is_empty()) {
        Some(prefix) if prefix.ends_with([' ', '=', ':']) => format!("{prefix}{credential}"),
        Some(prefix) => format!("{prefix} {credential}"),
        None => credential.to_owned(),
    };
    match location {
        KeyLocation::Header => request.set_header(name, value),
        KeyLocation::Query => {
            let pair = format!("{}={}", percent_encoded(name), encode(&value));
            // A redirect may have repeated it.
            if !request.url.split(['?', '&']).any(|written| written == pair) {
                let joiner = if request.url.contains('?') { '&' } else { '?' };
                request.url = format!("{}{joiner}{pair}", request.url);
            }
        }
        KeyLocation::Cookie => {
            let others = request.header("cookie").map(|others| format!("{others}; ")).unwrap_or_default();
            request.set_header("cookie", format!("{others}{name}={value}"));
        }
    }
}

impl StepEgress {
    /// Shows in the trace where the credential goes.
    pub(crate) fn show_auth(&self, exchange: &mut Exchange) {
        let mut shown = HttpRequest::new("", std::mem::take(&mut exchange.url));
        place(&mut shown, &self.access.security.http, HIDDEN, str::to_owned);
        shown.headers.iter().for_each(|(name, value)| exchange.add_header(name, value));
        exchange.url = shown.url;
    }

    /// `refused` is the credential that the far side has just turned down.
    pub(crate) async fn credential(&self, swaps: &Swaps, refused: Option<&Credential>) -> Result<Credential> {
        let security = &self.access.security;
        let secret = || self.session.secret(&self.egress, security);
        let written = |text: &Option<String>| text.as_deref().map(|text| swaps.apply(text, str::to_owned));
        let credential = match &security.http {
            HttpAuth::Anonymous => Credential::None,
            HttpAuth::ApiKey { value, .. } => Credential::Fixed(match written(value) {
                Some(key) => key,
                None => secret().await?.api_key()?,
            }),
            HttpAuth::Basic { username, password } => {
                let part = async |written: Option<String>, field: &str| match written {
                    Some(text) => Ok(text),
                    None => secret().await?.field(field),
                };
                let (username, password) =
                    (part(written(username), "username").await?, part(written(password), "password").await?);
                self.session.hide(&password);
                Credential::Fixed(BASE64.encode(format!("{username}:{password}")))
            }
            HttpAuth::Token(auth) => {
                let refused = if let Some(Credential::Token(token)) = refused { Some(token) } else { None };
                Credential::Token(self.token(auth, swaps, refused).await?)
            }
            HttpAuth::SigV4 { .. } => {
                let refused = if let Some(Credential::Aws(credentials)) = refused { Some(credentials) } else { None };
                Credential::Aws(self.egress.aws.credentials(security, refused).await?)
            }
        };
        match &credential {
            Credential::None => {}
            Credential::Fixed(secret) | Credential::Token(secret) => self.session.hide(secret),
            Credential::Aws(credentials) => {
                let parts = [
                    Some(credentials.access_key_id()),
                    Some(credentials.secret_access_key()),
                    credentials.session_token(),
                ];
                parts.into_iter().flatten().for_each(|part| self.session.hide(part));
            }
        }
        Ok(credential)
    }

    pub(crate) async fn authorise(&self, request: &mut HttpRequest, credential: &Credential) -> Result<()> {
        let security = &self.access.security;
        match (credential, &security.http) {
            (Credential::Fixed(secret) | Credential::Token(secret), auth) => {
                place(request, auth, secret, percent_encoded)
            }
            (Credential::Aws(credentials), HttpAuth::SigV4 { service }) => {
                let url = parse_url(&request.url)?;
                let host = url.host_str().unwrap_or_default();
                let service = service.as_deref().unwrap_or_else(|| signing::service_of_host(host));
                crate::aws::confine::refuse_credential_service(service)?;
                let region =
                    self.egress.aws.region(security.region.as_deref().or(signing::region_of_host(host))).await?;
                signing::sign(request, credentials, service, &region).await?;
            }
            _ => {}
        }
        Ok(())
    }
}
