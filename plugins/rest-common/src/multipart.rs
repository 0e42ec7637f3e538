//! `multipart/form-data`, with text parts and streamed files.

use serde_json::Map;
use stepwell_sdk::prelude::*;

use crate::body::Body;
use crate::form;

pub const FILE_KEYS: [&str; 3] = ["file", "fileName", "contentType"];

#[derive(Deserialize)]
struct RecordedFile {
    path: String,
    #[serde(rename = "type")]
    content_type: Option<String>,
}

enum Part {
    Text { name: String, text: String, is_json: bool },
    File { name: String, file_name: String, content_type: String, content: Content },
}

/// As browsers write a name between the quotes of a part's header.
fn quoted(name: &str) -> String {
    let escaped = name.replace('"', "%22").replace('\r', "%0D").replace('\n', "%0A");
    // It would otherwise hide the closing quote.
    match escaped.strip_suffix('\\') {
        Some(start) => format!("\"{start}%5C\""),
        None => format!("\"{escaped}\""),
    }
}

fn file_part(name: &str, settings: &Value) -> Result<Part> {
    let refuse = |cause: &str| Failure::invalid_config(format!("the file part `{name:.100}` {cause}"));
    if let Some(key) = settings.as_object().into_iter().flat_map(Map::keys).find(|key| !FILE_KEYS.contains(&&***key)) {
        return Err(refuse(&format!("has the unknown key `{key:.80}`; use `fileName` or `contentType`")));
    }
    let at_part = |failure: Failure| Failure { message: format!("in `{name:.100}`: {}", failure.message), ..failure };
    let (path, content) = match &settings["file"] {
        Value::Bool(true) => (None, record::open_event_file().map_err(at_part)?),
        Value::String(path) => (Some(path.as_str()), record::open_file(None, path).map_err(at_part)?),
        _ => return Err(refuse("needs `file` to be true for the event's file, or a file's path")),
    };
    let file: RecordedFile = record::describe_file(path)?;
    let file_name = settings["fileName"].as_str().or(file.path.rsplit('/').next()).unwrap_or_default().to_owned();
    let content_type = settings["contentType"].as_str().map(str::to_owned).or(file.content_type);
    let content_type =
        content_type.filter(|name| !name.is_empty()).unwrap_or_else(|| "application/octet-stream".into());
    if content_type.contains(char::is_control) {
        return Err(refuse("has a line break or control character in its type; correct `contentType`"));
    }
    Ok(Part::File { name: name.to_owned(), file_name, content_type, content })
}

fn parts_of(fields: &Map<String, Value>, has_body_format: bool) -> Result<Vec<Part>> {
    let only_names_file =
        |value: &Value| value.as_object().is_some_and(|part| part.len() == 1 && part.contains_key("file"));
    // Under a bare `Content-Type`, an object with more keys has always gone as JSON text.
    let asks_for_files = |value: &Value| match value {
        Value::Array(items) => has_body_format && items.iter().all(|item| item.get("file").is_some()),
        _ => only_names_file(value) || has_body_format && value.get("file").is_some(),
    };
    // An answer or a record must not be able to choose a file by looking like such a part.
    let written = call::shared_setting("body").unwrap_or_default();
    let mut parts = Vec::new();
    for (name, value) in fields {
        let items = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
        if asks_for_files(&written[name]) {
            for file in items {
                parts.push(file_part(name, file)?);
            }
            continue;
        }
        if only_names_file(value) {
            let fix = "write the part in `body`, or add `:string` to send it as text";
            return Err(Failure::invalid_config(format!(
                "`{name:.100}` asks for a file, which only the config may do; {fix}"
            )));
        }
        let is_json = has_body_format && items.iter().any(|item| item.is_object() || item.is_array());
        let mut pairs = Vec::new();
        form::add_pairs(name, value, &mut pairs);
        parts.extend(pairs.into_iter().map(|(name, text)| Part::Text { name, text, is_json }));
    }
    Ok(parts)
}

/// The same fields get the same boundary, so that a retry is the same request.
fn boundary_for(parts: &[Part], declared: &str) -> String {
    let written = declared.split(';').find_map(|parameter| parameter.trim().strip_prefix("boundary="));
    let (mut boundary, stem) = if parts.iter().any(|part| matches!(part, Part::File { .. })) {
        // A file is not searched, so its boundary must be one that its author cannot have known.
        let stem = format!("stepwell-{}", call::idempotency_key());
        (stem.clone(), stem)
    } else {
        (
            written.map_or("stepwell-form-boundary", |written| written.trim_matches('"')).to_owned(),
            "stepwell".to_owned(),
        )
    };
    let mut tries = 0u32;
    while parts.iter().any(|part| matches!(part, Part::Text { text, .. } if text.contains(&boundary))) {
        tries += 1;
        boundary = format!("{stem}-{tries}-boundary");
    }
    boundary
}

pub fn body(fields: &Map<String, Value>, declared: &str, has_body_format: bool) -> Result<Body> {
    let parts = parts_of(fields, has_body_format)?;
    let boundary = boundary_for(&parts, declared);
    let (mut contents, mut pending) = (Vec::new(), String::new());
    for part in parts {
        pending.push_str(&format!("--{boundary}\r\nContent-Disposition: form-data; name="));
        match part {
            Part::Text { name, text, is_json } => {
                let header = if is_json { "Content-Type: application/json\r\n" } else { "" };
                pending.push_str(&format!("{}\r\n{header}\r\n{text}\r\n", quoted(&name)));
            }
            Part::File { name, file_name, content_type, content } => {
                let (name, file_name) = (quoted(&name), quoted(&file_name));
                pending.push_str(&format!("{name}; filename={file_name}\r\nContent-Type: {content_type}\r\n\r\n"));
                contents.extend([Content::from_bytes(pending.as_bytes()), content]);
                pending = "\r\n".to_owned();
            }
        }
    }
    pending.push_str(&format!("--{boundary}--\r\n"));
    contents.push(Content::from_bytes(pending.as_bytes()));
    let is_token = boundary.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
    let quote = if is_token { "" } else { "\"" };
    let content_type = Some(format!("multipart/form-data; boundary={quote}{boundary}{quote}"));
    Ok(Body { content: Content::join(contents), content_type })
}
