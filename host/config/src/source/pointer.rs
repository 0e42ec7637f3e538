//! Problems in JSON that did not come from a file, placed by JSON Pointer.
//!
//! The API checks values and answers with pointers. A client that has the file turns them back into lines.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use stepwell_contract::shorten_to;

use super::json::too_deep;
use super::{Kind, MAX_NESTING, Member, Node, Problems, Severity, Span};

/// A longer key is shortened in a pointer, and a pointer that has passed its own limit goes no deeper.
const MAX_KEY_BYTES: usize = 300;
const MAX_POINTER_BYTES: usize = 1024;

#[derive(Clone, Debug, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Finding {
    /// A JSON Pointer into the request's body. A key of more than 300 bytes has its middle left out.
    pub pointer: String,
    /// The problem is the key, not its value.
    #[serde(default)]
    pub is_key: bool,
    pub severity: Severity,
    pub message: String,
    pub help: String,
}

impl Node {
    /// Numbers the values in order, in place of byte offsets.
    pub fn from_value(value: &Value, problems: &mut Problems) -> Self {
        // A document wraps a connector in a few levels of its own.
        number(value, &mut 0, MAX_NESTING + 4, problems)
    }

    /// The problems found in a node made by [`Node::from_value`].
    pub fn findings(&self, problems: &Problems) -> Vec<Finding> {
        let finding = |problem: super::Problem| {
            let (mut node, mut pointer, mut is_key) = (self, String::new(), false);
            while node.span.start != problem.start && !is_key && pointer.len() < MAX_POINTER_BYTES {
                let before = node.members().partition_point(|member| member.key_span.start <= problem.start);
                if let Some(member) = node.members()[..before].last() {
                    let key = shorten_to(&member.key, MAX_KEY_BYTES);
                    pointer = format!("{pointer}/{}", key.replace('~', "~0").replace('/', "~1"));
                    (node, is_key) = (&member.value, member.key_span.start == problem.start);
                } else if let Some(index) =
                    node.items().partition_point(|item| item.span.start <= problem.start).checked_sub(1)
                {
                    (node, pointer) = (&node.items()[index], format!("{pointer}/{index}"));
                } else {
                    break;
                }
            }
            Finding { pointer, is_key, severity: problem.severity, message: problem.message, help: problem.help }
        };
        problems.listed().into_iter().map(finding).collect()
    }

    /// The place of what a pointer names, or of the nearest thing around it, and whether it is the thing itself.
    pub fn span_at(&self, pointer: &str, is_key: bool) -> (Span, bool) {
        let (mut node, mut key_span) = (self, None);
        for step in pointer.split('/').skip(1).map(|step| step.replace("~1", "/").replace("~0", "~")) {
            let member = node.members().iter().find(|member| shorten_to(&member.key, MAX_KEY_BYTES) == step);
            match (member, step.parse().ok().and_then(|index: usize| node.items().get(index))) {
                (Some(member), _) => (node, key_span) = (&member.value, Some(&member.key_span)),
                (None, Some(item)) => (node, key_span) = (item, None),
                (None, None) => return (node.span.clone(), false),
            }
        }
        (key_span.filter(|_| is_key).unwrap_or(&node.span).clone(), true)
    }
}

fn number(value: &Value, next: &mut usize, levels_left: usize, problems: &mut Problems) -> Node {
    let span = take(next);
    let kind = match value {
        Value::Array(_) | Value::Object(_) if levels_left == 0 => {
            too_deep(span.clone(), problems);
            Kind::Null
        }
        Value::Number(number) if number.as_f64().is_none() => {
            problems.error(span.clone(), "this number is out of range", "put it in quotes if it is text");
            Kind::Null
        }
        Value::Null => Kind::Null,
        Value::Bool(flag) => Kind::Bool(*flag),
        Value::Number(number) => Kind::Number(number.clone()),
        Value::String(text) => Kind::String(text.clone()),
        Value::Array(items) => {
            Kind::Array(items.iter().map(|item| number(item, next, levels_left - 1, problems)).collect())
        }
        Value::Object(members) => {
            let member = |(key, value): (&String, &Value)| {
                Member::new(key.clone(), take(next), number(value, next, levels_left - 1, problems))
            };
            Kind::Object(members.iter().map(member).collect())
        }
    };
    Node { span, kind }
}

fn take(next: &mut usize) -> Span {
    *next += 1;
    *next - 1..*next
}
