//! The signed JWT of RFC 7523, which is either the grant or the client's proof of who it is.

use std::sync::Arc;
use std::time::SystemTime;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD as BASE64_URL;
use rustls::SignatureScheme;
use rustls::crypto::ring::sign::any_supported_type;
use serde_json::{Map, Value, json};
use stepwell_contract::{Assertion, Result};

use crate::pem;
use crate::secrets::Secret;
use crate::tls::UNFIT_KEY;

const USUAL_LIFETIME_SECONDS: u64 = 300;

/// A key's default is the first that fits it.
const ALGORITHMS: [(&str, SignatureScheme); 9] = [
    ("RS256", SignatureScheme::RSA_PKCS1_SHA256),
    ("RS384", SignatureScheme::RSA_PKCS1_SHA384),
    ("RS512", SignatureScheme::RSA_PKCS1_SHA512),
    ("PS256", SignatureScheme::RSA_PSS_SHA256),
    ("PS384", SignatureScheme::RSA_PSS_SHA384),
    ("PS512", SignatureScheme::RSA_PSS_SHA512),
    ("ES256", SignatureScheme::ECDSA_NISTP256_SHA256),
    ("ES384", SignatureScheme::ECDSA_NISTP384_SHA384),
    ("EdDSA", SignatureScheme::ED25519),
];

/// All of an assertion but what differs each time that it is signed.
#[derive(Clone)]
pub(crate) struct Unsigned {
    /// The field of the token request that carries it.
    pub field: &'static str,
    /// With its claims complete, and no tokens left in it.
    pub assertion: Assertion,
    pub secret: Arc<Secret>,
}

impl Unsigned {
    fn key_text(&self) -> String {
        self.secret.text_or_fields(&pem::KEY_FIELDS)
    }

    /// Equal only for callers that could each sign it. Never to be shown.
    pub fn identity(&self) -> String {
        format!("{} {:?} {}", self.field, self.assertion, self.key_text())
    }

    pub fn sign(&self) -> Result<String> {
        let key = pem::private_key(&self.key_text()).map_err(|cause| self.secret.lacks(cause))?;
        let key = any_supported_type(&key).map_err(|_| self.secret.lacks(UNFIT_KEY))?;
        let wanted = self.assertion.algorithm.as_deref();
        let mut allowed = ALGORITHMS.into_iter().filter(|(name, _)| wanted.is_none_or(|wanted| wanted == *name));
        let Some((algorithm, signer)) = allowed.find_map(|(name, scheme)| Some((name, key.choose_scheme(&[scheme])?)))
        else {
            let cause = format!("has a key that does not fit {}; remove `algorithm`", wanted.unwrap_or_default());
            return Err(self.secret.lacks(&cause));
        };

        let mut header = json!({ "alg": algorithm, "typ": "JWT" });
        if let Some(key_id) = &self.assertion.key_id {
            header["kid"] = key_id.as_str().into();
        }
        let signed = [header, self.claims_now().into()].map(|part| BASE64_URL.encode(part.to_string())).join(".");
        let signature = signer.sign(signed.as_bytes()).ok().and_then(|signature| match algorithm {
            "ES256" => fixed_width(&signature, 32),
            "ES384" => fixed_width(&signature, 48),
            _ => Some(signature),
        });
        Ok(format!("{signed}.{}", BASE64_URL.encode(signature.ok_or_else(|| self.secret.lacks(UNFIT_KEY))?)))
    }

    fn claims_now(&self) -> Map<String, Value> {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
        let mut claims = self.assertion.claims.clone();
        claims.insert("iat".into(), now.into());
        claims.insert("exp".into(), (now + self.assertion.lifetime_seconds.unwrap_or(USUAL_LIFETIME_SECONDS)).into());
        claims.insert("jti".into(), uuid::Uuid::new_v4().to_string().into());
        // A null takes a default away.
        claims.retain(|_, value| !value.is_null());
        claims
    }
}

/// TLS writes an ECDSA signature's two numbers in DER, and a JWT writes them side by side.
fn fixed_width(der: &[u8], width: usize) -> Option<Vec<u8>> {
    let (mut rest, mut fixed) = (der.get(2..)?, Vec::new());
    while let [2, length, after @ ..] = rest {
        let (number, next) = after.split_at_checked(usize::from(*length))?;
        let digits = &number[number.len().saturating_sub(width)..];
        fixed.resize(fixed.len() + width - digits.len(), 0);
        fixed.extend(digits);
        rest = next;
    }
    (fixed.len() == 2 * width).then_some(fixed)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_number_is_padded_and_a_sign_byte_is_dropped() {
        assert_eq!(fixed_width(&[0x30, 8, 2, 1, 7, 2, 3, 0, 0x80, 1], 2).unwrap(), [0, 7, 0x80, 1]);
        assert_eq!(fixed_width(&[0x30, 3, 2, 1, 7], 2), None);
    }
}
