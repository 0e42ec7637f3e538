//! Checks a tree against a JSON Schema, and words what is wrong for the file's author.

use jsonschema::error::{TypeKind, ValidationErrorKind};
use jsonschema::paths::LocationSegment;
use jsonschema::{PatternOptions, ValidationError, Validator};
use serde_json::Value;
use stepwell_contract::excerpt;

use super::{Kind, Node, Problems, nearest, one_of};

/// A compiled JSON Schema.
pub struct Shape(Validator);

impl Shape {
    pub fn new(schema: &Value) -> Result<Self, String> {
        // The linear-time engine, since a plugin's patterns are not to be trusted.
        let options = jsonschema::options().with_pattern_options(PatternOptions::regex());
        options.build(schema).map(Self).map_err(|error| error.to_string())
    }

    pub fn fits(&self, value: &Value) -> bool {
        self.0.is_valid(value)
    }

    /// Reports each wrong value. `subject` names the root in messages.
    pub fn check(&self, node: &Node, subject: &str, problems: &mut Problems) {
        self.check_except(node, subject, problems, &|_| false);
    }

    /// Like [`Shape::check`], passing over the values that `is_unknown_yet` picks.
    pub fn check_except(
        &self,
        node: &Node,
        subject: &str,
        problems: &mut Problems,
        is_unknown_yet: &dyn Fn(&Node) -> bool,
    ) {
        let value = node.to_value();
        for error in self.0.iter_errors(&value).take(1000) {
            report(&error, node, subject, problems, is_unknown_yet);
        }
    }
}

fn report(error: &ValidationError, root: &Node, subject: &str, problems: &mut Problems, skip: &dyn Fn(&Node) -> bool) {
    let (node, name) = locate(error, root, subject);
    if skip(node) {
        return;
    }
    let (message, help) = match error.kind() {
        ValidationErrorKind::AnyOf { context } | ValidationErrorKind::OneOfNotValid { context } => {
            let is_other_type = |cause: &ValidationError| {
                matches!(cause.kind(), ValidationErrorKind::Type { .. })
                    && cause.instance_path() == error.instance_path()
            };
            let meant = context.iter().find(|causes| !causes.iter().any(is_other_type)).or(context.first());
            return meant.into_iter().flatten().for_each(|cause| report(cause, root, subject, problems, skip));
        }
        // Unknown keys are for `KeyCheck`.
        ValidationErrorKind::AdditionalProperties { .. } | ValidationErrorKind::UnevaluatedProperties { .. } => return,
        ValidationErrorKind::Required { property } => {
            let key = property.as_str().unwrap_or_default();
            let help = match nearest(key, node.members().iter().map(|member| member.key.as_str())) {
                Some(slip) if slip.len().abs_diff(key.len()) < 3 => {
                    format!("add \"{key}\", or rename `{slip}` if that is meant")
                }
                _ => format!("add \"{key}\""),
            };
            (format!("{name} needs `{key}`"), help)
        }
        ValidationErrorKind::Type { kind } => wrong_type(kind, node, &name),
        ValidationErrorKind::Enum { options } => {
            let options: Vec<&str> = options.as_array().into_iter().flatten().filter_map(Value::as_str).collect();
            let found = node.as_str().map_or_else(|| node.to_value().to_string(), str::to_owned);
            (format!("{name} cannot be `{found:.80}`"), one_of(&found, options))
        }
        ValidationErrorKind::Minimum { limit } => (format!("{name} is too small"), format!("use {limit} or more")),
        ValidationErrorKind::Maximum { limit } => (format!("{name} is too large"), format!("use {limit} or less")),
        ValidationErrorKind::MinItems { limit: 1 } | ValidationErrorKind::MinLength { limit: 1 } => {
            (format!("{name} is empty"), "fill it in".to_owned())
        }
        _ => (format!("{name} is not valid"), error.masked().to_string()),
    };
    problems.error(node.span.clone(), message, help);
}

fn locate<'a>(error: &ValidationError, root: &'a Node, subject: &str) -> (&'a Node, String) {
    let (mut node, mut name) = (root, subject.to_owned());
    for segment in error.instance_path() {
        let key = match segment {
            LocationSegment::Property(key) => key.into_owned(),
            LocationSegment::Index(index) => index.to_string(),
        };
        if let Some(member) = node.get(&key) {
            (node, name) = (member, format!("`{}`", excerpt(&key)));
        } else if let Some(item) = key.parse().ok().and_then(|index: usize| node.items().get(index)) {
            (node, name) = (item, format!("an entry of {name}"));
        }
    }
    (node, name)
}

fn wrong_type(wanted: &TypeKind, node: &Node, name: &str) -> (String, String) {
    let wanted: Vec<String> = match wanted {
        TypeKind::Single(single) => vec![single.to_string()],
        TypeKind::Multiple(several) => {
            several.iter().map(|each| each.to_string()).filter(|each| each != "null").collect()
        }
    };
    let wants = |type_name: &str| wanted.iter().any(|each| each == type_name);
    let words: Vec<&str> = wanted.iter().map(|each| in_words(each)).collect();
    let words = words.join(" or ");
    let (found, help) = match &node.kind {
        Kind::Null => ("null", "remove the key, or give it a value".to_owned()),
        Kind::String(_) | Kind::Object(_) if wants("array") => {
            (if node.is_object() { "object" } else { "string" }, "put it in [ ]".to_owned())
        }
        Kind::String(text) if text.parse::<f64>().is_ok() && (wants("number") || wants("integer")) => {
            ("string", "remove the quotes".to_owned())
        }
        Kind::String(text) if text.parse::<bool>().is_ok() && wants("boolean") => {
            ("string", "remove the quotes".to_owned())
        }
        Kind::Number(_) if wants("string") => ("number", "put it in quotes".to_owned()),
        Kind::Bool(_) if wants("string") => ("boolean", "put it in quotes".to_owned()),
        Kind::Bool(_) => ("boolean", format!("write {words}")),
        Kind::Number(_) => ("number", format!("write {words}")),
        Kind::String(_) => ("string", format!("write {words}")),
        Kind::Array(_) => ("array", format!("write {words}")),
        Kind::Object(_) => ("object", format!("write {words}")),
    };
    (format!("{name} must be {words}, not {}", in_words(found)), help)
}

fn in_words(type_name: &str) -> &str {
    match type_name {
        "string" => "text",
        "integer" => "a whole number",
        "number" => "a number",
        "boolean" => "true or false",
        "array" => "a list",
        "object" => "an object",
        other => other,
    }
}

/// A schema, with what it refers to in `root` and each of its alternatives.
pub(crate) fn branches<'a>(schema: &'a Value, root: &'a Value) -> Vec<&'a Value> {
    let referred = schema["$ref"].as_str().and_then(|target| root.pointer(target.strip_prefix('#')?));
    let listed = ["allOf", "anyOf", "oneOf"].into_iter().filter_map(|key| schema[key].as_array()).flatten();
    let branching = ["then", "else"].into_iter().filter_map(|key| schema.get(key));
    let inner = referred.into_iter().chain(listed).chain(branching);
    std::iter::once(schema).chain(inner.flat_map(|inner| branches(inner, root))).collect()
}

/// A keyword of a schema that has no `$ref`.
pub(crate) fn keyword<'a>(schema: &'a Value, name: &str) -> Option<&'a Value> {
    branches(schema, schema).into_iter().find_map(|branch| branch.get(name))
}

/// The schema of an object's member, in a schema that has no `$ref`.
pub(crate) fn child_schema<'a>(schema: &'a Value, key: &str) -> Option<&'a Value> {
    member_schema(&branches(schema, schema), key)
}

pub(super) fn member_schema<'a>(branches: &[&'a Value], key: &str) -> Option<&'a Value> {
    let named = branches.iter().find_map(|branch| branch["properties"].get(key));
    named.or_else(|| branches.iter().find_map(|branch| branch.get("additionalProperties").filter(|any| **any != false)))
}
