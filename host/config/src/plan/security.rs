//! `securityConfig`.

pub(super) mod fields;
mod oauth;
pub(super) mod origins;

use serde_json::Value;
use stepwell_contract::{
    Assertion, ClientAuth, Failure, HttpAuth, KeyLocation, Result, Security, Tls, TlsMode, TokenAuth,
};

use super::reader::{Reader, check_url, warn_of_placeholder};
use super::roles::RoleRule;
use super::setting::Setting;
use crate::expr::{Scope, text_of};
use crate::source::{Member, Node, Severity, Span};

pub struct SecurityPlan {
    setting: Setting,
    roles: RoleRule,
    /// As it stands in the config, with any `${}` still in it.
    pub written: Security,
    /// Where its role stands, if it has one that can be assumed with no `${}` filled in.
    pub fixed_role: Option<Span>,
}

/// Keys that find the secret, and so cannot come out of it.
const NOT_FROM_SECRET: [&str; 8] = [
    "assumeRoleArn",
    "secretArn",
    "externalId",
    "sessionName",
    "region",
    "service",
    "headerName",
    "tokenResponseField",
];

const HTTP_TYPES: [&str; 3] = ["ApiKey", "BasicAuth", "TokenAuth"];
/// Keys that only those types read.
const HTTP_KEYS: [&str; 7] =
    ["apiKey", "apiKeyLocation", "apiKeyPrefix", "headerName", "username", "password", "tokenEndpoint"];

/// Without `type`, none of the secret is added to a request.
fn check_untyped(node: &Node, reader: &mut Reader) {
    const ADD_TYPE: &str = "add \"type\", as one of: ApiKey, BasicAuth, TokenAuth";
    let implies_type = |member: &&Member| {
        HTTP_KEYS.contains(&member.key.as_str()) || member.value.as_str().is_some_and(|text| HTTP_TYPES.contains(&text))
    };
    if let Some(member) = node.members().iter().find(implies_type) {
        let message = format!("`{:.80}` has no effect without `type`, so the secret is not sent", member.key);
        reader.problems.hazard(Severity::Error, member.key_span.clone(), message, ADD_TYPE);
    } else if let Some(secret) = node.member("secretArn") {
        reader.untyped_secrets.push(secret.key_span.clone());
    }
}

/// A fixed start keeps the choice among the secrets that were made for this destination.
fn warn_of_open_secret(name: &Node, reader: &mut Reader) {
    let Some((start, rest)) = name.as_str().and_then(|text| text.split_once("${")) else { return };
    let has_fixed_start = match start.strip_prefix("arn:") {
        Some(arn) => arn.split_once(":secret:").is_some_and(|(_, own)| !own.is_empty()),
        None => !matches!(start, "" | "stepwell:"),
    };
    // The rest of an ARN may still be written out.
    if has_fixed_start || rest.split_once(":secret:").is_some_and(|(_, own)| !own.starts_with("${")) {
        return;
    }
    let variable = rest.split('}').next().unwrap_or_default();
    let message = format!("`${{{variable:.100}}}` can name any secret, so whoever writes it chooses which one is sent");
    let help = "start the secret's name with fixed text, such as `stepwell:catalogue-${project.site}`";
    reader.problems.hazard(Severity::Warning, name.span.clone(), message, help);
}

/// Once the whole connector is read. A secret without a `type` is of use only to a `${secret.x}`.
pub(super) fn warn_of_unused_secrets(reader: &mut Reader) {
    if reader.mentions.contains("secret") {
        return;
    }
    for span in &reader.untyped_secrets {
        let help = "add \"type\", as one of: ApiKey, BasicAuth, TokenAuth, Password; or use a `${secret.NAME}`";
        reader.problems.hazard(Severity::Warning, span.clone(), "nothing sends this secret", help);
    }
}

impl SecurityPlan {
    pub(super) fn read(node: &Node, roles: &RoleRule, reader: &mut Reader) -> Self {
        let needed: &[&str] = match node.text("type") {
            Some("AssumeRole") => &["assumeRoleArn"],
            Some("ApiKey" | "BasicAuth" | "Password") => &["secretArn"],
            Some("TokenAuth") => &["secretArn", "tokenEndpoint"],
            _ => &[],
        };
        if node.get("type").is_none() {
            check_untyped(node, reader);
        }
        for key in needed.iter().filter(|key| node.get(key).is_none()) {
            let message = format!("a `securityConfig` of type {} needs `{key}`", node.text("type").unwrap_or_default());
            reader.problems.error(node.span.clone(), message, format!("add \"{key}\""));
        }
        oauth::check(node, reader.problems);
        let other_secrets = || {
            let members = ["tls", "secrets"].into_iter().filter_map(|key| node.get(key)).flat_map(Node::members);
            members.map(|member| &member.value)
        };
        for value in NOT_FROM_SECRET.iter().filter_map(|key| node.get(key)).chain(other_secrets()) {
            if value.as_str().is_some_and(|text| text.contains("${secret.")) {
                reader.problems.error(value.span.clone(), "this value cannot come from the secret", "write it out");
            }
        }
        for value in ["password", "apiKey"].iter().filter_map(|key| node.get(key)) {
            if value.as_str().is_some_and(|text| !text.contains("${")) {
                let help = "keep it in the secret, and write `${secret.NAME}` here";
                reader.problems.warning(value.span.clone(), "a credential is written in the config", help);
            }
        }
        for arn in ["assumeRoleArn", "secretArn"].iter().filter_map(|key| node.get(key)).chain(other_secrets()) {
            warn_of_placeholder(arn, reader.problems);
        }
        for name in node.get("secretArn").into_iter().chain(other_secrets()) {
            warn_of_open_secret(name, reader);
        }
        if let Some(endpoint) = node.get("tokenEndpoint") {
            check_url(endpoint, reader.problems);
        }
        // One with `${}` in it is checked once it is filled in.
        if let Some((role, arn)) =
            node.get("assumeRoleArn").zip(node.text("assumeRoleArn")).filter(|(_, arn)| !arn.contains("${"))
        {
            reader.report(role, roles.check(arn));
        }

        let is_fixed = ["assumeRoleArn", "externalId", "sessionName"]
            .iter()
            .filter_map(|key| node.text(key))
            .all(|text| !text.contains("${"));
        let schema = serde_json::json!({ "properties": { "tokenEndpoint": { "x-substitute": "url" } } });
        Self {
            setting: Setting::read(node, Some(&schema), crate::expr::Phase::Request, reader),
            roles: roles.clone(),
            written: security_of(&node.to_value()),
            fixed_role: node.get("assumeRoleArn").filter(|_| is_fixed).map(|role| role.span.clone()),
        }
    }

    pub fn resolve(&self, scope: Scope) -> Result<Security> {
        let security =
            security_of(&self.setting.resolve(scope, &mut Vec::new()).map_err(|failure| failure.at("securityConfig"))?);
        if let Some(Err(error)) = security.role_arn.as_deref().map(|arn| self.roles.check(arn)) {
            return Err(Failure::denied("RoleNotPermitted", format!("{}; {}", error.message, error.help)));
        }
        Ok(security)
    }
}

fn security_of(config: &Value) -> Security {
    let text = |key: &str| config.get(key).map(|value| text_of(value).into_owned());
    let or = |key: &str, default: &str| text(key).unwrap_or_else(|| default.to_owned());
    let http = match config["type"].as_str() {
        Some("ApiKey") => {
            let (location, name) = match config["apiKeyLocation"].as_str() {
                Some("query") => (KeyLocation::Query, "api_key"),
                Some("cookie") => (KeyLocation::Cookie, "api_key"),
                _ => (KeyLocation::Header, "X-API-Key"),
            };
            HttpAuth::ApiKey {
                location,
                name: or("headerName", name),
                prefix: text("apiKeyPrefix"),
                value: text("apiKey"),
            }
        }
        Some("BasicAuth") => HttpAuth::Basic { username: text("username"), password: text("password") },
        Some("TokenAuth") => {
            let header_name = or("headerName", "Authorization");
            let headers = config["tokenHeaders"].as_object().into_iter().flatten();
            let client_auth = match config["tokenClientAuth"].as_str() {
                Some("basic") => Some(ClientAuth::Basic),
                Some("body") => Some(ClientAuth::Body),
                Some("private_key_jwt") => Some(ClientAuth::PrivateKeyJwt),
                _ => None,
            };
            let assertion = config.get("tokenAssertion").map(oauth::assertion_of);
            let mut body = config["tokenRequestBody"].as_object().cloned().unwrap_or_default();
            if client_auth == Some(ClientAuth::PrivateKeyJwt) {
                body.entry("grant_type").or_insert("client_credentials".into());
            } else if assertion.is_some() {
                body.entry("grant_type").or_insert(Assertion::GRANT_TYPE.into());
            } else if client_auth.is_some() && body.is_empty() {
                body.insert("grant_type".into(), "client_credentials".into());
            }
            HttpAuth::Token(Box::new(TokenAuth {
                endpoint: or("tokenEndpoint", ""),
                method: or("tokenMethod", "POST"),
                headers: headers.map(|(name, value)| (name.clone(), text_of(value).into_owned())).collect(),
                body,
                response_field: or("tokenResponseField", "access_token"),
                prefix: text("tokenPrefix")
                    .or(header_name.eq_ignore_ascii_case("authorization").then(|| "Bearer".into())),
                header_name,
                client_auth,
                assertion,
            }))
        }
        Some("Password") => HttpAuth::Anonymous,
        _ if config.get("assumeRoleArn").is_some() => HttpAuth::SigV4 { service: text("service") },
        _ => HttpAuth::Anonymous,
    };
    let more_secrets = config["secrets"].as_object().into_iter().flatten();
    Security {
        role_arn: text("assumeRoleArn"),
        external_id: text("externalId"),
        session_name: text("sessionName"),
        region: text("region"),
        secret_id: text("secretArn"),
        more_secrets: more_secrets.map(|(alias, id)| (alias.clone(), text_of(id).into_owned())).collect(),
        password_secret_id: text("secretArn").filter(|_| config["type"] == "Password"),
        http,
        tls: Tls {
            certificate_secret_id: config["tls"]["certificateSecretArn"].as_str().map(str::to_owned),
            ca_secret_id: config["tls"]["caSecretArn"].as_str().map(str::to_owned),
            mode: config["tls"]["mode"].as_str().and_then(TlsMode::named).unwrap_or_default(),
            ..Tls::default()
        },
        allowed_origins: Vec::new(),
        is_catalog: false,
    }
}
