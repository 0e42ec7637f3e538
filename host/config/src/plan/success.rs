//! `successConditions`: a step that polls until its answer is the one that it waits for.

use serde_json::Value;

use crate::expr::{Response, compare_numbers, text_of};
use crate::source::Node;

pub struct SuccessConditions {
    expect_success: bool,
    response_match: Option<Value>,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Verdict {
    Met,
    /// Worth another try. Says what was missing.
    NotYet(String),
    /// The step's own failure stands.
    Failed,
}

impl SuccessConditions {
    pub(super) fn read(node: &Node) -> Self {
        Self {
            expect_success: node.flag("expectSuccess").unwrap_or(true),
            response_match: node.get("responseMatch").map(Node::to_value),
        }
    }

    /// `succeeded` is how the plugin itself judged the call.
    pub fn judge(&self, succeeded: bool, response: &Response) -> Verdict {
        let answer = response.status.map_or("the answer".to_owned(), |status| format!("the answer, a {status},"));
        match (self.expect_success, succeeded, response.status) {
            (true, true, _) | (false, false, Some(400..=499)) if response.status != Some(429) => {
                match &self.response_match {
                    Some(pattern) if !matches_response(pattern, response) => {
                        Verdict::NotYet(format!("{answer} does not match {pattern}"))
                    }
                    _ => Verdict::Met,
                }
            }
            (false, true, _) => Verdict::NotYet(format!("{answer} is a success, and `expectSuccess` is false")),
            // What is awaited may not exist yet. Any other refusal would only be repeated.
            (true, false, Some(404 | 409 | 423 | 425)) => Verdict::NotYet(format!("{answer} is not a success")),
            _ => Verdict::Failed,
        }
    }
}

fn matches_response(pattern: &Value, response: &Response) -> bool {
    pattern.as_object().into_iter().flatten().all(|(key, wanted)| match response.body.get(key) {
        Some(found) => is_subset(wanted, found),
        None if key == "error" => {
            let status = response.status.and_then(|status| http::StatusCode::from_u16(status).ok());
            let reason = status.and_then(|status| status.canonical_reason()).unwrap_or_default();
            is_subset(wanted, &reason.into()) || is_subset(wanted, &text_of(&response.body).into())
        }
        None => false,
    })
}

fn is_subset(wanted: &Value, found: &Value) -> bool {
    match (wanted, found) {
        (Value::Object(wanted), _) => {
            wanted.iter().all(|(key, wanted)| found.get(key).is_some_and(|found| is_subset(wanted, found)))
        }
        (Value::Array(wanted), Value::Array(found)) => {
            wanted.iter().all(|wanted| found.iter().any(|found| is_subset(wanted, found)))
        }
        (Value::String(wanted), _) => {
            !found.is_null() && text_of(found).to_lowercase().contains(&wanted.to_lowercase())
        }
        (Value::Number(wanted), Value::Number(found)) => compare_numbers(wanted, found).is_eq(),
        _ => wanted == found,
    }
}
