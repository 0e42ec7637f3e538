//! DynamoDB's typed values as plain JSON.

use stepwell_sdk::prelude::*;

pub fn plain_map(members: &Value) -> Value {
    members.as_object().into_iter().flatten().map(|(name, typed)| (name.clone(), plain(typed))).collect()
}

/// Binary stays in base64. A set has no order, so it is sorted to read the same each time.
fn plain(typed: &Value) -> Value {
    let Some((tag, value)) = typed.as_object().and_then(|members| members.iter().next()) else { return Value::Null };
    let mut items: Vec<&Value> = value.as_array().into_iter().flatten().collect();
    match tag.as_str() {
        "N" => number(value),
        "M" => plain_map(value),
        "L" => items.into_iter().map(plain).collect(),
        "NULL" => Value::Null,
        "SS" | "BS" => {
            items.sort_by_key(|item| item.as_str());
            items.into_iter().cloned().collect()
        }
        "NS" => {
            let mut numbers: Vec<Value> = items.into_iter().map(number).collect();
            numbers.sort_by(|a, b| a.as_f64().unwrap_or(0.0).total_cmp(&b.as_f64().unwrap_or(0.0)));
            numbers.into()
        }
        _ => value.clone(),
    }
}

/// With all of its up to 38 digits.
fn number(text: &Value) -> Value {
    text.as_str().and_then(|text| text.parse().ok()).map_or_else(|| text.clone(), Value::Number)
}
