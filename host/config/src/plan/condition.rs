//! A value's test: what it must equal, or operators such as `$gte`.

use std::cmp::Ordering;

use fancy_regex::{Regex, RegexBuilder};
use serde_json::{Map, Value};

use crate::expr::{compare_numbers, parse_number, text_of};
use crate::source::{Kind, Member, Node, Problems, Severity, one_of};

const MAX_REGEX_CHARS: usize = 512;
const OPERATORS: [&str; 10] = ["$eq", "$ne", "$in", "$contains", "$gt", "$gte", "$lt", "$lte", "$exists", "$regex"];

/// Conditions on a resource's attributes that stand in no config.
pub struct AttributeFilter(Vec<Condition>);

impl AttributeFilter {
    /// Reads what a filter has under `metadataAttributes`, with or without that key around it.
    pub fn parse(written: &Map<String, Value>) -> Result<Self, String> {
        let node = Node::made(&written.clone().into(), &(0..0));
        let inner = node.get("metadataAttributes").filter(|inner| inner.is_object() && written.len() == 1);
        let mut problems = Problems::default();
        let members = inner.unwrap_or(&node).members();
        let filter = Self(members.iter().flat_map(|member| Condition::read(member, &mut problems)).collect());
        let first = problems.iter().next().map(|problem| format!("{}; {}", problem.message, problem.help));
        first.map_or(Ok(filter), Err)
    }

    pub fn equal_to(values: &Map<String, Value>) -> Self {
        let equals = |(name, value): (&String, &Value)| Condition {
            attribute: name.clone(),
            test: Test::OneOf(vec![value.clone()]),
        };
        Self(values.iter().map(equals).collect())
    }

    /// `owner` is a project, an asset or a file, as connectors see it.
    pub fn matches(&self, owner: &Value) -> bool {
        all_hold(&self.0, owner)
    }
}

pub(super) fn all_hold(conditions: &[Condition], owner: &Value) -> bool {
    conditions.iter().all(|condition| condition.holds(owner["metadataAttributes"].get(&condition.attribute)))
}

pub(super) struct Condition {
    pub attribute: String,
    test: Test,
}

enum Test {
    OneOf(Vec<Value>),
    Not(Value),
    Contains(Vec<Value>),
    Compare(Value, fn(Ordering) -> bool),
    Exists(bool),
    Matches(Regex),
}

impl Condition {
    pub fn read(attribute: &Member, problems: &mut Problems) -> Vec<Self> {
        let tests = match &attribute.value.kind {
            Kind::Object(operators) if operators.is_empty() => {
                let message = format!("the condition on `{:.80}` is empty, so everything passes it", attribute.key);
                let help = "give it a value, or an operator such as `$exists`";
                problems.hazard(Severity::Error, attribute.value.span.clone(), message, help);
                Vec::new()
            }
            Kind::Object(operators) => operators.iter().filter_map(|operator| Test::read(operator, problems)).collect(),
            _ => vec![Test::OneOf(vec![attribute.value.to_value()])],
        };
        tests.into_iter().map(|test| Self { attribute: attribute.key.clone(), test }).collect()
    }

    pub fn holds(&self, value: Option<&Value>) -> bool {
        let is_among =
            |value: &Value, wanted: &[Value]| wanted.iter().any(|each| order(value, each) == Some(Ordering::Equal));
        match (&self.test, value.filter(|value| !value.is_null())) {
            (Test::Exists(wanted), value) => value.is_some() == *wanted,
            (Test::Not(other), value) => value.is_none_or(|value| order(value, other) != Some(Ordering::Equal)),
            (_, None) => false,
            (Test::OneOf(wanted), Some(value)) => is_among(value, wanted),
            (Test::Contains(wanted), Some(value)) => {
                value.as_array().into_iter().flatten().any(|item| is_among(item, wanted))
            }
            (Test::Compare(bound, accepts), Some(value)) => order(value, bound).is_some_and(accepts),
            (Test::Matches(regex), Some(value)) => regex.is_match(&*text_of(value)).unwrap_or(false),
        }
    }
}

impl Test {
    fn read(operator: &Member, problems: &mut Problems) -> Option<Self> {
        let operand = &operator.value;
        let values = || operand.one_or_many().iter().map(Node::to_value).collect();
        let is_ordered = matches!(operand.kind, Kind::Number(_) | Kind::String(_));
        let wanted = match (operator.key.as_str(), &operand.kind) {
            ("$eq", _) => return Some(Self::OneOf(vec![operand.to_value()])),
            ("$ne", _) => return Some(Self::Not(operand.to_value())),
            ("$in", Kind::Array(_)) => return Some(Self::OneOf(values())),
            ("$contains", _) => return Some(Self::Contains(values())),
            ("$gt", _) if is_ordered => return Some(Self::Compare(operand.to_value(), Ordering::is_gt)),
            ("$gte", _) if is_ordered => return Some(Self::Compare(operand.to_value(), Ordering::is_ge)),
            ("$lt", _) if is_ordered => return Some(Self::Compare(operand.to_value(), Ordering::is_lt)),
            ("$lte", _) if is_ordered => return Some(Self::Compare(operand.to_value(), Ordering::is_le)),
            ("$exists", Kind::Bool(wanted)) => return Some(Self::Exists(*wanted)),
            ("$regex", Kind::String(_)) => return regex(operand, problems).map(Self::Matches),
            ("$in", _) => "a list",
            ("$exists", _) => "true or false",
            ("$regex", _) => "text",
            ("$gt" | "$gte" | "$lt" | "$lte", _) => "a number or text",
            // An error and no warning: ignoring it would widen the filter.
            (unknown, _) => {
                problems.error(
                    operator.key_span.clone(),
                    format!("`{unknown:.40}` is not an operator"),
                    one_of(unknown, OPERATORS),
                );
                return None;
            }
        };
        problems.error(
            operand.span.clone(),
            format!("`{}` has the wrong kind of value", operator.key),
            format!("give it {wanted}"),
        );
        None
    }
}

/// Attributes are text unless a suffix typed them, so the filter's own type decides how to compare.
fn order(value: &Value, operand: &Value) -> Option<Ordering> {
    let number = |value: &Value| value.as_number().cloned().or_else(|| parse_number(value.as_str()?));
    match (value, operand) {
        (Value::Number(_), _) | (_, Value::Number(_)) => Some(compare_numbers(&number(value)?, &number(operand)?)),
        (Value::String(a), Value::String(b)) => match (a.parse::<jiff::Timestamp>(), b.parse::<jiff::Timestamp>()) {
            (Ok(a), Ok(b)) => Some(a.cmp(&b)),
            _ => Some(a.cmp(b)),
        },
        (Value::Bool(_), _) | (_, Value::Bool(_)) => {
            text_of(value).eq_ignore_ascii_case(&text_of(operand)).then_some(Ordering::Equal)
        }
        _ => (value == operand).then_some(Ordering::Equal),
    }
}

/// SDMA's patterns are Python's, so look-around must work; a backtracking limit bounds its cost.
pub(super) fn regex(node: &Node, problems: &mut Problems) -> Option<Regex> {
    let pattern = node.as_str()?;
    const SIMPLIFY: &str = "simplify it, or use several triggers";
    let build = || RegexBuilder::new(pattern).backtrack_limit(100_000).delegate_size_limit(2 << 20).build();
    let (cause, help) = match (pattern.chars().count() <= MAX_REGEX_CHARS).then(build) {
        Some(Ok(regex)) => return Some(regex),
        None => (format!("it is longer than {MAX_REGEX_CHARS} characters"), SIMPLIFY),
        // The library says no more of a pattern that has passed the limit on size.
        Some(Err(error)) if error.to_string().contains("building NFA") => {
            ("it is larger than 2 MiB once compiled".into(), SIMPLIFY)
        }
        Some(Err(error)) if pattern.starts_with('*') => (error.to_string(), "this is no glob: write `.*` for any text"),
        Some(Err(error)) => (error.to_string(), "in JSON, write a backslash as \\\\"),
    };
    problems.error(node.span.clone(), format!("this regular expression is not valid: {cause}"), help);
    None
}
