//! Names and values, for a query and for both kinds of form.

use serde_json::Map;
use stepwell_sdk::prelude::*;

/// A list of plain values repeats its name: `tag=a&tag=b`. A form has no agreed way to nest, so the rest is JSON text.
fn add_pairs(name: &str, value: &Value, pairs: &mut Vec<(String, String)>) {
    match value {
        Value::Null => pairs.push((name.to_owned(), String::new())),
        Value::String(text) => pairs.push((name.to_owned(), text.clone())),
        Value::Array(items) if !items.iter().any(|item| item.is_object() || item.is_array()) => {
            for item in items {
                add_pairs(name, item, pairs);
            }
        }
        _ => pairs.push((name.to_owned(), value.to_string())),
    }
}

fn pairs_of<'a>(fields: impl IntoIterator<Item = (&'a String, &'a Value)>) -> Vec<(String, String)> {
    let mut pairs = Vec::new();
    for (name, value) in fields {
        add_pairs(name, value, &mut pairs);
    }
    pairs
}

pub fn urlencoded<'a>(fields: impl IntoIterator<Item = (&'a String, &'a Value)>) -> String {
    let pair = |(name, value): &(String, String)| format!("{}={}", http::encode(name), http::encode(value));
    pairs_of(fields).iter().map(pair).collect::<Vec<_>>().join("&")
}

/// The body, and its `Content-Type` with the boundary.
pub fn multipart(fields: &Map<String, Value>, declared: &str) -> Result<(String, String)> {
    let is_file = |value: &Value| value.as_object().is_some_and(|part| part.len() == 1 && part.contains_key("file"));
    if let Some((name, _)) = fields.iter().find(|(_, value)| is_file(value)) {
        let message =
            format!("`{name:.100}` asks for a file, and a form carries only text; send it with `bodyFromFile`");
        return Err(Failure::invalid_config(message));
    }
    let pairs = pairs_of(fields);
    let written = declared.split(';').find_map(|parameter| parameter.trim().strip_prefix("boundary="));
    let mut boundary = written.map_or("stepwell-form-boundary", |written| written.trim_matches('"')).to_owned();
    // The same fields get the same boundary, so that a retry is the same request.
    let mut tries = 0u32;
    while pairs.iter().any(|(_, value)| value.contains(&boundary)) {
        tries += 1;
        boundary = format!("stepwell-{tries}-boundary");
    }
    let mut body = String::new();
    for (name, value) in pairs {
        let name = name.replace('"', "%22").replace('\r', "%0D").replace('\n', "%0A");
        body.push_str(&format!("--{boundary}\r\nContent-Disposition: form-data; name=\"{name}\"\r\n\r\n{value}\r\n"));
    }
    body.push_str(&format!("--{boundary}--\r\n"));
    let is_token = boundary.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
    let quote = if is_token { "" } else { "\"" };
    Ok((body, format!("multipart/form-data; boundary={quote}{boundary}{quote}")))
}
