//! Encodes a body for its `bodyFormat`, or the `Content-Type` that the config declares. The host has encoded
//! the `${}` of a string already.

use stepwell_sdk::field::Members;
use stepwell_sdk::prelude::*;

use crate::{form, multipart, xml};

const FORM: &str = "application/x-www-form-urlencoded";
const MULTIPART: &str = "multipart/form-data";
/// Parts of the names of types under which JSON text is what it claims to be, or is what servers expect.
const TAKES_JSON: [&str; 7] = ["json", "yaml", "javascript", "text/plain", "octet-stream", "/vnd.", "csp-report"];

const NO_FORM_FOR_IT: &str =
    "only JSON, XML, a form or `multipart/form-data` can be made of fields, and `Content-Type` is none of these";
const WRITE_A_STRING: &str = "write `body` as a string in that format, or change `Content-Type`";
const NEEDS_A_ROOT: &str = "an XML body has exactly one root element";
const ADD_A_ROOT: &str = r#"put the fields under its name, as in {"item": {...}} or the target `item.name`"#;
const NEEDS_NAMES: &str = "a form's values need names";
const ADD_NAMES: &str = "write `body` as an object";

#[derive(Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum BodyFormat {
    Json,
    Form,
    Multipart,
    Xml,
}

impl BodyFormat {
    /// A declared type is kept if it is one of this format's. Any other is most likely inherited.
    fn content_type(self, declared: Option<&str>) -> &str {
        let essence = essence_of(declared.unwrap_or_default());
        let (fits, usual) = match self {
            Self::Json => (essence.contains("json"), "application/json"),
            Self::Form => (essence == FORM, FORM),
            Self::Multipart => (essence == MULTIPART, MULTIPART),
            Self::Xml => (is_xml(&essence), "application/xml"),
        };
        declared.filter(|_| fits).unwrap_or(usual)
    }
}

/// In lower case, without parameters.
pub fn essence_of(content_type: &str) -> String {
    content_type.split(';').next().unwrap_or_default().trim().to_ascii_lowercase()
}

pub fn is_xml(essence: &str) -> bool {
    essence.ends_with("/xml") || essence.ends_with("+xml")
}

pub struct Body {
    pub content: Content,
    /// In place of the one that the config declares.
    pub content_type: Option<String>,
}

/// The last `Content-Type` among the headers.
pub fn declared_type(headers: &Members<field::Header>) -> Option<&str> {
    headers.0.iter().rfind(|(name, _)| name.eq_ignore_ascii_case("content-type")).map(|(_, value)| &**value)
}

impl Body {
    pub fn encode(json: String, declared: Option<&str>) -> Result<Self> {
        Self::encode_as(json, None, declared)
    }

    pub fn encode_as(json: String, format: Option<BodyFormat>, declared: Option<&str>) -> Result<Self> {
        let chosen = format.or(declared.is_none().then_some(BodyFormat::Json)).map(|each| each.content_type(declared));
        let content_type = chosen.or(declared).unwrap_or_default();
        if essence_of(content_type) == MULTIPART {
            match serde_json::from_str(&json)? {
                Value::Object(fields) => return multipart::body(&fields, content_type, format.is_some()),
                _ if format.is_some() => return Err(Failure::invalid_config(format!("{NEEDS_NAMES}; {ADD_NAMES}"))),
                _ => {}
            }
        }
        let content = Content::from_bytes(encode(json, content_type)?.as_bytes());
        Ok(Self { content, content_type: chosen.map(str::to_owned) })
    }

    pub fn add_to(self, request: http::Request) -> http::Request {
        let request = request.body(self.content);
        match &self.content_type {
            Some(content_type) => request.header("content-type", content_type),
            None => request,
        }
    }
}

fn encode(json: String, content_type: &str) -> Result<String> {
    let essence = essence_of(content_type);
    let is_lines = ["ndjson", "jsonl", "jsonlines"].iter().any(|ending| essence.ends_with(ending));
    if essence.contains("json") && !is_lines {
        return Ok(json);
    }
    let is_xml = is_xml(&essence);
    let refuse = |problem: &str, fix: &str| Err(Failure::invalid_config(format!("{problem}; {fix}")));
    let text = match serde_json::from_str(&json)? {
        Value::String(text) => text,
        Value::Array(items) if is_lines => items.iter().map(|item| format!("{item}\n")).collect(),
        Value::Object(fields) if essence == FORM => form::urlencoded(&fields),
        Value::Array(_) if essence == FORM || essence == MULTIPART => return refuse(NEEDS_NAMES, ADD_NAMES),
        _ if !is_xml && TAKES_JSON.iter().any(|part| essence.contains(part)) => json,
        // A step with no body and no mappings has nothing to send.
        Value::Object(fields) if fields.is_empty() => String::new(),
        Value::Object(fields) if is_xml && fields.len() == 1 && !fields.values().any(Value::is_array) => {
            xml::document(&fields)?
        }
        Value::Object(_) | Value::Array(_) if is_xml => return refuse(NEEDS_A_ROOT, ADD_A_ROOT),
        Value::Object(_) | Value::Array(_) => return refuse(NO_FORM_FOR_IT, WRITE_A_STRING),
        _ => json,
    };
    Ok(text)
}

/// A pattern for the text in any case, since JSON Schema has no flag for that.
fn in_any_case(text: &str) -> String {
    let class = |found: char| format!("[{found}{}]", found.to_ascii_uppercase());
    text.chars()
        .map(|found| if found.is_ascii_alphabetic() || found == '.' { class(found) } else { found.into() })
        .collect()
}

/// Holds if there is a `Content-Type`, and it fits `schema`.
fn declares(schema: Value) -> Value {
    let name = format!("^{}$", in_any_case("content-type"));
    let headers = json!({ "patternProperties": { &name: schema }, "not": { "patternProperties": { &name: false } } });
    json!({ "required": ["headers"], "properties": { "headers": headers } })
}

fn declares_xml() -> Value {
    declares(json!({ "pattern": format!("[/+]{} *(;|$)", in_any_case("xml")) }))
}

fn declares_other() -> Value {
    let known: Vec<String> = TAKES_JSON.into_iter().chain([FORM, MULTIPART]).map(in_any_case).collect();
    let pattern = format!("{}|[/+]{} *(;|$)|\\$\\{{", known.join("|"), in_any_case("xml"));
    declares(json!({ "not": { "pattern": pattern } }))
}

/// Has `validate` refuse a `body` that cannot be sent as its `headers` declare. `place` gives the schema for a config
/// whose object with those two fits a schema.
pub fn with_body_rules(step: Step, at: &str, place: fn(Value) -> Value) -> Step {
    let rule =
        |condition: Value, body: Value| place(json!({ "if": condition, "then": { "properties": { "body": body } } }));
    let no_list = json!({ "not": { "type": "array" } });
    let one_root = json!({ "not": { "type": "array" }, "maxProperties": 1, "additionalProperties": no_list });
    let no_fields = json!({ "not": { "type": "array" }, "maxProperties": 0 });
    let is_form = declares(json!({ "pattern": format!("{}|{}", in_any_case(FORM), in_any_case(MULTIPART)) }));
    step.rule(at, rule(declares_xml(), one_root), NEEDS_A_ROOT, ADD_A_ROOT)
        .rule(at, rule(is_form, no_list), NEEDS_NAMES, ADD_NAMES)
        .rule(at, rule(declares_other(), no_fields), NO_FORM_FOR_IT, WRITE_A_STRING)
}

/// The same for a step that sends its mapped payload when it has no other body.
pub fn with_payload_rules(step: Step) -> Step {
    let sends_payload = json!({
        "required": ["method"], "properties": { "method": { "enum": ["POST", "PUT", "PATCH"] }, "body": false, "bodyFromFile": false, "bodyFormat": false },
    });
    let rule = |condition: Value, mapping: Value| {
        let then = json!({ "properties": { "fieldMappings": { "items": mapping } } });
        json!({ "if": { "allOf": [&sends_payload, condition] }, "then": then })
    };
    let has_root = json!({ "properties": { "target": { "pattern": "[.\\[]" } } });
    step.rule("headers", rule(declares_xml(), has_root), NEEDS_A_ROOT, ADD_A_ROOT).rule(
        "headers",
        rule(declares_other(), json!(false)),
        NO_FORM_FOR_IT,
        WRITE_A_STRING,
    )
}

/// The same for a step that has a `bodyFormat`.
pub fn with_format_rules(step: Step) -> Step {
    let rule = |formats: &[&str], body: Value| {
        let has_format = json!({ "required": ["bodyFormat"], "properties": { "bodyFormat": { "enum": formats } } });
        json!({ "if": has_format, "then": { "properties": { "body": body } } })
    };
    let no_list = json!({ "not": { "type": "array" } });
    let one_root = json!({ "not": { "type": "array" }, "maxProperties": 1, "additionalProperties": no_list });
    let fields = json!({ "type": ["object", "string"], "pattern": "^\\$\\{.*\\}$" });
    let is_file = json!({ "type": "object", "required": ["file"] });
    let settings = json!({
        "propertyNames": { "enum": multipart::FILE_KEYS },
        "properties": { "file": { "anyOf": [{ "const": true }, { "type": "string", "minLength": 1 }] } },
        "additionalProperties": { "type": "string" },
    });
    let file = json!({ "if": is_file, "then": settings });
    let parts = json!({ "additionalProperties": { "allOf": [file, { "items": file }] } });
    let event_file = json!({ "type": "object", "required": ["file"], "properties": { "file": { "const": true } } });
    step.rule("body", rule(&["xml"], one_root), NEEDS_A_ROOT, ADD_A_ROOT)
        .rule("body", rule(&["form"], no_list), NEEDS_NAMES, ADD_NAMES)
        .rule("body", rule(&["multipart"], fields), NEEDS_NAMES, ADD_NAMES)
        .rule(
            "body",
            rule(&["multipart"], parts),
            "a file part takes only `file`, `fileName` and `contentType`",
            r#"write it as {"file": true} for the event's file, or {"file": "path"}"#,
        )
        .rule(
            "body",
            rule(&["form"], json!({ "additionalProperties": { "not": event_file } })),
            "a URL-encoded form cannot carry a file",
            r#"set "bodyFormat" to "multipart""#,
        )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sent(json: &str, content_type: &str) -> Result<String> {
        encode(json.into(), content_type)
    }

    #[test]
    fn a_form_encodes_each_value_and_repeats_a_lists_name() {
        assert_eq!(sent(r#"{"a b":"x&y=z","n":2,"t":["p","q"]}"#, FORM).unwrap(), "a%20b=x%26y%3Dz&n=2&t=p&t=q");
    }

    #[test]
    fn a_format_keeps_only_a_declared_type_of_its_own_kind() {
        assert_eq!(BodyFormat::Xml.content_type(Some("Application/SOAP+xml; a=b")), "Application/SOAP+xml; a=b");
        assert_eq!(BodyFormat::Form.content_type(Some("application/json")), FORM);
        assert_eq!(BodyFormat::Json.content_type(None), "application/json");
    }

    #[test]
    fn a_string_is_bare_unless_the_type_is_json() {
        assert_eq!(sent(r#""a\nb""#, "text/plain").unwrap(), "a\nb");
        assert_eq!(sent(r#""a=1&b=2""#, FORM).unwrap(), "a=1&b=2");
        assert_eq!(sent(r#""a\nb""#, "application/geo+json").unwrap(), r#""a\nb""#);
    }

    #[test]
    fn a_list_under_json_lines_has_an_item_on_each_line() {
        assert_eq!(sent(r#"[{"a":1},{"a":2}]"#, "application/x-ndjson").unwrap(), "{\"a\":1}\n{\"a\":2}\n");
    }

    #[test]
    fn fields_never_go_as_json_under_a_type_that_is_something_else() {
        let two = r#"{"a":1,"b":2}"#;
        for (json, content_type) in [
            (two, "text/xml"),
            (two, "application/vnd.ogc.wms+xml"),
            (r#"{"a":[1,2]}"#, "text/xml"),
            (two, "text/csv"),
            (two, "multipart/related; type=application/json"),
            ("[1]", FORM),
        ] {
            assert_eq!(sent(json, content_type).unwrap_err().kind, FailureKind::InvalidConfig, "{content_type}");
        }
    }
}
