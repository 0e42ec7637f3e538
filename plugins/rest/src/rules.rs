//! What `validate` checks between the step's fields.

use rest_common::body::{with_body_rules, with_format_rules, with_payload_rules};
use rest_common::paging::with_paging_rules;
use stepwell_sdk::prelude::*;

/// How deep a template is searched for secrets. A rule's schema cannot refer to itself.
const TEMPLATE_DEPTH: usize = 4;

fn has(key: &str, schema: Value) -> Value {
    json!({ "required": [key], "properties": { key: schema } })
}

fn has_format(names: &[&str]) -> Value {
    let name = json!({ "enum": names });
    has("responseFormat", json!({ "anyOf": [name, { "type": "object", "allOf": [has("type", name.clone())] }] }))
}

pub fn add_to(step: Step) -> Step {
    // A file takes the place of `body`, and `bodyFormat` that of its `Content-Type`.
    let by_header = |rule| json!({ "anyOf": [{ "required": ["bodyFromFile"] }, { "required": ["bodyFormat"] }, rule] });
    let step = with_paging_rules(with_format_rules(with_payload_rules(with_body_rules(step, "body", by_header))));

    let is_passed_through = json!({ "type": "object", "allOf": [has("encoding", json!({ "const": "passthrough" }))] });
    let takes_files = ["derivedFiles", "siblingDerivedFiles", "files"].map(|key| json!({ "required": [key] }));
    let mut no_secret = json!({ "not": { "type": "string", "pattern": "\\$\\{ *secret\\." } });
    for _ in 0..TEMPLATE_DEPTH {
        no_secret = json!({ "not": no_secret["not"], "items": no_secret, "additionalProperties": no_secret });
    }
    step.rule(
        "url",
        json!({ "not": { "required": ["url", "path"] } }),
        "`url` has no effect beside `path`",
        "keep one of them; the API's own address goes in `apiBase`",
    )
    .rule(
        "initialize",
        json!({ "if": { "required": ["initialize", "url"] }, "then": { "required": ["apiBase"] } }),
        "`initialize` needs `apiBase`",
        "add it to `restConfig`",
    )
    .rule(
        "responseFormat",
        json!({ "if": has_format(&["file"]), "then": has("output", json!({ "anyOf": takes_files })) }),
        "nothing takes the file that this step fetches",
        r#"add "output": {"derivedFiles": [{"filter": {"fileNameRegex": ".*"}}]}, or the same under "files""#,
    )
    .rule(
        "responseFormat",
        json!({ "properties": { "responseFormat": { "if": is_passed_through, "then": { "required": ["mediaType"] } } } }),
        "`passthrough` needs `mediaType`",
        r#"add it, such as "mediaType": "image/png""#,
    )
    .rule(
        "pagination",
        json!({ "not": { "allOf": [has("pagination", json!({ "type": "object" })), has_format(&["text", "binary", "file"])] } }),
        "only JSON, XML and CSV have items that can be paged",
        r#"change `responseFormat`, or set "pagination" to null"#,
    )
    .rule(
        "encodedQueryParam",
        json!({ "properties": { "encodedQueryParam": { "properties": { "template": no_secret } } } }),
        "a secret cannot go inside an encoded document",
        "send it in `queryParams` or `headers`",
    )
}
