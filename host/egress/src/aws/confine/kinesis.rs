//! Ties Kinesis's shard iterators and page tokens to their stream.
//!
//! A request with such a token names no stream, and only AWS can read the token. So each one in an answer gets a seal
//! that covers the stream's name, and a request may hold only tokens with the seal of a granted stream. A seal lasts as
//! long as the process; the tokens themselves last five minutes.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use bytes::Bytes;
use ring::hmac;
use serde_json::Value;
use serde_json::value::{RawValue, to_raw_value};
use stepwell_contract::{Destination, Grants, Result};

use super::refusal::closed;

const TOKENS: [&str; 3] = ["ShardIterator", "NextShardIterator", "NextToken"];

static KEY: LazyLock<hmac::Key> = LazyLock::new(|| hmac::Key::new(hmac::HMAC_SHA256, uuid::Uuid::new_v4().as_bytes()));

fn is_token(name: &str) -> bool {
    TOKENS.iter().any(|token| token.eq_ignore_ascii_case(name))
}

fn covered(stream: &str, token: &str) -> String {
    format!("{}:{stream}{token}", stream.len())
}

/// Absent if the answer has no token.
pub(super) fn seal_tokens(stream: &str, answer: &[u8]) -> Option<Bytes> {
    let members: BTreeMap<&str, &RawValue> = serde_json::from_slice(answer).ok()?;
    let mut sealed = Vec::new();
    for name in TOKENS {
        if let Some(token) = members.get(name).and_then(|raw| serde_json::from_str::<String>(raw.get()).ok()) {
            let seal = hex::encode(hmac::sign(&KEY, covered(stream, &token).as_bytes()));
            sealed.push((name, to_raw_value(&format!("{seal}.{token}")).ok()?));
        }
    }
    if sealed.is_empty() {
        return None;
    }
    let mut members = members;
    members.extend(sealed.iter().map(|(name, token)| (*name, &**token)));
    serde_json::to_vec(&members).ok().map(Bytes::from)
}

/// The granted stream that gave the token, and the token as AWS wrote it.
fn unsealed<'a>(sealed: &Value, grants: &'a Grants) -> Option<(&'a str, String)> {
    let (seal, token) = sealed.as_str()?.split_once('.')?;
    let seal = hex::decode(seal).ok()?;
    let kinesis = Destination::Aws("kinesis".into());
    let mut streams = grants.granted.iter().filter(|grant| grant.destination == kinesis);
    let grant = streams.find(|grant| hmac::verify(&KEY, covered(&grant.name, token).as_bytes(), &seal).is_ok())?;
    Some((&grant.name, token.to_owned()))
}

/// Takes the seals off a request's tokens, and gives the streams that they belong to.
pub(super) fn unseal_tokens<'a>(
    body: &mut Value,
    outside_json: &[(String, String)],
    grants: &'a Grants,
) -> Result<Vec<&'a str>> {
    let foreign = |name: &str| {
        closed(format!(
            "this `{name}` is not one that this host has passed on from a stream in the config; ask Kinesis for a new one"
        ))
    };
    if let Some((name, _)) = outside_json.iter().find(|(name, _)| is_token(name)) {
        return Err(foreign(name));
    }
    let mut streams = Vec::new();
    for (name, value) in body.as_object_mut().into_iter().flatten() {
        if is_token(name) && !value.is_null() {
            let (stream, token) = unsealed(value, grants).ok_or_else(|| foreign(name))?;
            *value = token.into();
            streams.push(stream);
        }
    }
    Ok(streams)
}
