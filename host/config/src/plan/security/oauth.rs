//! `tokenClientAuth` and `tokenAssertion`.

use serde_json::Value;
use stepwell_contract::Assertion;

use crate::source::{Node, Problems, Severity};

/// The host sets them each time that it signs.
const OWN_CLAIMS: [&str; 3] = ["iat", "exp", "jti"];

pub(super) fn assertion_of(config: &Value) -> Assertion {
    Assertion {
        algorithm: config["algorithm"].as_str().map(str::to_owned),
        key_id: config["keyId"].as_str().map(str::to_owned),
        claims: config["claims"].as_object().cloned().unwrap_or_default(),
        lifetime_seconds: config["lifetimeSeconds"].as_u64(),
    }
}

pub(super) fn check(security: &Node, problems: &mut Problems) {
    // With another type, they may be inherited from a level that does use them.
    if security.get("type").is_none() {
        for member in ["tokenClientAuth", "tokenAssertion"].iter().filter_map(|key| security.member(key)) {
            let message = format!("`{}` has no effect without `type`", member.key);
            problems.hazard(Severity::Error, member.key_span.clone(), message, "add \"type\": \"TokenAuth\"");
        }
    }
    let Some(assertion) = security.member("tokenAssertion") else { return };
    let grant_type = security.get("tokenRequestBody").and_then(|body| body.text("grant_type"));
    if grant_type.is_some_and(|name| name != Assertion::GRANT_TYPE)
        && security.text("tokenClientAuth") != Some("private_key_jwt")
    {
        let message = "nothing sends this assertion, since the request has another `grant_type`";
        let help = "remove `grant_type` to make it the grant, or add \"tokenClientAuth\": \"private_key_jwt\"";
        problems.hazard(Severity::Error, assertion.key_span.clone(), message, help);
    }
    for claim in assertion.value.get("claims").map_or(&[][..], Node::members) {
        if OWN_CLAIMS.contains(&claim.key.as_str()) {
            let message = format!("`{}` is set each time that the assertion is signed", claim.key);
            problems.error(claim.key_span.clone(), message, "remove it; `lifetimeSeconds` says how long it lasts");
        }
    }
}
