//! A trigger's `webhook`.

use std::time::Duration;

use stepwell_contract::Security;

use super::pacing::seconds;
use super::reader::Reader;
use super::roles::RoleRule;
use crate::source::Node;

pub struct Webhook {
    pub proof: Proof,
    /// Where its secret is.
    pub security: Security,
    pub delivery_id: Option<DeliveryId>,
}

/// How a sender shows that it has the secret. Headers' names are in lower case.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Proof {
    Hmac {
        header: String,
        prefix: String,
        algorithm: HmacAlgorithm,
    },
    /// Standard Webhooks.
    Standard {
        tolerance: Duration,
    },
    Stripe {
        tolerance: Duration,
    },
    TokenInHeader {
        header: String,
        prefix: String,
    },
    TokenInQuery {
        name: String,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HmacAlgorithm {
    Sha1,
    Sha256,
    Sha512,
}

pub enum DeliveryId {
    Header(String),
    /// Dotted.
    Field(String),
}

/// The keys of `verify` that only some types read.
const KEYS_OF_TYPES: [(&str, &[&str]); 5] = [
    ("header", &["hmac", "token"]),
    ("prefix", &["hmac", "token"]),
    ("queryParam", &["token"]),
    ("algorithm", &["hmac"]),
    ("toleranceSeconds", &["standard", "stripe"]),
];

impl Webhook {
    pub(super) fn read(node: &Node, roles: &RoleRule, reader: &mut Reader) -> Option<Self> {
        let verify = node.get("verify")?;
        for member in verify.members() {
            if member.value.as_str().is_some_and(|text| text.contains("${")) {
                let message = "`verify` takes no `${}`, since nothing that a sender says is trusted yet";
                reader.problems.error(member.value.span.clone(), message, "write it out");
            }
        }
        if let Some((role, arn)) = verify.get("assumeRoleArn").zip(verify.text("assumeRoleArn")) {
            reader.report(role, roles.check(arn));
        }
        let proof = Proof::read(verify, reader)?;
        let delivery_id = match (header_name(node, "idHeader", reader), node.get("idField"), &proof) {
            (Some(_), Some(field), _) => {
                let message = "`idHeader` and `idField` exclude each other";
                reader.problems.error(field.span.clone(), message, "remove one of the two");
                None
            }
            (Some(header), None, _) => Some(DeliveryId::Header(header)),
            (None, Some(field), _) => field.as_str().map(|name| DeliveryId::Field(name.to_owned())),
            (None, None, Proof::Standard { .. }) => Some(DeliveryId::Header("webhook-id".to_owned())),
            (None, None, Proof::Stripe { .. }) => Some(DeliveryId::Field("id".to_owned())),
            (None, None, _) => None,
        };
        let owned = |key: &str| verify.text(key).map(str::to_owned);
        let security =
            Security { secret_id: owned("secretArn"), role_arn: owned("assumeRoleArn"), ..Security::default() };
        Some(Self { proof, security, delivery_id })
    }
}

impl Proof {
    fn read(verify: &Node, reader: &mut Reader) -> Option<Self> {
        let kind = verify.text("type")?;
        for (key, _) in KEYS_OF_TYPES.iter().filter(|(_, kinds)| !kinds.contains(&kind)) {
            if let Some(member) = verify.member(key) {
                let message = format!("`{key}` has no effect with the type `{kind}`");
                reader.problems.error(member.key_span.clone(), message, "remove it");
            }
        }
        let tolerance = seconds(verify, "toleranceSeconds").unwrap_or(Duration::from_secs(300));
        let header = header_name(verify, "header", reader);
        let prefix = |usual: &str| verify.text("prefix").unwrap_or(usual).to_owned();
        match (kind, header, verify.get("queryParam")) {
            ("standard", ..) => Some(Self::Standard { tolerance }),
            ("stripe", ..) => Some(Self::Stripe { tolerance }),
            ("token", Some(_), Some(name)) => {
                let message = "`header` and `queryParam` exclude each other";
                reader.problems.error(name.span.clone(), message, "remove one of the two");
                None
            }
            ("token", None, Some(name)) => Some(Self::TokenInQuery { name: name.as_str()?.to_owned() }),
            ("token", header, None) => {
                let header = header.unwrap_or_else(|| "authorization".to_owned());
                let prefix = prefix(if header == "authorization" { "Bearer " } else { "" });
                Some(Self::TokenInHeader { header, prefix })
            }
            (_, Some(header), _) => {
                let algorithm = match verify.text("algorithm") {
                    Some("sha1") => HmacAlgorithm::Sha1,
                    Some("sha512") => HmacAlgorithm::Sha512,
                    _ => HmacAlgorithm::Sha256,
                };
                Some(Self::Hmac { header, prefix: prefix(""), algorithm })
            }
            (_, None, _) => {
                if verify.get("header").is_none() {
                    let help = r#"add "header", with the name of the one that has the signature"#;
                    reader.problems.error(verify.span.clone(), "the type `hmac` needs `header`", help);
                }
                None
            }
        }
    }
}

fn header_name(holder: &Node, key: &str, reader: &mut Reader) -> Option<String> {
    let node = holder.get(key)?;
    let name = http::HeaderName::try_from(node.as_str()?.trim()).ok();
    if name.is_none() {
        reader.problems.error(node.span.clone(), "this is not a header's name", "write one such as `X-Signature`");
    }
    name.map(|name| name.as_str().to_owned())
}
