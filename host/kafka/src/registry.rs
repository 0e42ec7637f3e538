//! A client of Confluent's Schema Registry API.
//!
//! Only the registry's own word that it has no such schema or subject counts as "there is none". Any other answer, such
//! as a proxy's 404, is a failure and is tried again, so that an outage never makes a good message look bad.

use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use serde_json::{Value, json};
use stepwell_config::encode_segment;
use stepwell_config::streams::RegistryAccess;
use stepwell_contract::{Content, Failure, HttpRequest, Result};
use stepwell_egress::Egress;
use stepwell_streams::{SchemaKind, SchemaText};

const MEDIA_TYPE: &str = "application/vnd.schemaregistry.v1+json";
const MAX_ANSWER_BYTES: usize = 8 << 20;
const MAX_REFERENCES: usize = 100;
const LONGEST_REQUEST: Duration = Duration::from_secs(30);
/// Its codes for a subject, a version and a schema that it does not have.
const NOT_FOUND: [u64; 3] = [40401, 40402, 40403];

pub struct Registry {
    pub access: RegistryAccess,
    egress: Arc<Egress>,
}

pub struct Registered {
    pub id: u32,
    pub schema: SchemaText,
}

struct Answer {
    status: u16,
    body: Value,
}

fn as_body(schema: &SchemaText) -> Value {
    match schema.kind {
        SchemaKind::Json => json!({ "schema": schema.text, "schemaType": "JSON" }),
        _ => json!({ "schema": schema.text }),
    }
}

fn unreadable() -> Failure {
    Failure::retryable("RegistryFailed", "the answer is not a schema registry's; check the registry's URL")
}

fn id_in(body: &Value) -> Result<u32> {
    body["id"].as_u64().and_then(|id| id.try_into().ok()).ok_or_else(unreadable)
}

impl Registry {
    pub fn new(access: RegistryAccess, egress: Arc<Egress>) -> Self {
        Self { access, egress }
    }

    async fn send(&self, path: &str, body: Option<Value>) -> Result<Answer> {
        let method = if body.is_some() { "POST" } else { "GET" };
        let mut request = HttpRequest::new(method, format!("{}/{path}", self.access.url));
        request.set_header("accept", format!("{MEDIA_TYPE}, application/json"));
        if let Some(user_info) = &self.access.user_info {
            request.set_header("authorization", format!("Basic {}", BASE64.encode(user_info)));
        }
        if let Some(body) = body {
            request.set_header("content-type", MEDIA_TYPE);
            request.body = Some(Content::from_bytes(body.to_string()));
        }
        let exchange = async {
            let response = self.egress.request(request, self.access.certificate.as_deref()).await?;
            let bytes = response.body.read_all(MAX_ANSWER_BYTES).await?.unwrap_or_default();
            Ok(Answer { status: response.status, body: serde_json::from_slice(&bytes).unwrap_or_default() })
        };
        let timed_out = |_| Err(Failure::retryable("Timeout", "no answer came in 30 seconds; check that it is up"));
        tokio::time::timeout(LONGEST_REQUEST, exchange).await.unwrap_or_else(timed_out).map_err(|mut failure| {
            if failure.code == "UntrustedCertificate" {
                let cause = stepwell_contract::cause_and_fix(&failure.message, "").0;
                failure.message = format!("{cause}; for a private CA, set `schema-registry.certificate`");
            }
            failure.at("the schema registry")
        })
    }

    /// The registry's own words, which might repeat what it was sent.
    fn quoted(&self, said: &str) -> String {
        let mut said = said.replace("; ", ", ");
        if let Some(user_info) = &self.access.user_info {
            let password = user_info.split_once(':').map_or(user_info.as_str(), |(_, password)| password);
            for secret in [&BASE64.encode(user_info), password].into_iter().filter(|secret| !secret.is_empty()) {
                said = said.replace(secret, "[secret]");
            }
        }
        format!("{said:.1000}")
    }

    /// `action` is what was asked, like "read the subject `orders-value`".
    async fn call(&self, action: &str, path: &str, body: Option<Value>) -> Result<Option<Value>> {
        let Answer { status, body } = self.send(path, body).await?;
        let (code, fix) = match status {
            200 if body.is_null() => return Err(unreadable()),
            200 => return Ok(Some(body)),
            404 if body["error_code"].as_u64().is_some_and(|code| NOT_FOUND.contains(&code)) => return Ok(None),
            401 => ("RegistryRefused", "check the registry's credentials, which are not the cluster's"),
            403 => ("RegistryDenied", "give the registry's user the permission for that"),
            409 => ("SchemaIncompatible", "change the fields or the subject's compatibility, or use another subject"),
            422 => ("SchemaIncompatible", "check the subject's mode, or set `schema-registry.auto-register: false`"),
            _ => ("RegistryFailed", "check the registry's URL, and that it is up"),
        };
        let said = body["message"].as_str().map(|said| format!(" ({})", self.quoted(said))).unwrap_or_default();
        Err(Failure::retryable(code, format!("asked to {action}, the schema registry answered {status}{said}; {fix}")))
    }

    async fn version(&self, subject: &str, version: &str) -> Result<Option<Value>> {
        let path = format!("subjects/{}/versions/{version}", encode_segment(subject));
        self.call(&format!("read the subject `{subject:.300}`"), &path, None).await
    }

    /// With all that it refers to, directly or not.
    async fn complete(&self, body: Value) -> Result<SchemaText> {
        let text_of = |body: &Value| body["schema"].as_str().map(str::to_owned).ok_or_else(unreadable);
        let kind = match body["schemaType"].as_str().unwrap_or("AVRO") {
            "AVRO" => SchemaKind::Avro,
            "JSON" => SchemaKind::Json,
            other => SchemaKind::Other(other.to_owned()),
        };
        let mut schema = SchemaText { kind, text: text_of(&body)?, references: Vec::new() };
        // Depth first. Each is put back with its text, to be taken again after what it refers to.
        let to_visit = |body: &Value| -> Vec<(Value, Option<String>)> {
            body["references"].as_array().into_iter().flatten().rev().map(|each| (each.clone(), None)).collect()
        };
        let (mut stack, mut seen) = (to_visit(&body), Vec::new());
        while let Some((reference, text)) = stack.pop() {
            let name = reference["name"].as_str().ok_or_else(unreadable)?.to_owned();
            if let Some(text) = text {
                schema.references.push((name, text));
                continue;
            } else if seen.contains(&name) {
                continue;
            } else if seen.len() == MAX_REFERENCES {
                let message = format!("a schema refers to more than {MAX_REFERENCES} others; join some of them");
                return Err(Failure::permanent("TooLarge", message));
            }
            seen.push(name);
            let subject = reference["subject"].as_str().ok_or_else(unreadable)?;
            let version = match reference["version"].as_i64() {
                // A message outlives the deletion of its schema, which the registry then only hides.
                Some(number @ 1..) => format!("{number}?deleted=true"),
                _ => "latest".to_owned(),
            };
            let found = self.version(subject, &version).await?.ok_or_else(|| {
                let cause = format!("a schema refers to a version of `{subject:.300}` that the registry does not have");
                Failure::retryable("NoSuchSubject", format!("{cause}; register it again"))
            })?;
            stack.push((reference, Some(text_of(&found)?)));
            stack.extend(to_visit(&found));
        }
        Ok(schema)
    }

    /// An id is unique only within the context of its subject.
    pub async fn schema(&self, id: u32, subject: &str) -> Result<Option<SchemaText>> {
        let path = format!("schemas/ids/{id}?subject={}", encode_segment(subject));
        let Some(body) = self.call(&format!("read schema {id}"), &path, None).await? else { return Ok(None) };
        self.complete(body).await.map(Some)
    }

    pub async fn latest(&self, subject: &str) -> Result<Option<Registered>> {
        let Some(body) = self.version(subject, "latest").await? else { return Ok(None) };
        Ok(Some(Registered { id: id_in(&body)?, schema: self.complete(body).await? }))
    }

    pub async fn subjects(&self) -> Result<Vec<String>> {
        let listed = self.call("list its subjects", "subjects", None).await?;
        listed.and_then(|listed| serde_json::from_value(listed).ok()).ok_or_else(unreadable)
    }

    /// The id of the subject's version that is this schema. Asking needs no permission to write.
    pub async fn find(&self, subject: &str, schema: &SchemaText) -> Result<Option<u32>> {
        let (action, path) = (format!("read the subject `{subject}`"), format!("subjects/{}", encode_segment(subject)));
        self.call(&action, &path, Some(as_body(schema))).await?.as_ref().map(id_in).transpose()
    }

    pub async fn register(&self, subject: &str, schema: &SchemaText) -> Result<u32> {
        let action = format!("register the fields' schema in `{subject}`");
        let path = format!("subjects/{}/versions", encode_segment(subject));
        id_in(&self.call(&action, &path, Some(as_body(schema))).await?.unwrap_or_default())
    }

    /// Fails as [`Self::register`] would for a schema that is not compatible, and changes nothing.
    pub async fn check_compatible(&self, subject: &str, schema: &SchemaText) -> Result<()> {
        let action = format!("compare a schema with `{subject}`");
        let path = format!("compatibility/subjects/{}/versions/latest?verbose=true", encode_segment(subject));
        let answer = self.call(&action, &path, Some(as_body(schema))).await?;
        let Some(refusal) = answer.filter(|answer| answer["is_compatible"] == false) else { return Ok(()) };
        let said: Vec<&str> = refusal["messages"].as_array().into_iter().flatten().filter_map(Value::as_str).collect();
        let cause =
            format!("the fields' schema is not compatible with `{subject}` ({})", self.quoted(&said.join(", ")));
        let fix = "change the fields or the subject's compatibility, or set `schema-registry.auto-register: false`";
        Err(Failure::retryable("SchemaIncompatible", format!("{cause}; {fix}")))
    }
}
