//! `successWhen` and `failureWhen`.

use stepwell_sdk::prelude::*;

/// `status` is the HTTP status that came with `body`, which a pattern's top level reads as `$status`.
pub fn matches(pattern: &Value, body: &Value, status: Option<u16>) -> bool {
    match pattern {
        Value::Array(choices) => choices.iter().any(|choice| matches(choice, body, status)),
        Value::Object(fields) => fields.iter().all(|(key, wanted)| match status.filter(|_| key == "$status") {
            Some(status) => matches(wanted, &status.into(), None),
            None => body.get(key).is_some_and(|found| matches(wanted, found, None)),
        }),
        Value::Number(wanted) => body.as_number().is_some_and(|found| {
            // Long ids must not pass for each other by rounding.
            let are_whole = [wanted, found].iter().all(|number| !number.to_string().contains(['.', 'e', 'E']));
            wanted == found || !are_whole && wanted.as_f64().is_some_and(|wanted| Some(wanted) == found.as_f64())
        }),
        _ => pattern == body,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_compare_by_value_and_nothing_else_is_converted() {
        let fits = |pattern: &str, body: &str| matches(&pattern.parse().unwrap(), &body.parse().unwrap(), Some(200));
        assert!(fits(r#"{"n": 1}"#, r#"{"n": 1.0}"#));
        assert!(fits(r#"{"$status": [200, 201]}"#, "null"));
        assert!(!fits(r#"{"n": 1}"#, r#"{"n": "1"}"#));
        assert!(!fits(r#"{"n": null}"#, "{}"));
        assert!(!fits(r#"{"n": 9007199254740993}"#, r#"{"n": 9007199254740992}"#));
        assert!(!fits(r#"{"job": {"$status": 200}}"#, r#"{"job": {}}"#));
    }
}
