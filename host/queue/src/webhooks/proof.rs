//! Checks that a delivery comes from someone who has the secret.

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD_NO_PAD, URL_SAFE_NO_PAD};
use ring::hmac;
use stepwell_config::{HmacAlgorithm, Proof};

use super::delivery::Delivery;

/// Why it is refused. That is told to the sender, so it has nothing of the secret in it.
pub(super) type Refused = String;

fn from_base64(text: &str) -> Option<Vec<u8>> {
    let text = text.trim_end_matches('=');
    STANDARD_NO_PAD.decode(text).or_else(|_| URL_SAFE_NO_PAD.decode(text)).ok()
}

fn header<'a>(delivery: &'a Delivery, name: &str) -> Result<&'a str, Refused> {
    delivery.header(name).map(str::trim).ok_or_else(|| format!("the header `{name}` is missing"))
}

/// In constant time.
fn is_among(key: &hmac::Key, signed: &[u8], mut signatures: impl Iterator<Item = Vec<u8>>) -> Result<(), Refused> {
    // A sender gives several while it changes its secret.
    match signatures.by_ref().take(10).any(|signature| hmac::verify(key, signed, &signature).is_ok()) {
        true => Ok(()),
        false => Err("the signature does not match; check the secret, and sign the body as it is sent".to_owned()),
    }
}

fn check_time(written: &str, tolerance: Duration, now_ms: i64) -> Result<(), Refused> {
    let seconds: i64 = written.parse().map_err(|_| "the signed time is not a number of seconds")?;
    match seconds.abs_diff(now_ms / 1000) <= tolerance.as_secs() {
        true => Ok(()),
        false => Err(format!(
            "the signed time is more than {} s from now; sign it again, or check the clocks",
            tolerance.as_secs()
        )),
    }
}

fn check_token(given: Option<&str>, secret: &str) -> Result<(), Refused> {
    let key = hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes());
    let expected = hmac::sign(&key, secret.as_bytes());
    let is_right = given.is_some_and(|given| hmac::verify(&key, given.as_bytes(), expected.as_ref()).is_ok());
    if is_right { Ok(()) } else { Err("the token is missing or wrong".to_owned()) }
}

fn after_prefix<'a>(text: &'a str, prefix: &str) -> Option<&'a str> {
    let (start, rest) = text.split_at_checked(prefix.len())?;
    start.eq_ignore_ascii_case(prefix).then_some(rest)
}

pub(super) fn verify(
    proof: &Proof,
    secret: &str,
    delivery: &Delivery,
    body: &[u8],
    now_ms: i64,
) -> Result<(), Refused> {
    match proof {
        Proof::Hmac { header: name, prefix, algorithm } => {
            let written = after_prefix(header(delivery, name)?, prefix)
                .ok_or_else(|| format!("the header `{name}` does not start with `{prefix}`"))?;
            let algorithm = match algorithm {
                HmacAlgorithm::Sha1 => hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY,
                HmacAlgorithm::Sha256 => hmac::HMAC_SHA256,
                HmacAlgorithm::Sha512 => hmac::HMAC_SHA512,
            };
            let signatures = hex::decode(written).ok().into_iter().chain(from_base64(written));
            is_among(&hmac::Key::new(algorithm, secret.as_bytes()), body, signatures)
        }
        Proof::Standard { tolerance } => {
            let [id, time, all] =
                ["webhook-id", "webhook-timestamp", "webhook-signature"].map(|name| header(delivery, name));
            let (id, time) = (id?, time?);
            let key = from_base64(secret.strip_prefix("whsec_").unwrap_or(secret)).filter(|key| !key.is_empty());
            let key = key.ok_or("the receiver's secret is not `whsec_` and base64; its operator must correct it")?;
            let signatures = all?.split(' ').filter_map(|each| from_base64(each.strip_prefix("v1,")?));
            let signed = [format!("{id}.{time}.").as_bytes(), body].concat();
            is_among(&hmac::Key::new(hmac::HMAC_SHA256, &key), &signed, signatures)?;
            check_time(time, *tolerance, now_ms)
        }
        Proof::Stripe { tolerance } => {
            let fields =
                header(delivery, "stripe-signature")?.split(',').filter_map(|each| each.trim().split_once('='));
            let (_, time) = fields.clone().find(|(name, _)| *name == "t").ok_or("`stripe-signature` has no `t`")?;
            let signatures = fields.filter(|(name, _)| *name == "v1").filter_map(|(_, text)| hex::decode(text).ok());
            let signed = [format!("{time}.").as_bytes(), body].concat();
            is_among(&hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes()), &signed, signatures)?;
            check_time(time, *tolerance, now_ms)
        }
        Proof::TokenInHeader { header: name, prefix } => {
            check_token(after_prefix(header(delivery, name)?, prefix), secret)
        }
        Proof::TokenInQuery { name } => {
            let mut pairs = url::form_urlencoded::parse(delivery.query.as_bytes());
            check_token(pairs.find(|(key, _)| key == name).map(|(_, token)| token).as_deref(), secret)
        }
    }
}
