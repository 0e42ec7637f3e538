//! What a schema says of a value in JSON. The schema is a registry's JSON Schema, or the one that Kafka Connect sends
//! beside each `payload`.

use serde_json::Value;
use stepwell_config::streams::{Column, TypeKind, UNBOUNDED};

use super::SchemaText;
use crate::logical::Logical;

/// References may form a circle, and may stand for far more than they spell out.
const MAX_DEPTH: usize = 16;
const MOST_TYPES: usize = 10_000;

#[derive(Clone)]
pub struct JsonSchema {
    pub root: Value,
    references: Vec<(String, Value)>,
}

#[derive(Clone, Copy)]
pub enum Node<'a> {
    Unknown,
    Connect(&'a Value),
    Json {
        node: &'a Value,
        /// Which a `$ref` that starts with `#` is about.
        document: &'a Value,
        schema: &'a JsonSchema,
    },
}

impl JsonSchema {
    pub fn parse(schema: &SchemaText) -> Option<Self> {
        let parse = |(name, text): &(String, String)| Some((name.clone(), serde_json::from_str(text).ok()?));
        let references = schema.references.iter().map(parse).collect::<Option<_>>()?;
        Some(Self { root: serde_json::from_str(&schema.text).ok()?, references })
    }

    /// Either the address or the reference's name may be relative.
    pub fn reference(&self, address: &str) -> Option<&Value> {
        let is_end_of = |long: &str, short: &str| {
            long.strip_suffix(short.trim_start_matches("./")).is_some_and(|start| start.ends_with('/'))
        };
        let exact = self.references.iter().find(|(name, _)| name == address);
        let near = || self.references.iter().find(|(name, _)| is_end_of(address, name) || is_end_of(name, address));
        exact.or_else(near).map(|(_, document)| document)
    }

    /// Text stands for what has no type here.
    pub fn field_kind(&self) -> TypeKind {
        Node::of(self).field_kind(&mut Vec::new(), &mut { MOST_TYPES })
    }
}

impl<'a> Node<'a> {
    pub fn of(schema: &'a JsonSchema) -> Self {
        Self::Json { node: &schema.root, document: &schema.root, schema }
    }

    fn json(self) -> &'a Value {
        match self {
            Self::Unknown => &Value::Null,
            Self::Connect(node) | Self::Json { node, .. } => node,
        }
    }

    /// Another in the same document.
    fn at(self, node: &'a Value) -> Self {
        match self {
            Self::Connect(_) if node.is_object() => Self::Connect(node),
            Self::Json { document, schema, .. } if node.is_object() => Self::Json { node, document, schema },
            _ => Self::Unknown,
        }
    }

    /// Where a `$ref` leads, or a choice between null and one other type.
    fn next(self) -> Option<Self> {
        let Self::Json { node, document, schema } = self else { return None };
        if let Some(target) = node["$ref"].as_str() {
            let (address, pointer) = target.split_once('#').unwrap_or((target, ""));
            let document = if address.is_empty() { document } else { schema.reference(address)? };
            return Some(Self::Json { node: document.pointer(pointer)?, document, schema });
        }
        let branches = ["oneOf", "anyOf", "allOf"].iter().find_map(|keyword| node[*keyword].as_array())?;
        let mut others = branches.iter().filter(|branch| branch["type"] != "null");
        let only = others.next().filter(|_| others.next().is_none() && node["properties"].is_null())?;
        Some(self.at(only))
    }

    fn steps(self) -> impl Iterator<Item = Self> {
        std::iter::successors(Some(self), |node| node.next()).take(MAX_DEPTH)
    }

    fn settled(self) -> Self {
        self.steps().last().unwrap_or(self)
    }

    /// Those that may have properties.
    fn parts(self) -> impl Iterator<Item = Self> {
        let own = self.settled();
        let joined = own.json()["allOf"].as_array().into_iter().flatten();
        [own].into_iter().chain(joined.map(move |part| own.at(part).settled()))
    }

    pub fn meaning(self) -> Option<Logical> {
        let node = self.settled().json();
        match self {
            Self::Connect(_) => Logical::of_connect(&node["name"], &node["parameters"]),
            _ => Logical::of_connect(&node["title"], &node["connect.parameters"]),
        }
    }

    pub fn default(self) -> Option<&'a Value> {
        self.steps().find_map(|node| node.json().get("default"))
    }

    /// `index` is where it is likely to stand.
    pub fn member(self, name: &str, index: usize) -> Self {
        if let Self::Connect(node) = self {
            let fields = node["fields"].as_array().map_or(&[][..], Vec::as_slice);
            let found = fields.get(index).into_iter().chain(fields).find(|field| field["field"] == name);
            return self.at(found.unwrap_or(&node["values"]));
        }
        let own = self.settled();
        let listed = own.parts().find_map(|part| Some(part.at(part.json()["properties"].get(name)?)));
        listed.unwrap_or_else(|| own.at(&own.json()["additionalProperties"]))
    }

    pub fn item(self) -> Self {
        let own = self.settled();
        own.at(&own.json()["items"])
    }

    fn field_kind(self, open: &mut Vec<&'a Value>, budget: &mut usize) -> TypeKind {
        let (own, text) = (self.settled(), TypeKind::Text(UNBOUNDED));
        let node = own.json();
        *budget = budget.saturating_sub(1);
        if let Some(meaning) = own.meaning() {
            return meaning.field_kind();
        } else if *budget == 0 || open.len() > MAX_DEPTH || open.iter().any(|outer| std::ptr::eq(*outer, node)) {
            return text;
        }
        open.push(node);
        let mut inner = |node: Self| node.field_kind(open, budget).nullable();
        let mut columns: Vec<Column> = Vec::new();
        for part in own.parts() {
            for (name, property) in part.json()["properties"].as_object().into_iter().flatten() {
                if columns.iter().all(|column| column.name != *name) {
                    columns.push(Column::new(name, inner(part.at(property))));
                }
            }
        }
        let listed = node["type"].as_array().map_or(std::slice::from_ref(&node["type"]), Vec::as_slice);
        let names: Vec<&str> = listed.iter().filter_map(Value::as_str).filter(|name| *name != "null").collect();
        let detail = ["connect.type", "format", "contentEncoding"].iter().find_map(|keyword| node[*keyword].as_str());
        let kind = match (&names[..], detail.unwrap_or_default()) {
            _ if !columns.is_empty() => TypeKind::Row(columns),
            (["boolean"], _) => TypeKind::Boolean,
            (["integer"], "int8" | "int16" | "int32") => TypeKind::Integer(32),
            (["integer"], _) => TypeKind::Integer(64),
            (["number"], _) => TypeKind::Double,
            (["string"], "bytes" | "base64") => TypeKind::Bytes(UNBOUNDED),
            (["string"], "date") => TypeKind::Date,
            (["string"], "date-time") => TypeKind::Timestamp { digits: 6, is_instant: true },
            (["array"], _) => TypeKind::Array(inner(own.item()).into()),
            (["object"], _) if node["additionalProperties"].is_object() => {
                TypeKind::Map(text.required().into(), inner(own.at(&node["additionalProperties"])).into())
            }
            _ => text,
        };
        open.pop();
        kind
    }
}
