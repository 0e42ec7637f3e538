use std::collections::HashMap;

use serde_json::{Number, Value};

use super::Problems;
use super::problem::Span;

/// A JSON value and where it stood.
///
/// The accessors treat a value of the wrong type as absent. The schema check reports it, and the
/// readers can go on to find every other problem.
#[derive(Clone, Debug)]
pub struct Node {
    pub span: Span,
    pub kind: Kind,
}

#[derive(Clone, Debug)]
pub enum Kind {
    Null,
    Bool(bool),
    Number(Number),
    String(String),
    Array(Vec<Node>),
    Object(Vec<Member>),
}

#[derive(Clone, Debug)]
pub struct Member {
    pub key: String,
    pub key_span: Span,
    pub value: Node,
    /// The object had this key before, with another value, which is lost.
    pub replaces_another: bool,
}

impl Member {
    pub fn new(key: String, key_span: Span, value: Node) -> Self {
        Self { key, key_span, value, replaces_another: false }
    }
}

impl Node {
    pub fn empty_object(span: Span) -> Self {
        Self { span, kind: Kind::Object(Vec::new()) }
    }

    /// A value that no file holds, whose problems are shown at `span`.
    pub fn made(value: &Value, span: &Span) -> Self {
        let member = |(key, value): (&String, &Value)| Member::new(key.clone(), span.clone(), Self::made(value, span));
        let kind = match value {
            Value::Null => Kind::Null,
            Value::Bool(flag) => Kind::Bool(*flag),
            Value::Number(number) => Kind::Number(number.clone()),
            Value::String(text) => Kind::String(text.clone()),
            Value::Array(items) => Kind::Array(items.iter().map(|item| Self::made(item, span)).collect()),
            Value::Object(members) => Kind::Object(members.iter().map(member).collect()),
        };
        Self { span: span.clone(), kind }
    }

    /// An object in which the last of two equal keys wins, with a warning.
    pub fn object(span: Span, members: Vec<Member>, problems: &mut Problems) -> Self {
        let mut positions = HashMap::new();
        let mut unique: Vec<Member> = Vec::new();
        for member in members {
            let position = *positions.entry(member.key.clone()).or_insert(unique.len());
            if let Some(earlier) = unique.get_mut(position) {
                // Of three, the second does not win after all.
                problems.withdraw_warning(&earlier.key_span);
                let message = format!("`{}` stands twice in this object, and this one wins", member.key);
                problems.warning(member.key_span.clone(), message, "remove one of the two");
                let replaces_another = earlier.replaces_another || earlier.value.to_value() != member.value.to_value();
                *earlier = Member { replaces_another, ..member };
            } else {
                unique.push(member);
            }
        }
        Self { span, kind: Kind::Object(unique) }
    }

    pub fn members(&self) -> &[Member] {
        if let Kind::Object(members) = &self.kind { members } else { &[] }
    }

    pub fn items(&self) -> &[Node] {
        if let Kind::Array(items) = &self.kind { items } else { &[] }
    }

    /// The items of a list, or the value itself, where either may be written.
    pub fn one_or_many(&self) -> &[Node] {
        if let Kind::Array(items) = &self.kind { items } else { std::slice::from_ref(self) }
    }

    pub fn member(&self, key: &str) -> Option<&Member> {
        self.members().iter().find(|member| member.key == key)
    }

    pub fn get(&self, key: &str) -> Option<&Node> {
        self.member(key).map(|member| &member.value)
    }

    pub fn as_str(&self) -> Option<&str> {
        if let Kind::String(text) = &self.kind { Some(text) } else { None }
    }

    /// Where these bytes of its text stand in the file, if it is written there plainly or as JSON usually is.
    pub(super) fn span_of(&self, part: Span) -> Option<Span> {
        // Several lines may be a block of YAML, whose indentation is not known here. A node that is only numbered has
        // a span of 1.
        let text = self.as_str().filter(|text| !text.contains('\n') && self.span.len() > 1)?;
        let escaped = |end: usize| Some(Value::from(text.get(..end)?).to_string().len() - 1);
        let (start, end) = match self.span.len().checked_sub(text.len())? {
            0 => (part.start, part.end),
            2 => (part.start + 1, part.end + 1),
            _ if escaped(text.len())? + 1 == self.span.len() => (escaped(part.start)?, escaped(part.end)?),
            _ => return None,
        };
        Some(self.span.start + start..self.span.start + end)
    }

    pub fn is_object(&self) -> bool {
        matches!(self.kind, Kind::Object(_))
    }

    pub fn text(&self, key: &str) -> Option<&str> {
        self.get(key)?.as_str()
    }

    pub fn flag(&self, key: &str) -> Option<bool> {
        if let Kind::Bool(flag) = self.get(key)?.kind { Some(flag) } else { None }
    }

    pub fn number(&self, key: &str) -> Option<f64> {
        if let Kind::Number(number) = &self.get(key)?.kind { number.as_f64() } else { None }
    }

    pub fn list(&self, key: &str) -> &[Node] {
        self.get(key).map_or(&[], Node::items)
    }

    pub fn texts(&self, key: &str) -> impl Iterator<Item = &str> {
        self.list(key).iter().filter_map(Node::as_str)
    }

    /// Lays `later` over this value: objects merge, and anything else replaces.
    pub fn merge(&mut self, later: &Node) {
        match (&self.kind, &later.kind) {
            (Kind::Object(_), Kind::Object(members)) => {
                self.span = later.span.clone();
                self.merge_members(members);
            }
            _ => *self = later.clone(),
        }
    }

    pub fn merge_members<'a>(&mut self, later: impl IntoIterator<Item = &'a Member>) {
        let Kind::Object(members) = &mut self.kind else { return };
        let mut positions: HashMap<String, usize> =
            members.iter().enumerate().map(|(position, member)| (member.key.clone(), position)).collect();
        for member in later {
            let position = *positions.entry(member.key.clone()).or_insert(members.len());
            match members.get_mut(position) {
                Some(earlier) => {
                    earlier.key_span = member.key_span.clone();
                    earlier.value.merge(&member.value);
                }
                None => members.push(member.clone()),
            }
        }
    }

    pub fn to_value(&self) -> Value {
        match &self.kind {
            Kind::Null => Value::Null,
            Kind::Bool(flag) => Value::Bool(*flag),
            Kind::Number(number) => Value::Number(number.clone()),
            Kind::String(text) => Value::String(text.clone()),
            Kind::Array(items) => items.iter().map(Node::to_value).collect(),
            Kind::Object(members) => {
                members.iter().map(|member| (member.key.clone(), member.value.to_value())).collect()
            }
        }
    }
}
