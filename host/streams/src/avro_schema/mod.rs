//! An Avro schema, as a file's header or a registry gives it, and data read and written by it.

mod fields;
mod read;
mod write;

use std::collections::HashMap;

use serde_json::Value;

use crate::logical::Logical;

enum Type {
    Null,
    Boolean,
    Int,
    Long,
    Float,
    Double,
    Bytes,
    Text,
    Fixed(usize),
    Enum(Vec<String>),
    Array(Box<Type>),
    Map(Box<Type>),
    Union(Vec<Type>),
    Record(Record),
    Logical {
        meaning: Logical,
        /// Avro's own, and not Kafka Connect's.
        is_standard: bool,
        of: Box<Type>,
    },
    /// An index of [`Schema::named`].
    Named(usize),
}

struct Record {
    full_name: String,
    fields: Vec<Field>,
}

struct Field {
    name: String,
    aliases: Vec<String>,
    of: Type,
    /// As the schema writes it.
    default: Option<Value>,
}

pub struct Schema {
    root: Type,
    named: Vec<Type>,
    by_full_name: HashMap<String, usize>,
}

fn full_name(name: &str, namespace: &str) -> String {
    if name.contains('.') || namespace.is_empty() { name.to_owned() } else { format!("{namespace}.{name}") }
}

fn primitive(name: &str) -> Option<Type> {
    Some(match name {
        "null" => Type::Null,
        "boolean" => Type::Boolean,
        "int" => Type::Int,
        "long" => Type::Long,
        "float" => Type::Float,
        "double" => Type::Double,
        "bytes" => Type::Bytes,
        "string" => Type::Text,
        _ => return None,
    })
}

fn with_meaning(plain: Type, base: &str, schema: &Value) -> Type {
    let standard = Logical::of_avro(base, schema);
    match standard.or_else(|| Logical::of_connect(&schema["connect.name"], &schema["connect.parameters"])) {
        Some(meaning) => Type::Logical { meaning, is_standard: standard.is_some(), of: plain.into() },
        None => plain,
    }
}

fn texts(list: &Value) -> Option<Vec<String>> {
    list.as_array()?.iter().map(|each| each.as_str().map(str::to_owned)).collect()
}

impl Schema {
    pub fn parse(text: &[u8]) -> Option<Self> {
        Self::parse_after([], text)
    }

    /// `references` define the names that it uses, each after those that it uses itself.
    pub fn parse_after<'a>(references: impl IntoIterator<Item = &'a [u8]>, text: &'a [u8]) -> Option<Self> {
        let mut schema = Self { root: Type::Null, named: Vec::new(), by_full_name: HashMap::new() };
        for text in references.into_iter().chain([text]) {
            schema.root = schema.parse_type(&serde_json::from_slice(text).ok()?, "")?;
        }
        Some(schema)
    }

    fn parse_type(&mut self, schema: &Value, namespace: &str) -> Option<Type> {
        let name = match (schema, &schema["type"]) {
            (Value::Array(branches), _) => {
                let branches = branches.iter().map(|branch| self.parse_type(branch, namespace));
                return branches.collect::<Option<_>>().map(Type::Union);
            }
            (Value::String(name), _) | (_, Value::String(name)) => name.as_str(),
            (_, Value::Null) => return None,
            (_, inner) => return self.parse_type(inner, namespace),
        };
        Some(match name {
            "array" => Type::Array(self.parse_type(&schema["items"], namespace)?.into()),
            "map" => Type::Map(self.parse_type(&schema["values"], namespace)?.into()),
            "record" | "error" | "enum" | "fixed" => self.define(name, schema, namespace)?,
            _ if let Some(plain) = primitive(name) => with_meaning(plain, name, schema),
            _ => Type::Named(*self.by_full_name.get(&full_name(name, namespace)).or(self.by_full_name.get(name))?),
        })
    }

    fn define(&mut self, kind: &str, schema: &Value, outer: &str) -> Option<Type> {
        let full_name = full_name(schema["name"].as_str()?, schema["namespace"].as_str().unwrap_or(outer));
        let namespace = full_name.rsplit_once('.').map_or("", |(namespace, _)| namespace).to_owned();
        let index = self.named.len();
        self.named.push(Type::Null);
        self.by_full_name.insert(full_name.clone(), index);
        let field = |field: &Value| {
            Some(Field {
                name: field["name"].as_str()?.to_owned(),
                aliases: texts(&field["aliases"]).unwrap_or_default(),
                of: self.parse_type(&field["type"], &namespace)?,
                default: field.get("default").cloned(),
            })
        };
        let defined = match kind {
            "enum" => Type::Enum(texts(&schema["symbols"])?),
            "fixed" => Type::Fixed(schema["size"].as_u64()?.try_into().ok()?),
            _ => {
                let fields = schema["fields"].as_array()?.iter().map(field).collect::<Option<_>>()?;
                Type::Record(Record { full_name, fields })
            }
        };
        self.named[index] = with_meaning(defined, kind, schema);
        Some(Type::Named(index))
    }

    /// Never a name.
    fn resolved<'a>(&'a self, of: &'a Type) -> &'a Type {
        if let Type::Named(index) = of { &self.named[*index] } else { of }
    }

    /// A union's, or else the type itself.
    fn branches<'a>(&'a self, of: &'a Type) -> impl Iterator<Item = &'a Type> {
        let all = if let Type::Union(branches) = of { branches } else { std::slice::from_ref(of) };
        all.iter().map(|branch| self.resolved(branch))
    }

    fn record(&self, full_name: &str) -> Option<&Record> {
        if let Type::Record(record) = &self.named[*self.by_full_name.get(full_name)?] { Some(record) } else { None }
    }

    /// Otherwise a message is the value of one field, as a key often is.
    pub fn is_record(&self) -> bool {
        self.branches(&self.root).any(|branch| matches!(branch, Type::Record(_)))
    }
}
