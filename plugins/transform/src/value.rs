//! The values that programs work on.
//!
//! jaq leaves the meaning of values to a trait. Its own type for JSON parts from jq where it shows in everyday
//! programs: it cannot assign below a missing key, writes `10 / 2` as `5.0`, and has keys that are not text. This one
//! follows jq.

mod access;
mod number;
mod operators;

use std::borrow::Cow;
use std::cmp::Ordering;
use std::fmt::{self, Display, Write};
use std::rc::Rc;

use indexmap::IndexMap;
use serde_json::Value;

pub use access::slice_bounds;
pub use number::Number;

pub type Error = jaq_core::Error<Val>;
pub type ValR<T = Val> = Result<T, Error>;
pub type Object = IndexMap<Rc<String>, Val>;

#[derive(Clone, Default)]
pub enum Val {
    #[default]
    Null,
    Bool(bool),
    Number(Number),
    String(Rc<String>),
    Array(Rc<Vec<Val>>),
    Object(Rc<Object>),
}

/// The start of a text, with a mark if there is more.
pub fn excerpt(text: &str, most_bytes: usize) -> Cow<'_, str> {
    match text.len() > most_bytes {
        true => format!("{}...", &text[..text.floor_char_boundary(most_bytes)]).into(),
        false => text.into(),
    }
}

impl Val {
    pub fn object<'a>(members: impl IntoIterator<Item = (&'a str, Self)>) -> Self {
        Self::Object(Rc::new(members.into_iter().map(|(key, value)| (Rc::new(key.to_owned()), value)).collect()))
    }

    pub fn type_name(&self) -> &'static str {
        match self {
            Self::Null => "null",
            Self::Bool(_) => "boolean",
            Self::Number(_) => "number",
            Self::String(_) => "string",
            Self::Array(_) => "array",
            Self::Object(_) => "object",
        }
    }

    /// A string as it is, and any other value as JSON.
    pub fn text(&self) -> Cow<'_, str> {
        if let Self::String(text) = self { text.as_str().into() } else { self.to_string().into() }
    }

    /// For an error's message.
    pub fn described(&self) -> String {
        match self {
            Self::Null => "null".to_owned(),
            Self::Array(_) | Self::Object(_) => format!("an {}", self.type_name()),
            _ => format!("the {} {}", self.type_name(), excerpt(&self.to_string(), 60)),
        }
    }

    pub fn is_not(&self, wanted: &str) -> Error {
        Error::str(format_args!("expected {wanted}, but got {}", self.described()))
    }

    pub fn as_str(&self) -> ValR<&str> {
        if let Self::String(text) = self { Ok(text) } else { Err(self.is_not("a string")) }
    }

    pub fn as_float(&self) -> ValR<f64> {
        if let Self::Number(number) = self { Ok(number.float()) } else { Err(self.is_not("a number")) }
    }

    pub fn as_array(&self) -> ValR<&[Self]> {
        if let Self::Array(items) = self { Ok(items) } else { Err(self.is_not("an array")) }
    }

    fn rank(&self) -> u8 {
        match self {
            Self::Null => 0,
            Self::Bool(_) => 1,
            Self::Number(_) => 2,
            Self::String(_) => 3,
            Self::Array(_) => 4,
            Self::Object(_) => 5,
        }
    }
}

impl Ord for Val {
    fn cmp(&self, other: &Self) -> Ordering {
        fn sorted(object: &Object) -> (Vec<&Rc<String>>, Vec<&Val>) {
            let mut keys: Vec<_> = object.keys().collect();
            keys.sort_unstable();
            let values = keys.iter().map(|key| &object[*key]).collect();
            (keys, values)
        }
        match (self, other) {
            (Self::Bool(left), Self::Bool(right)) => left.cmp(right),
            (Self::Number(left), Self::Number(right)) => left.compare(right),
            (Self::String(left), Self::String(right)) => left.cmp(right),
            (Self::Array(left), Self::Array(right)) => left.cmp(right),
            (Self::Object(left), Self::Object(right)) if left.is_empty() || right.is_empty() => {
                left.len().cmp(&right.len())
            }
            (Self::Object(left), Self::Object(right)) => sorted(left).cmp(&sorted(right)),
            _ => self.rank().cmp(&other.rank()),
        }
    }
}

impl PartialOrd for Val {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Val {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Number(left), Self::Number(_)) if left.float().is_nan() => false,
            (Self::Object(left), Self::Object(right)) => left == right,
            _ => self.cmp(other).is_eq(),
        }
    }
}

impl Eq for Val {}

/// As compact JSON.
impl Display for Val {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let quoted = |text: &str| serde_json::to_string(text).map_err(|_| fmt::Error);
        match self {
            Self::Null => out.write_str("null"),
            Self::Bool(flag) => flag.fmt(out),
            Self::Number(number) => number.fmt(out),
            Self::String(text) => out.write_str(&quoted(text)?),
            Self::Array(items) => {
                out.write_char('[')?;
                for (position, item) in items.iter().enumerate() {
                    write!(out, "{}{item}", if position == 0 { "" } else { "," })?;
                }
                out.write_char(']')
            }
            Self::Object(members) => {
                out.write_char('{')?;
                for (position, (key, value)) in members.iter().enumerate() {
                    write!(out, "{}{}:{value}", if position == 0 { "" } else { "," }, quoted(key)?)?;
                }
                out.write_char('}')
            }
        }
    }
}

impl From<Value> for Val {
    fn from(value: Value) -> Self {
        match value {
            Value::Null => Self::Null,
            Value::Bool(flag) => Self::Bool(flag),
            Value::Number(number) => Number::parse(number.as_str()).map_or(Self::Null, Self::Number),
            Value::String(text) => text.into(),
            Value::Array(items) => items.into_iter().map(Self::from).collect(),
            Value::Object(members) => {
                Self::Object(Rc::new(members.into_iter().map(|(key, value)| (Rc::new(key), value.into())).collect()))
            }
        }
    }
}

impl From<bool> for Val {
    fn from(flag: bool) -> Self {
        Self::Bool(flag)
    }
}

impl From<f64> for Val {
    fn from(float: f64) -> Self {
        Self::Number(float.into())
    }
}

impl From<isize> for Val {
    fn from(integer: isize) -> Self {
        (integer as f64).into()
    }
}

impl From<usize> for Val {
    fn from(count: usize) -> Self {
        (count as f64).into()
    }
}

impl From<String> for Val {
    fn from(text: String) -> Self {
        Self::String(Rc::new(text))
    }
}

impl From<&str> for Val {
    fn from(text: &str) -> Self {
        text.to_owned().into()
    }
}

/// A slice, as it stands in a path.
impl From<jaq_core::val::Range<Self>> for Val {
    fn from(range: jaq_core::val::Range<Self>) -> Self {
        Self::object([("start", range.start.unwrap_or_default()), ("end", range.end.unwrap_or_default())])
    }
}

impl FromIterator<Self> for Val {
    fn from_iter<I: IntoIterator<Item = Self>>(items: I) -> Self {
        Self::Array(Rc::new(items.into_iter().collect()))
    }
}

impl jaq_std::ValT for Val {
    fn into_seq<S: FromIterator<Self>>(self) -> Result<S, Self> {
        if let Self::Array(items) = self { Ok(Rc::unwrap_or_clone(items).into_iter().collect()) } else { Err(self) }
    }

    fn is_int(&self) -> bool {
        matches!(self, Self::Number(number) if number.is_integer())
    }

    fn as_isize(&self) -> Option<isize> {
        let float = self.as_f64().filter(|_| self.is_int())?;
        isize::try_from(float as i64).ok()
    }

    fn as_f64(&self) -> Option<f64> {
        if let Self::Number(number) = self { Some(number.float()) } else { None }
    }

    fn is_utf8_str(&self) -> bool {
        matches!(self, Self::String(_))
    }

    fn as_bytes(&self) -> Option<&[u8]> {
        if let Self::String(text) = self { Some(text.as_bytes()) } else { None }
    }

    fn as_sub_str(&self, part: &[u8]) -> Self {
        String::from_utf8_lossy(part).into_owned().into()
    }

    fn from_utf8_bytes(bytes: impl AsRef<[u8]> + Send + 'static) -> Self {
        String::from_utf8_lossy(bytes.as_ref()).into_owned().into()
    }
}
