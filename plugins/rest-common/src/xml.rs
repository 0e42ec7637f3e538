//! An object as XML: a field is an element, a list repeats it, `@name` is an attribute and `#text` is text.

use serde_json::Map;
use stepwell_sdk::prelude::*;

pub fn document(root: &Map<String, Value>) -> Result<String> {
    let mut xml = String::new();
    for (name, value) in root {
        element(name, value, &mut xml)?;
    }
    Ok(xml)
}

fn refuse<T>(cause: String) -> Result<T> {
    Err(Failure::permanent("InvalidBody", format!("the body cannot be written as XML: {cause}")))
}

fn checked(name: &str) -> Result<&str> {
    let is_name = name.starts_with(|first: char| first.is_alphabetic() || first == '_')
        && name.chars().all(|found| found.is_alphanumeric() || "_-.:".contains(found));
    if is_name { Ok(name) } else { refuse(format!("`{name:.100}` is not a name that XML allows; rename the field")) }
}

fn element(name: &str, value: &Value, xml: &mut String) -> Result<()> {
    if let Value::Array(items) = value {
        if items.iter().any(Value::is_array) {
            return refuse(format!("`{name:.100}` is a list of lists; put each inner one in an object"));
        }
        return items.iter().try_for_each(|item| element(name, item, xml));
    }
    xml.push_str(&format!("<{}", checked(name)?));
    let fields = || value.as_object().into_iter().flatten();
    for (key, field) in fields() {
        if let Some(attribute) = key.strip_prefix('@') {
            let text = escaped(key, field)?.replace('\n', "&#10;").replace('\t', "&#9;");
            xml.push_str(&format!(" {}=\"{text}\"", checked(attribute)?));
        }
    }
    xml.push('>');
    if !value.is_object() {
        xml.push_str(&escaped(name, value)?);
    }
    for (key, field) in fields().filter(|(key, _)| !key.starts_with('@')) {
        if key == "#text" {
            xml.push_str(&escaped(key, field)?);
        } else {
            element(key, field, xml)?;
        }
    }
    xml.push_str(&format!("</{name}>"));
    Ok(())
}

fn escaped(name: &str, value: &Value) -> Result<String> {
    let text = match value {
        Value::Null => "",
        Value::String(text) => text,
        Value::Bool(_) | Value::Number(_) => &value.to_string(),
        Value::Array(_) | Value::Object(_) => return refuse(format!("`{name:.100}` must be text; make it an element")),
    };
    let is_allowed = |found: &char| matches!(found, '\t' | '\n' | '\r' | ' '..='\u{fffd}' | '\u{10000}'..);
    if let Some(found) = text.chars().find(|found| !is_allowed(found)) {
        return refuse(format!("`{name:.100}` holds the character U+{:04X}; remove it", u32::from(found)));
    }
    let text = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    Ok(text.replace('"', "&quot;").replace('\r', "&#13;"))
}
