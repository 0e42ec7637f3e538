//! The functions of `${x | f}`, but for `default`, which may read another variable.

mod date;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::Value;
use sha2::{Digest, Sha256};
use stepwell_contract::{Failure, Result};
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use self::date::DateFormat;
use super::{Allowance, SyntaxError, text_of};

/// Each function, and an example of a call.
pub(super) const FUNCTIONS: [(&str, &str); 15] = [
    ("default", "default('none')"),
    ("lower", "lower"),
    ("upper", "upper"),
    ("trim", "trim"),
    ("slug", "slug"),
    ("replace", "replace('old', 'new')"),
    ("truncate", "truncate(40)"),
    ("join", "join(',')"),
    ("split", "split(',')"),
    ("basename", "basename"),
    ("stem", "stem"),
    ("date", "date('%Y-%m-%d', 'Europe/Berlin')"),
    ("base64", "base64"),
    ("sha256", "sha256"),
    ("json", "json"),
];

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Function {
    /// Applies to each item of a list.
    Text(TextFunction),
    Join(String),
    Split(String),
    Base64,
    Sha256,
    Json,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum TextFunction {
    Lower,
    Upper,
    Trim,
    Slug,
    Replace { old: String, new: String },
    Truncate(usize),
    Basename,
    Stem,
    Date(DateFormat),
}

/// The error for a call of a known function whose arguments do not fit.
pub(super) fn wrong_arguments(name: &str) -> SyntaxError {
    let takes = match name {
        "default" => "one value or variable",
        "replace" => "two texts in quotes, of which the first is not empty",
        "truncate" => "one whole number above 0",
        "join" => "one text in quotes, or nothing for a comma",
        "split" => "one text in quotes, which is not empty",
        "date" => "a format and a time zone in quotes, or only a format, or nothing",
        _ => "no arguments",
    };
    let example = FUNCTIONS.iter().find(|(known, _)| *known == name).map_or(name, |(_, example)| example);
    SyntaxError::new(format!("`{name}` takes {takes}"), format!("write it like `{example}`"))
}

impl Function {
    /// `counts_microseconds` says that a number which it is given as a time has that unit.
    pub fn new(name: &str, arguments: &[Value], counts_microseconds: bool) -> Result<Self, SyntaxError> {
        use Value::{Number, String as Text};
        let date = |format, zone| DateFormat::new(format, zone, counts_microseconds).map(TextFunction::Date);
        Ok(Self::Text(match (name, arguments) {
            ("join", []) => return Ok(Self::Join(",".to_owned())),
            ("join", [Text(separator)]) => return Ok(Self::Join(separator.clone())),
            ("split", [Text(separator)]) if !separator.is_empty() => return Ok(Self::Split(separator.clone())),
            ("base64", []) => return Ok(Self::Base64),
            ("sha256", []) => return Ok(Self::Sha256),
            ("json", []) => return Ok(Self::Json),
            ("lower", []) => TextFunction::Lower,
            ("upper", []) => TextFunction::Upper,
            ("trim", []) => TextFunction::Trim,
            ("slug", []) => TextFunction::Slug,
            ("basename", []) => TextFunction::Basename,
            ("stem", []) => TextFunction::Stem,
            ("replace", [Text(old), Text(new)]) if !old.is_empty() => {
                TextFunction::Replace { old: old.clone(), new: new.clone() }
            }
            ("truncate", [Number(length)]) if let Ok(length @ 1..) = length.as_str().parse::<usize>() => {
                TextFunction::Truncate(length)
            }
            ("date", []) => date(None, None)?,
            ("date", [Text(format)]) => date(Some(format), None)?,
            ("date", [Text(format), Text(zone)]) => date(Some(format), Some(zone))?,
            _ => return Err(wrong_arguments(name)),
        }))
    }

    /// Whether a file's path is still a path afterwards.
    pub fn keeps_a_path(&self) -> bool {
        use TextFunction::{Lower, Replace, Trim, Truncate, Upper};
        matches!(self, Self::Text(Lower | Upper | Trim | Replace { .. } | Truncate(_)))
    }

    /// What could grow many times over is measured before it is made.
    pub fn apply(&self, value: &Value) -> Result<Value> {
        let mut allowance = Allowance::default();
        let text = match (self, value) {
            (Self::Text(function), Value::Array(items)) => {
                let mut apply = |item: &Value| {
                    let result = if item.is_null() { Value::Null } else { function.apply(item)?.into() };
                    allowance.spend_on("", &result).map(|()| result)
                };
                return items.iter().map(&mut apply).collect();
            }
            (Self::Text(function), _) => function.apply(value)?,
            (Self::Join(separator), _) => {
                let items = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
                let texts = items.iter().filter(|item| !item.is_null()).map(plain_text).collect::<Result<Vec<_>>>()?;
                Allowance::check(texts.len().saturating_mul(separator.len()))?;
                texts.join(separator)
            }
            (Self::Split(separator), _) => {
                let text = plain_text(value)?;
                let parts = || text.split(separator.as_str()).filter(|_| !text.is_empty());
                allowance.spend_on_values(parts().count(), text.len())?;
                return Ok(parts().collect());
            }
            (Self::Base64, _) => STANDARD.encode(text_of(value).as_bytes()),
            (Self::Sha256, _) => hex::encode(Sha256::digest(text_of(value).as_bytes())),
            (Self::Json, _) => value.to_string(),
        };
        Allowance::check(text.len())?;
        Ok(text.into())
    }
}

fn plain_text(value: &Value) -> Result<std::borrow::Cow<'_, str>> {
    let found = match value {
        Value::Array(_) => "a list",
        Value::Object(_) => "an object",
        _ => return Ok(text_of(value)),
    };
    Err(Failure::permanent(
        "TypeMismatch",
        format!("text is needed, not {found}; name a part of it, or use `json` first"),
    ))
}

impl TextFunction {
    fn apply(&self, value: &Value) -> Result<String> {
        let text = plain_text(value)?;
        Ok(match self {
            Self::Lower => text.to_lowercase(),
            Self::Upper => text.to_uppercase(),
            Self::Trim => text.trim().to_owned(),
            Self::Slug => slug(&text),
            Self::Replace { old, new } => {
                let count = text.matches(old.as_str()).count();
                Allowance::check(count.saturating_mul(new.len()).saturating_add(text.len() - count * old.len()))?;
                text.replace(old, new)
            }
            Self::Truncate(length) => text.chars().take(*length).collect(),
            Self::Basename => basename(&text).to_owned(),
            Self::Stem => {
                let name = basename(&text);
                name.rsplit_once('.').map(|(stem, _)| stem).filter(|stem| !stem.is_empty()).unwrap_or(name).to_owned()
            }
            Self::Date(format) => format.write(value)?,
        })
    }
}

fn basename(path: &str) -> &str {
    path.trim_end_matches('/').rsplit('/').next().unwrap_or_default()
}

/// Latin letters lose their accents. Other scripts stay, since names in them would all be empty otherwise.
fn slug(text: &str) -> String {
    let mut slug = String::new();
    for found in text.nfkd().flat_map(char::to_lowercase) {
        let is_in_word = !slug.is_empty() && !slug.ends_with('-');
        match found {
            'ß' => slug.push_str("ss"),
            'æ' => slug.push_str("ae"),
            'œ' => slug.push_str("oe"),
            'þ' => slug.push_str("th"),
            'ø' => slug.push('o'),
            'ł' => slug.push('l'),
            'ı' => slug.push('i'),
            'đ' | 'ð' => slug.push('d'),
            _ if is_combining_mark(found) && slug.ends_with(|last: char| !last.is_ascii()) => slug.push(found),
            _ if is_combining_mark(found) => {}
            _ if found.is_alphanumeric() => slug.push(found),
            _ if is_in_word => slug.push('-'),
            _ => {}
        }
    }
    slug.trim_end_matches('-').nfc().collect()
}
