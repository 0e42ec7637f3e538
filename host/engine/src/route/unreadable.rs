//! An answer that a mapping cannot read fails its step, since the mapping would give nothing without a word.

use serde_json::Value;
use stepwell_config::Response;
use stepwell_contract::{Failure, Result};

use crate::input::Input;

/// `sources` are what is to be read from the body. The failure is permanent, since the far side has taken the request.
pub(super) fn check(input: &Input, sources: &[&str], response: &Response, warnings: &mut Vec<String>) -> Result<()> {
    // `expectSuccess: false` takes an error's body as it comes.
    let Some(first) = sources.first().filter(|_| response.status.is_none_or(|status| status < 300)) else {
        return Ok(());
    };
    let field = sources.iter().find(|source| **source != "response");
    let refuse = |source: &str, cause: String| {
        let fix = "check that the address is the API's and needs no signing in, or remove the mapping";
        Err(Failure::permanent("UnreadableAnswer", format!("`{source:.100}` cannot be read: {cause}; {fix}")))
    };
    match (&response.body, field) {
        (Value::Null, _) if let Some(failure) = input.egress.unreadable_answer() => Err(failure),
        (Value::Null, Some(field)) if response.status == Some(200) => {
            refuse(field, "the answer, a 200, is empty".into())
        }
        (Value::Null, Some(field)) if let Some(status) = response.status => {
            warnings.push(format!("`{field:.100}` gives nothing: the answer, a {status}, has no body"));
            Ok(())
        }
        (Value::String(text), _) if text.contains(char::REPLACEMENT_CHARACTER) => {
            refuse(first, "the answer is not text in UTF-8, or in a charset that it names".into())
        }
        (body @ (Value::String(_) | Value::Number(_) | Value::Bool(_)), Some(field)) => {
            let declared = response.headers["content-type"].as_str().map(|name| format!(" ({name:.80})"));
            let start = body.as_str().map_or_else(|| body.to_string(), |text| format!("{:.200}", text.trim()));
            let start = start.split_whitespace().collect::<Vec<_>>().join(" ");
            let declared = declared.unwrap_or_default();
            refuse(field, format!("the answer{declared} is not a JSON object or list, and starts with `{start}`"))
        }
        _ => Ok(()),
    }
}
