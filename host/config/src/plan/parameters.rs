//! A trigger's `parameterDefinitions`.

use serde_json::{Map, Number, Value};

use crate::expr::{ValueType, compare_numbers, text_of};
use crate::source::{Member, Node, Problems, one_of};

#[derive(Default)]
pub struct Parameters(Vec<Parameter>);

struct Parameter {
    name: String,
    value_type: ValueType,
    is_list: bool,
    is_required: bool,
    default: Option<Value>,
    allowed: Vec<Value>,
    min: Option<Number>,
    max: Option<Number>,
    item_counts: std::ops::RangeInclusive<usize>,
}

impl Parameters {
    pub(super) fn read(node: &Node, problems: &mut Problems) -> Self {
        Self(node.members().iter().filter_map(|member| Parameter::read(member, problems)).collect())
    }

    pub fn names(&self) -> impl Iterator<Item = &str> + Clone {
        self.0.iter().map(|parameter| parameter.name.as_str())
    }

    /// What a run gets that no caller has started.
    pub fn defaults(&self) -> Map<String, Value> {
        let default = |parameter: &Parameter| parameter.default.as_ref().and_then(|value| parameter.check(value).ok());
        self.0
            .iter()
            .map(|parameter| (parameter.name.clone(), default(parameter).unwrap_or_else(|| "".into())))
            .collect()
    }

    /// Checks and types the caller's values, and fills in defaults. Gives every problem at once.
    /// A trigger that declares no parameters takes any, as they are.
    pub fn bind(&self, given: &Map<String, Value>) -> Result<Map<String, Value>, String> {
        if self.0.is_empty() {
            return Ok(given.clone());
        }
        let unknown = given.keys().filter(|name| !self.names().any(|known| known == *name));
        let mut problems: Vec<String> =
            unknown.map(|name| format!("there is no parameter `{name:.60}`; {}", one_of(name, self.names()))).collect();
        let mut bound = Map::new();
        for parameter in &self.0 {
            match given.get(&parameter.name).or(parameter.default.as_ref()).map(|value| parameter.check(value)) {
                Some(Ok(value)) => drop(bound.insert(parameter.name.clone(), value)),
                Some(Err(problem)) => problems.push(problem),
                None if parameter.is_required => {
                    problems.push(format!("the parameter `{}` is required", parameter.name))
                }
                // As in SDMA.
                None => drop(bound.insert(parameter.name.clone(), "".into())),
            }
        }
        if problems.is_empty() { Ok(bound) } else { Err(problems.join("; ")) }
    }
}

impl Parameter {
    fn read(member: &Member, problems: &mut Problems) -> Option<Self> {
        let (name, node) = (&member.key, &member.value);
        if !name.starts_with(|first: char| first.is_ascii_alphabetic())
            || !name.chars().all(|each| each.is_ascii_alphanumeric() || each == '_')
        {
            let help = "start with a letter, and use letters, digits and `_`";
            problems.error(member.key_span.clone(), format!("`{name:.60}` cannot name a parameter"), help);
        }
        let bound = |key: &str| node.get(key)?.to_value().as_number().cloned();
        let count = |key: &str| node.number(key).map(|count| count as usize);
        let value_type = ValueType::named(node.text("type")?)?;
        let typed =
            |allowed: &Node| value_type.coerce(&allowed.to_value(), name).unwrap_or_else(|_| allowed.to_value());
        let parameter = Self {
            name: name.clone(),
            value_type,
            is_list: node.flag("multipleValues").unwrap_or(false),
            is_required: node.flag("required").unwrap_or(false),
            default: node.get("default").map(Node::to_value),
            allowed: node.list("allowedValues").iter().map(typed).collect(),
            min: bound("min"),
            max: bound("max"),
            item_counts: count("minItems").unwrap_or(0)..=count("maxItems").unwrap_or(usize::MAX),
        };
        if let Some(default) = node.get("default") {
            if parameter.is_required {
                problems.error(
                    default.span.clone(),
                    "a required parameter cannot have a default",
                    "remove `required` or `default`",
                );
            } else if let Err(cause) = parameter.check(&default.to_value()) {
                problems.error(
                    default.span.clone(),
                    format!("the default does not fit: {cause}"),
                    "change the default",
                );
            }
        }
        Some(parameter)
    }

    fn check(&self, value: &Value) -> Result<Value, String> {
        if !self.is_list {
            return self.check_one(value);
        }
        let texts = ValueType::StringList.coerce(value, &self.name).map_err(|failure| failure.message)?;
        let items = texts.as_array().map_or(&[][..], Vec::as_slice);
        match items.len() {
            count if count < *self.item_counts.start() => {
                Err(format!("`{}` takes at least {} values", self.name, self.item_counts.start()))
            }
            count if count > *self.item_counts.end() => {
                Err(format!("`{}` takes at most {} values", self.name, self.item_counts.end()))
            }
            _ => items.iter().map(|item| self.check_one(item)).collect(),
        }
    }

    fn check_one(&self, value: &Value) -> Result<Value, String> {
        let name = &self.name;
        if value.is_array() || value.is_object() {
            return Err(format!("`{name}` takes one {} value", self.value_type.name()));
        }
        let value = self.value_type.coerce(value, name).map_err(|failure| failure.message)?;
        let against = |bound: &Number| value.as_number().map(|number| compare_numbers(number, bound));
        let is_same = |allowed: &Value| {
            *allowed == value || allowed.as_number().and_then(against).is_some_and(|order| order.is_eq())
        };
        if !self.allowed.is_empty() && !self.allowed.iter().any(is_same) {
            let allowed: Vec<_> = self.allowed.iter().map(text_of).collect();
            return Err(format!("`{name}` cannot be {:.80}; use one of: {}", value.to_string(), allowed.join(", ")));
        }
        if let Some(min) = self.min.as_ref().filter(|min| against(min).is_some_and(|order| order.is_lt())) {
            return Err(format!("`{name}` must be at least {min}"));
        }
        if let Some(max) = self.max.as_ref().filter(|max| against(max).is_some_and(|order| order.is_gt())) {
            return Err(format!("`{name}` must be at most {max}"));
        }
        Ok(value)
    }
}
