//! Iceberg's types, and the JSON in which a table's metadata has them.

use std::fmt;

use serde_json::{Value, json};

#[derive(Clone, Debug, PartialEq)]
pub enum Type {
    Boolean,
    Int,
    Long,
    Float,
    Double,
    Decimal {
        precision: u8,
        scale: u8,
    },
    Date,
    Time,
    Timestamp,
    Timestamptz,
    String,
    Uuid,
    Fixed(usize),
    Binary,
    Struct(Vec<Field>),
    /// Its one field is `element`.
    List(Vec<Field>),
    /// Its fields are `key` and `value`.
    Map(Vec<Field>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Field {
    pub id: i32,
    pub name: String,
    pub is_required: bool,
    pub kind: Type,
    pub doc: Option<String>,
    /// In the schema that files are written with, its name in the stream.
    pub source: Option<String>,
}

const NAMED: [(&str, Type); 12] = [
    ("boolean", Type::Boolean),
    ("int", Type::Int),
    ("long", Type::Long),
    ("float", Type::Float),
    ("double", Type::Double),
    ("date", Type::Date),
    ("time", Type::Time),
    ("timestamp", Type::Timestamp),
    ("timestamptz", Type::Timestamptz),
    ("string", Type::String),
    ("uuid", Type::Uuid),
    ("binary", Type::Binary),
];

impl Field {
    pub fn new(name: &str, kind: Type, is_required: bool) -> Self {
        Self { id: 0, name: name.to_owned(), is_required, kind, doc: None, source: None }
    }

    fn read(name: &str, id: &Value, kind: &Value, is_required: bool) -> Option<Self> {
        Some(Self { id: id.as_i64()?.try_into().ok()?, ..Self::new(name, Type::read(kind)?, is_required) })
    }

    fn to_json(&self) -> Value {
        let mut field =
            json!({ "id": self.id, "name": self.name, "required": self.is_required, "type": self.kind.to_json() });
        for (key, text) in [("doc", &self.doc), ("source", &self.source)] {
            if let Some(text) = text {
                field[key] = text.as_str().into();
            }
        }
        field
    }
}

pub fn read_fields(row: &Value) -> Option<Vec<Field>> {
    let read = |field: &Value| {
        let read = Field::read(field["name"].as_str()?, &field["id"], &field["type"], field["required"] == true)?;
        Some(Field { doc: field["doc"].as_str().map(str::to_owned), ..read })
    };
    row["fields"].as_array()?.iter().map(read).collect()
}

pub fn struct_json(fields: &[Field]) -> Value {
    json!({ "type": "struct", "fields": fields.iter().map(Field::to_json).collect::<Value>() })
}

/// The field with this id, after the structs that lead to it. It does not look into lists and maps.
pub fn path_to(fields: &[Field], id: i32) -> Option<Vec<&Field>> {
    fields.iter().find_map(|field| match &field.kind {
        _ if field.id == id => Some(vec![field]),
        Type::Struct(inner) => Some([vec![field], path_to(inner, id)?].concat()),
        _ => None,
    })
}

impl Type {
    fn read(json: &Value) -> Option<Self> {
        let part = |name: &str| {
            let is_required = name == "key" || json[format!("{name}-required")] == true;
            Field::read(name, &json[format!("{name}-id")], &json[name], is_required)
        };
        match json["type"].as_str() {
            Some("struct") => read_fields(json).map(Self::Struct),
            Some("list") => Some(Self::List(vec![part("element")?])),
            Some("map") => Some(Self::Map(vec![part("key")?, part("value")?])),
            _ => Self::named(json.as_str()?),
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        if let Some(length) = name.strip_prefix("fixed[") {
            return length.strip_suffix(']')?.trim().parse().ok().map(Self::Fixed);
        }
        if let Some(digits) = name.strip_prefix("decimal(") {
            let (precision, scale) = digits.strip_suffix(')')?.split_once(',')?;
            let precision = precision.trim().parse().ok().filter(|precision| (1..=38).contains(precision))?;
            return Some(Self::Decimal { precision, scale: scale.trim().parse().ok()? });
        }
        NAMED.into_iter().find(|(own, _)| *own == name).map(|(_, kind)| kind)
    }

    fn to_json(&self) -> Value {
        let mut json = match self {
            Self::Struct(fields) => return struct_json(fields),
            Self::List(_) | Self::Map(_) => json!({ "type": self.to_string() }),
            _ => return self.to_string().into(),
        };
        for Field { id, name, is_required, kind, .. } in self.children() {
            json[format!("{name}-id")] = (*id).into();
            json[name] = kind.to_json();
            if name != "key" {
                json[format!("{name}-required")] = (*is_required).into();
            }
        }
        json
    }

    pub fn children(&self) -> &[Field] {
        match self {
            Self::Struct(fields) | Self::List(fields) | Self::Map(fields) => fields,
            _ => &[],
        }
    }

    pub fn children_mut(&mut self) -> Option<&mut Vec<Field>> {
        match self {
            Self::Struct(fields) | Self::List(fields) | Self::Map(fields) => Some(fields),
            _ => None,
        }
    }

    pub fn is_nested(&self) -> bool {
        matches!(self, Self::Struct(_) | Self::List(_) | Self::Map(_))
    }

    /// Whether Iceberg lets a column of this type become one of the other.
    pub fn promotes_to(&self, wider: &Self) -> bool {
        match (self, wider) {
            (Self::Int, Self::Long) | (Self::Float, Self::Double) => true,
            (Self::Decimal { precision, scale }, Self::Decimal { precision: room, scale: same }) => {
                precision <= room && scale == same
            }
            _ => self == wider,
        }
    }
}

impl fmt::Display for Type {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Decimal { precision, scale } => write!(out, "decimal({precision}, {scale})"),
            Self::Fixed(length) => write!(out, "fixed[{length}]"),
            Self::Struct(_) => out.write_str("struct"),
            Self::List(_) => out.write_str("list"),
            Self::Map(_) => out.write_str("map"),
            _ => out.write_str(NAMED.iter().find(|(_, kind)| kind == self).map_or("", |(name, _)| name)),
        }
    }
}
