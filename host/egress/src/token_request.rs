//! The request to a token endpoint, from `TokenAuth` and its secret.

use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use serde_json::{Map, Value};
use sha2::{Digest, Sha256};
use stepwell_coding::{MediaType, Syntax};
use stepwell_contract::{Assertion, ClientAuth, Content, Failure, HttpRequest, Result, TokenAuth};

use crate::assertion::Unsigned;
use crate::inspect::text_at;
use crate::redact::percent_encoded;
use crate::secrets::Secret;
use crate::step::Swaps;
use crate::tls::ClientTls;
use crate::{StepEgress, pem};

const FORM: &str = "application/x-www-form-urlencoded";
const CLIENT_ID: [&str; 2] = ["client_id", "clientId"];
const CLIENT_SECRET: [&str; 2] = ["client_secret", "clientSecret"];

/// It holds secrets' values.
#[derive(Clone)]
pub(crate) struct TokenRequest {
    pub auth: TokenAuth,
    pub url: String,
    pub fields: Map<String, Value>,
    pub tls: ClientTls,
    headers: Vec<(String, String)>,
    assertion: Option<Unsigned>,
}

/// As in a step's form: a list of plain values repeats its name, and what is nested is JSON text.
fn add_pairs(name: &str, value: &Value, pairs: &mut Vec<String>) {
    let items = value.as_array().filter(|items| !items.iter().any(|item| item.is_object() || item.is_array()));
    for item in items.map_or(std::slice::from_ref(value), Vec::as_slice) {
        let text = match item {
            Value::Null => String::new(),
            Value::String(text) => text.clone(),
            _ => item.to_string(),
        };
        pairs.push(format!("{}={}", percent_encoded(name), percent_encoded(&text)));
    }
}

impl TokenRequest {
    /// Of the whole request, so that a token is shared only by callers that could each fetch it.
    pub fn digest(&self) -> String {
        let Self { auth, url, fields, tls, headers, assertion } = self;
        let assertion = assertion.as_ref().map(Unsigned::identity);
        let all = format!("{url} {headers:?} {fields:?} {assertion:?} {:?} {}", tls.digest(), auth.response_field);
        hex::encode(Sha256::digest(all))
    }

    pub fn has_grant_type(&self, name: &str) -> bool {
        self.fields.get("grant_type").is_some_and(|written| written == name)
    }

    /// With a fresh assertion, if it has one.
    pub fn to_http(&self) -> Result<HttpRequest> {
        let mut fields = self.fields.clone();
        if let Some(unsigned) = &self.assertion {
            fields.insert(unsigned.field.into(), unsigned.sign()?.into());
        }
        let mut request = HttpRequest::new(&self.auth.method, &self.url);
        request.set_header("accept", "application/json");
        if request.method != "GET" {
            request
                .set_header("content-type", if fields.contains_key("grant_type") { FORM } else { "application/json" });
        }
        for (name, value) in &self.headers {
            request.set_header(name, value);
        }
        let mut pairs = Vec::new();
        for (name, value) in &fields {
            add_pairs(name, value, &mut pairs);
        }
        let form = pairs.join("&");
        if request.method == "GET" {
            request.url = format!("{}{}{form}", request.url, if request.url.contains('?') { '&' } else { '?' });
            return Ok(request);
        }
        let body = match MediaType::parse(request.header("content-type").unwrap_or_default()).syntax {
            Syntax::Form => form,
            Syntax::Json | Syntax::PlainText => Value::from(fields).to_string(),
            _ => {
                let message = "`tokenRequestBody` goes as JSON or as a form; correct `Content-Type` in `tokenHeaders`";
                return Err(Failure::invalid_config("InvalidBody", message));
            }
        };
        request.body = Some(Content::from_bytes(body));
        Ok(request)
    }

    /// Takes it out of the fields, or else from the secret.
    fn take_client_part(&mut self, names: [&str; 2], secret: &Secret) -> Result<String> {
        let written = text_at(&self.fields.clone().into(), names[0]);
        self.fields.retain(|name, _| !names.contains(&name.as_str()));
        match written.or_else(|| secret.any_field(&names)) {
            Some(value) => Ok(value),
            None => secret.field(names[0]),
        }
    }

    /// The field that an assertion goes in, if the request needs one.
    fn assertion_field(&self, secret: &Secret) -> Option<&'static str> {
        if self.auth.client_auth == Some(ClientAuth::PrivateKeyJwt) {
            return Some("client_assertion");
        }
        // The secret may instead hold an assertion that is signed already.
        let has_key = secret.text_or_fields(&pem::KEY_FIELDS).contains("PRIVATE KEY");
        let has_signed_one = self.fields.contains_key("assertion") || secret.any_field(&["assertion"]).is_some();
        let signs = self.auth.assertion.is_some() || has_key && !has_signed_one;
        (signs && self.has_grant_type(Assertion::GRANT_TYPE)).then_some("assertion")
    }

    fn add_assertion(&mut self, field: &'static str, secret: Arc<Secret>, swaps: &Swaps) -> Result<()> {
        let mut assertion = self.auth.assertion.clone().unwrap_or_default();
        let mut claims = swaps.apply_to_fields(&assertion.claims);
        let service_account = secret.any_field(&["client_email"]);
        if !claims.contains_key("iss") {
            let issuer = service_account.clone().or_else(|| text_at(&self.fields.clone().into(), "client_id"));
            let issuer = issuer.or_else(|| secret.any_field(&CLIENT_ID)).ok_or_else(|| {
                secret.lacks("has no field `client_id`; add it, or put `iss` in `tokenAssertion.claims`")
            })?;
            claims.insert("iss".into(), issuer.into());
        }
        if service_account.is_none() {
            let issuer = claims["iss"].clone();
            claims.entry("sub").or_insert(issuer);
        } else if let Some(scope) = self.fields.shift_remove("scope") {
            // Google reads it from the assertion.
            claims.entry("scope").or_insert(scope);
        }
        claims.entry("aud").or_insert(self.url.as_str().into());
        let written_id = assertion.key_id.map(|id| swaps.apply(&id, str::to_owned));
        assertion.key_id = written_id.or_else(|| secret.any_field(&["private_key_id"]));
        assertion.claims = claims;
        self.assertion = Some(Unsigned { field, assertion, secret });
        Ok(())
    }
}

impl StepEgress {
    pub(crate) async fn token_request(&self, auth: &TokenAuth, swaps: &Swaps) -> Result<TokenRequest> {
        let mut secret = self.session.secret(&self.egress, &self.access.security).await?;
        if self.access.security.is_catalog {
            secret = Arc::new(secret.as_catalog_client());
        }
        let headers = auth.headers.iter().map(|(name, value)| (name.clone(), swaps.apply(value, str::to_owned)));
        let mut request = TokenRequest {
            auth: auth.clone(),
            url: swaps.apply(&auth.endpoint, percent_encoded),
            fields: swaps.apply_to_fields(&auth.body),
            tls: self.client_tls().await?,
            headers: headers.collect(),
            assertion: None,
        };
        let places_secret =
            request.fields != auth.body || request.url != auth.endpoint || request.headers != auth.headers;
        match request.assertion_field(&secret) {
            // The secret holds a private key, so only what the request needs is taken from it.
            Some(field) => {
                if request.has_grant_type("refresh_token") && !request.fields.contains_key("refresh_token") {
                    request.fields.insert("refresh_token".into(), secret.field("refresh_token")?.into());
                }
                request.add_assertion(field, secret.clone(), swaps)?;
            }
            // SDMA's own example names a secret and never says where its fields go.
            None if !places_secret => self.add_all_fields(&secret, &mut request.fields)?,
            None => {}
        }
        self.add_client_auth(&secret, &mut request)?;
        Ok(request)
    }

    fn add_all_fields(&self, secret: &Secret, fields: &mut Map<String, Value>) -> Result<()> {
        let is_oauth = fields.contains_key("grant_type");
        for name in secret.fields("client_secret")?.keys().filter(|name| !self.is_tls_field(name)) {
            let value = secret.field(name)?;
            self.session.hide_field(name, &value);
            let name = match name.as_str() {
                "clientId" if is_oauth => "client_id",
                "clientSecret" if is_oauth => "client_secret",
                name => name,
            };
            fields.entry(name).or_insert(value.into());
        }
        Ok(())
    }

    fn add_client_auth(&self, secret: &Secret, request: &mut TokenRequest) -> Result<()> {
        let Some(method) = request.auth.client_auth else { return Ok(()) };
        if method == ClientAuth::PrivateKeyJwt {
            let kind = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
            request.fields.insert("client_assertion_type".into(), kind.into());
            // RFC 7521 makes it optional, and some servers insist.
            if let Some(id) = secret.any_field(&CLIENT_ID) {
                request.fields.entry("client_id").or_insert(id.into());
            }
            return Ok(());
        }
        let (id, password) =
            (request.take_client_part(CLIENT_ID, secret)?, request.take_client_part(CLIENT_SECRET, secret)?);
        self.session.hide(&password);
        if method == ClientAuth::Basic {
            // RFC 6749 has both encoded as in a form first.
            let encoded = BASE64.encode(format!("{}:{}", percent_encoded(&id), percent_encoded(&password)));
            self.session.hide(&encoded);
            request.headers.push(("authorization".into(), format!("Basic {encoded}")));
        } else {
            request.fields.extend([("client_id".into(), id.into()), ("client_secret".into(), password.into())]);
        }
        Ok(())
    }
}
