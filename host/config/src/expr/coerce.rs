//! The six type suffixes.

use std::borrow::Cow;

use serde_json::Value;
use stepwell_contract::{Failure, Result};

use super::parse_number;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ValueType {
    String,
    Number,
    Boolean,
    Date,
    StringList,
    NumberList,
}

impl ValueType {
    pub const ALL: [Self; 6] =
        [Self::String, Self::Number, Self::Boolean, Self::Date, Self::StringList, Self::NumberList];

    pub fn name(self) -> &'static str {
        match self {
            Self::String => "string",
            Self::Number => "number",
            Self::Boolean => "boolean",
            Self::Date => "date",
            Self::StringList => "stringList",
            Self::NumberList => "numberList",
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|each| each.name() == name)
    }

    /// The type that a JSON value has as an attribute, if it can be one.
    pub fn of(value: &Value) -> Option<Self> {
        match value {
            Value::String(_) => Some(Self::String),
            Value::Number(_) => Some(Self::Number),
            Value::Bool(_) => Some(Self::Boolean),
            Value::Array(items) if items.iter().all(Value::is_string) => Some(Self::StringList),
            Value::Array(items) if items.iter().all(Value::is_number) => Some(Self::NumberList),
            _ => None,
        }
    }

    /// Splits off a trailing `:type`. Any other colon is part of the name.
    pub fn split_suffix(text: &str) -> (&str, Option<Self>) {
        let split = text.rsplit_once(':').and_then(|(name, suffix)| Some((name, Some(Self::named(suffix)?))));
        split.unwrap_or((text, None))
    }

    /// Converts a value. `name` says whose it is when it does not fit.
    pub fn coerce(self, value: &Value, name: &str) -> Result<Value> {
        self.convert(value).ok_or_else(|| {
            let wanted = match self {
                Self::String => "text",
                Self::Number => "a number such as 12.5",
                Self::Boolean => "true or false",
                Self::Date => "an ISO 8601 date such as 2025-03-04 or 2025-03-04T10:00:00Z",
                Self::StringList => "a list of texts",
                Self::NumberList => "a list of numbers",
            };
            let found = value.to_string();
            Failure::permanent("TypeMismatch", format!("`{name}` must be {wanted}, but its value is {found:.100}"))
        })
    }

    fn convert(self, value: &Value) -> Option<Value> {
        match (self, value) {
            (_, Value::Null) => None,
            (Self::String, _) => Some(text_of(value).into()),
            (Self::Number, Value::Number(_)) => Some(value.clone()),
            (Self::Number, Value::String(text)) => parse_number(text).map(Value::Number),
            (Self::Boolean, _) => match text_of(value).trim().to_ascii_lowercase().as_str() {
                "true" | "1" => Some(true.into()),
                "false" | "0" => Some(false.into()),
                _ => None,
            },
            (Self::Date, Value::String(text)) => iso_date(text.trim()).map(Value::String),
            (Self::StringList, _) => Self::String.convert_each(value),
            (Self::NumberList, _) => Self::Number.convert_each(value),
            (Self::Number | Self::Date, _) => None,
        }
    }

    /// A list may come as JSON, as JSON text, as text with commas, or as its only item.
    fn convert_each(self, value: &Value) -> Option<Value> {
        let items: Vec<Value> = match value {
            Value::Array(items) => items.clone(),
            Value::String(text) if text.trim().is_empty() => Vec::new(),
            Value::String(text) => {
                serde_json::from_str(text).unwrap_or_else(|_| text.split(',').map(|item| item.trim().into()).collect())
            }
            _ => vec![value.clone()],
        };
        items.iter().map(|item| self.convert(item).filter(|_| !item.is_object() && !item.is_array())).collect()
    }
}

/// The date in RFC 3339's spelling, which strict receivers insist on. Its offset and precision are kept.
fn iso_date(text: &str) -> Option<String> {
    let pieces = jiff::fmt::temporal::Pieces::parse(text).ok().filter(|_| text.as_bytes().get(4) == Some(&b'-'))?;
    let Some(time) = pieces.time() else { return Some(pieces.date().to_string()) };
    let digits = text.split_once(['.', ',']).map_or(0, |(_, rest)| rest.bytes().take_while(u8::is_ascii_digit).count());
    let offset = match pieces.offset() {
        Some(jiff::fmt::temporal::PiecesOffset::Zulu) => "Z".to_owned(),
        Some(offset) => {
            let minutes = offset.to_numeric_offset().seconds() / 60;
            format!("{}{:02}:{:02}", if minutes < 0 { '-' } else { '+' }, minutes.abs() / 60, minutes.abs() % 60)
        }
        None => String::new(),
    };
    Some(format!("{}T{time:.digits$}{offset}", pieces.date()))
}

/// A string as it is, and any other value as JSON.
pub fn text_of(value: &Value) -> Cow<'_, str> {
    value.as_str().map_or_else(|| value.to_string().into(), Cow::Borrowed)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_date_is_spelt_as_in_rfc_3339() {
        for (written, stored) in [
            ("2025-05-17", "2025-05-17"),
            ("2025-05-17 09:30:00Z", "2025-05-17T09:30:00Z"),
            ("2025-05-17T09:30+0000", "2025-05-17T09:30:00+00:00"),
            ("2025-05-17t09:30:00,250-03:30", "2025-05-17T09:30:00.250-03:30"),
        ] {
            assert_eq!(iso_date(written).as_deref(), Some(stored));
        }
        for written in ["2025-02-30", "03/04/2025", "20250517"] {
            assert_eq!(iso_date(written), None);
        }
    }
}
