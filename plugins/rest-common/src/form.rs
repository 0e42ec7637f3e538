//! Names and values, for a query and for a form.

use stepwell_sdk::prelude::*;

/// A list of plain values repeats its name: `tag=a&tag=b`. A form has no agreed way to nest, so the rest is JSON text.
pub fn add_pairs(name: &str, value: &Value, pairs: &mut Vec<(String, String)>) {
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
